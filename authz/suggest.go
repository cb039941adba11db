package authz

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// maxSuggestion is about what fits, in base64, into a token of 12 KiB.
const maxSuggestion = 8 << 10

// suggestAll returns the narrowest authorization_details that would allow the
// request, or nil if there are none. tooLarge says that no token could carry them.
func suggestAll(demands []demand) (entries []jsontext.Value, tooLarge bool) {
	size := 0
	for _, d := range demands {
		if slices.ContainsFunc(d.readings, reading.tooLongToSuggest) {
			return nil, true
		}
		entry, fits := d.narrowest()
		if size += len(entry); size > maxSuggestion || !fits {
			return nil, size > maxSuggestion
		}
		entries = append(entries, entry)
	}
	return entries, false
}

// narrowest suggests an entry, and checks it as a token's would be.
func (d demand) narrowest() (raw jsontext.Value, fits bool) {
	raw = d.suggest().JSON()
	entry, err := jsonvalue.Parse(raw)
	return raw, err == nil && len(d.faults(entry)) == 0
}

// tooLongToSuggest spares copying a large body into an entry that would be thrown away.
func (r reading) tooLongToSuggest() bool {
	size := 0
	return r.op != opNotIn && slices.ContainsFunc(r.values, func(v operand) bool {
		size += len(v.Excerpt(maxSuggestion))
		return size > maxSuggestion
	})
}

func (d demand) suggest() *jsonvalue.Value {
	entry := object(text("type", d.Type))
	d.readings = slices.DeleteFunc(slices.Clone(d.readings), func(r reading) bool { return r.found == nil })
	// Amounts in minor units come last, when their currency is in place.
	for _, inMinorUnits := range []bool{false, true} {
		for _, r := range d.readings {
			if r.minorUnits == inMinorUnits && entry.Find(r.field) == nil {
				d.fill(entry, r)
			}
		}
	}
	// A later field may have lengthened a list that it shares with an earlier one.
	for _, r := range d.readings {
		if r.gathers() {
			d.fill(entry, r)
		}
	}
	d.target.addTo(entry)
	return entry
}

// fill gives r's field a value that suits every binding to that field.
func (d demand) fill(entry *jsonvalue.Value, r reading) {
	peers := slices.DeleteFunc(slices.Clone(d.readings), func(peer reading) bool { return peer.Field != r.Field })
	if r.op.takesList() {
		list := array()
		for _, peer := range peers {
			for _, v := range peer.toList() {
				list.Children = append(list.Children, peer.asApproved(v, entry))
			}
		}
		place(entry, r.field, list)
		return
	}
	for _, peer := range peers {
		place(entry, r.field, peer.asApproved(peer.values[0], entry))
		if !slices.ContainsFunc(peers, func(other reading) bool { return other.check(entry) != nil }) {
			return
		}
	}
}

// toList returns the values that an approved list must hold. Across items.* the
// repeats stay, so that a person sees each quantity beside its own article.
func (r reading) toList() []operand {
	switch {
	case r.op != opIn:
		return nil
	case !r.gathers() || len(r.found) > maxSuggestion:
		return r.values
	}
	values := make([]operand, len(r.found))
	for i, v := range r.found {
		values[i] = r.operand(v, 0)
	}
	return values
}

// asApproved writes a request's value as an approval would: amounts in major
// units and as decimal strings, which no JSON reader on the way rounds.
func (r reading) asApproved(v operand, entry *jsonvalue.Value) *jsonvalue.Value {
	if !r.numeric() {
		return clone(v.Value)
	}
	// With a currency that has no minor unit, suggestAll discards the entry.
	digits, _ := r.minorDigits(entry)
	number := v.number.Shift(-digits)
	approved := &jsonvalue.Value{Kind: jsonvalue.Number, Text: number.StringFixed(max(0, -number.Exponent()))}
	if r.Field == amountField || r.minorUnits || v.Kind == jsonvalue.String && !r.untyped {
		approved.Kind = jsonvalue.String
	}
	return approved
}

func clone(v *jsonvalue.Value) *jsonvalue.Value {
	copied := &jsonvalue.Value{Kind: v.Kind, Name: v.Name, Text: v.Text}
	for _, child := range v.Children {
		copied.Children = append(copied.Children, clone(child))
	}
	return copied
}

// place puts v at path inside parent. At a * it deals out v's elements, one to
// each element there, and starts again if they run out.
func place(parent *jsonvalue.Value, path jsonvalue.Path, v *jsonvalue.Value) {
	switch {
	case len(path) == 0:
		parent.Kind, parent.Text, parent.Children = v.Kind, v.Text, v.Children
	case path[0] == jsonvalue.Every:
		parent.Kind = jsonvalue.Array
		for i := 0; len(v.Children) > 0 && i < max(len(v.Children), len(parent.Children)); i++ {
			element := v.Children[i%len(v.Children)]
			if i == len(parent.Children) {
				parent.Children = append(parent.Children, object())
			}
			if slices.Contains(path[1:], jsonvalue.Every) {
				element = array(element)
			}
			place(parent.Children[i], path[1:], element)
		}
	default:
		child := parent.Step(path[0])
		if child == nil {
			child = &jsonvalue.Value{Kind: jsonvalue.Object, Name: path[0]}
			parent.Children = append(parent.Children, child)
		}
		place(child, path[1:], v)
	}
}
