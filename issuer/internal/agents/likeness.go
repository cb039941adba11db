package agents

import (
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// Likeness holds a standing grant to the request that it was made from. An entry
// must have the same fields and elements, no more and no fewer, and but for
// amount.value and those that are Open, the same values.
type Likeness struct {
	// Entry is empty if the request had no details. Then no entry is like it.
	Entry jsontext.Value `json:"entry,omitzero"`
	// Open are the IDs of the fields that may have another plain value.
	Open []string `json:"open,omitempty"`
}

// Field is a value of an entry that has no further values inside.
type Field struct {
	// ID is its path in dot notation, escaped so that no two fields share one.
	ID string
	// Name is its path in words, with elements counted from 1. Like Value, it is the agent's text.
	Name  string
	Value *jsonvalue.Value
	Open  bool

	path []string
}

// Text is the field's value as a person reads it.
func (f Field) Text() string {
	if f.Value.Kind == jsonvalue.String {
		return f.Value.Text
	}
	return f.Value.Canonical() // 1e6 does not look like a million
}

var escapeStep = strings.NewReplacer("~", "~0", ".", "~1", "#", "~2")

// Fields lists those of the entry, less its type and the amount that limits bound.
func (l *Likeness) Fields() []Field {
	entry, err := jsonvalue.Parse(l.Entry)
	if err != nil {
		return nil
	}
	return slices.DeleteFunc(l.leaves(Field{Value: entry}), func(f Field) bool {
		return f.ID == "type" || f.ID == AmountField || f.ID == currencyField && entry.Member("amount").Member("value") != nil
	})
}

func (l *Likeness) leaves(at Field) (all []Field) {
	if len(at.Value.Children) == 0 {
		at.Name, at.Open = policy.FieldName(at.path), slices.Contains(l.Open, at.ID)
		return []Field{at}
	}
	for i, child := range at.Value.Children {
		id, name := escapeStep.Replace(child.Name), child.Name
		switch {
		case at.Value.Kind == jsonvalue.Array:
			id, name = "#"+strconv.Itoa(i), strconv.Itoa(i+1)
		case id == "":
			id = "~"
		}
		if at.ID != "" {
			id = at.ID + "." + id
		}
		all = append(all, l.leaves(Field{ID: id, Value: child, path: append(slices.Clip(at.path), name)})...)
	}
	return all
}

// differs says how an entry, or the lack of one, is unlike l. It returns "" if it is not.
func (l *Likeness) differs(detail jsontext.Value) string {
	const otherShape = "Its details are not those of the request that you allowed the like of."
	if l == nil || len(l.Entry)+len(detail) == 0 {
		return ""
	}
	allowed, allowedErr := jsonvalue.Parse(l.Entry)
	asked, askedErr := jsonvalue.Parse(detail)
	if allowedErr != nil || askedErr != nil {
		return otherShape
	}
	values := map[string]*jsonvalue.Value{}
	for _, f := range l.leaves(Field{Value: asked}) {
		values[f.ID] = f.Value
	}
	held := l.leaves(Field{Value: allowed})
	for _, f := range held {
		switch value := values[f.ID]; {
		case value == nil:
			return otherShape
		case !f.Open && f.ID != AmountField && value.Canonical() != f.Value.Canonical():
			return notAllowed(f.ID)
		}
	}
	if len(values) != len(held) {
		return otherShape
	}
	return ""
}
