package jsonvalue

import "github.com/go-json-experiment/json/jsontext"

// ParseDetails validates an authorization_details array (RFC 9396 section 2)
// and returns its entries, compacted but otherwise as written.
func ParseDetails(data []byte) ([]jsontext.Value, error) {
	list, err := Parse(data)
	switch {
	case err != nil:
		return nil, err
	case list.Kind != Array:
		return nil, ErrNotDetails
	case len(list.Children) > MaxDetails:
		return nil, ErrManyDetails
	}
	entries := make([]jsontext.Value, len(list.Children))
	for i, entry := range list.Children {
		if entry.DetailType() == "" {
			return nil, ErrNotDetails
		}
		entries[i] = entry.JSON()
	}
	return entries, nil
}

// DetailType returns the type of an entry of authorization_details, or "" if v is none.
func (v *Value) DetailType() string {
	if t := v.Member("type"); t != nil && t.Kind == String {
		return t.Text
	}
	return ""
}
