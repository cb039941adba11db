package authz

import (
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// foldCase gives one spelling to all names that a case-blind reader takes for
// the same. That covers Unicode's simple folding, by which encoding/json reads
// "ſku" as "sku", and changes of case, by which Java reads "ıd" as "id".
func foldCase(s string) string { return strings.Map(foldRune, s) }

func foldRune(r rune) rune {
	if r >= utf8.RuneSelf {
		r = unicode.ToLower(unicode.ToUpper(r))
		for other := unicode.SimpleFold(r); ; other = unicode.SimpleFold(other) {
			if other <= r {
				r = other // an orbit wraps round to its least
				break
			}
		}
	}
	return unicode.ToLower(r)
}

// looseName goes further, for readers that also ignore how words are joined:
// PHP reads "unit.price" as "unit_price", and Protocol Buffers "unitPrice" too.
// A leading mark still counts, since "_id" is not "id".
func looseName(s string) string {
	if isPlainWord(s) {
		return s
	}
	s, _, _ = strings.Cut(strings.TrimSpace(s), "\x00")
	loose := strings.Map(func(r rune) rune {
		if isJoiner(r) {
			return -1
		}
		return foldRune(r)
	}, s)
	if s != "" && isJoiner(rune(s[0])) {
		return "_" + loose
	}
	return loose
}

func isPlainWord(s string) bool {
	for i := range len(s) {
		if s[i] < 'a' || s[i] > 'z' {
			return false
		}
	}
	return true
}

func isJoiner(r rune) bool { return r == '_' || r == '-' || r == '.' || r == ' ' }

// looseParameter is the loose name of an escaped name=value, without any [keys].
func looseParameter(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	if decoded, err := url.QueryUnescape(name); err == nil {
		name = decoded
	}
	name, _, _ = strings.Cut(strings.TrimLeft(name, "[]"), "[")
	return looseName(strings.TrimRight(name, "]"))
}

// hasParameter reports whether some server would find a parameter of that loose name in a query or a form.
func hasParameter(encoded, loose string) bool {
	for pair := range strings.FieldsFuncSeq(encoded, func(r rune) bool { return r == '&' || r == ';' }) {
		if looseParameter(pair) == loose {
			return true
		}
	}
	return false
}

// sameHeader compares header names as CGI does, to which _ and . are -.
func sameHeader(a, b string) bool {
	return len(a) == len(b) && strings.EqualFold(withDashes(a), withDashes(b))
}

func withDashes(name string) string {
	return strings.ReplaceAll(strings.ReplaceAll(name, "_", "-"), ".", "-")
}
