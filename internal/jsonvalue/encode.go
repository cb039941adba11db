package jsonvalue

import (
	"crypto/sha256"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// JSON writes v compactly, with its members in order and its numbers as written.
func (v *Value) JSON() jsontext.Value { return encoder{}.append(nil, v) }

// Excerpt is [Value.JSON] if that has at most limit bytes. Otherwise it is some
// longer text that starts alike, made without visiting the rest of v.
func (v *Value) Excerpt(limit int) string { return string(encoder{limit: limit}.append(nil, v)) }

// Canonical is the same for two values exactly when they mean the same: members
// are sorted, strings have one escaping, and 1.50, 1.5 and 15e-1 are all 1.5.
// RFC 8785 would round numbers to floats, and so confuse two large amounts.
// The form is for comparing; a number written out in full may be past Parse's limits.
func (v *Value) Canonical() string { return string(encoder{canonical: true}.append(nil, v)) }

// Hash is the SHA-256 of the canonical form. Spent approvals are stored under
// it, so changing that form would make them spendable again.
func (v *Value) Hash() [sha256.Size]byte {
	return sha256.Sum256(encoder{canonical: true}.append(nil, v))
}

type encoder struct {
	canonical bool
	limit     int // zero is none
}

func (e encoder) append(out []byte, v *Value) []byte {
	switch v.Kind {
	case Null:
		return append(out, "null"...)
	case String:
		return e.appendQuoted(out, v.Text)
	case Array:
		return append(e.appendChildren(append(out, '['), v), ']')
	case Object:
		return append(e.appendChildren(append(out, '{'), v), '}')
	}
	if e.canonical {
		if d, err := v.Decimal(); err == nil {
			return append(out, d.String()...)
		}
	}
	return append(out, v.Text...)
}

func (e encoder) appendChildren(out []byte, v *Value) []byte {
	children := v.Children
	if e.canonical && v.Kind == Object {
		children = slices.SortedFunc(slices.Values(children), func(a, b *Value) int { return strings.Compare(a.Name, b.Name) })
	}
	for i, child := range children {
		if e.limit > 0 && len(out) > e.limit {
			break
		}
		if i > 0 {
			out = append(out, ',')
		}
		if v.Kind == Object {
			out = append(e.appendQuoted(out, child.Name), ':')
		}
		out = e.append(out, child)
	}
	return out
}

func (e encoder) appendQuoted(out []byte, s string) []byte {
	if e.limit > 0 {
		s = s[:min(len(s), e.limit+utf8.UTFMax)]
	}
	// The only error is invalid UTF-8, which Parse never lets in and which is replaced.
	out, _ = jsontext.AppendQuote(out, s)
	return out
}
