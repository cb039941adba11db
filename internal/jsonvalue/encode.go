package jsonvalue

import (
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// JSON writes v compactly, with its members in order and its numbers as written.
func (v *Value) JSON() jsontext.Value { return v.appendTo(nil, false) }

// Canonical is the same for two values exactly when they mean the same: members
// are sorted, strings have one escaping, and 1.50, 1.5 and 15e-1 are all 1.5.
// RFC 8785 would round numbers to floats, and so confuse two large amounts.
// The form is for comparing; a number written out in full may be past Parse's limits.
func (v *Value) Canonical() string { return string(v.appendTo(nil, true)) }

// Hash is the SHA-256 of the canonical form. Spent approvals are stored under
// it, so changing that form would make them spendable again.
func (v *Value) Hash() [sha256.Size]byte { return sha256.Sum256(v.appendTo(nil, true)) }

func (v *Value) appendTo(out []byte, canonical bool) []byte {
	switch v.Kind {
	case Null:
		return append(out, "null"...)
	case String:
		return appendQuoted(out, v.Text)
	case Array:
		return append(v.appendChildren(append(out, '['), canonical), ']')
	case Object:
		return append(v.appendChildren(append(out, '{'), canonical), '}')
	}
	if canonical {
		if d, err := v.Decimal(); err == nil {
			return append(out, d.String()...)
		}
	}
	return append(out, v.Text...)
}

func (v *Value) appendChildren(out []byte, canonical bool) []byte {
	children := v.Children
	if canonical && v.Kind == Object {
		children = slices.SortedFunc(slices.Values(children), func(a, b *Value) int { return strings.Compare(a.Name, b.Name) })
	}
	for i, child := range children {
		if i > 0 {
			out = append(out, ',')
		}
		if v.Kind == Object {
			out = append(appendQuoted(out, child.Name), ':')
		}
		out = child.appendTo(out, canonical)
	}
	return out
}

func appendQuoted(out []byte, s string) []byte {
	// The only error is invalid UTF-8, which Parse never lets in.
	out, _ = jsontext.AppendQuote(out, s)
	return out
}
