package mcp

import (
	"encoding/hex"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

const (
	maxURI       = 8 << 10
	maxEncodings = 3
)

var percentEscape = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)

// DecodeURI returns a URI as the most eager server would decode it, and says what
// about it could lead a server outside the prefix that it starts with.
func DecodeURI(uri string) (decoded string, problem refusal.Loggable) {
	if len(uri) > maxURI {
		return "", "is longer than 8 KiB"
	}
	for rounds := 0; percentEscape.MatchString(uri); rounds++ {
		if rounds == maxEncodings {
			return "", "is percent-encoded too many times over"
		}
		uri = percentEscape.ReplaceAllStringFunc(uri, func(escape string) string {
			octet, _ := hex.DecodeString(escape[1:]) // the pattern admits only hex
			return string(octet)
		})
	}
	switch {
	case !utf8.ValidString(uri) || strings.ContainsFunc(uri, unicode.IsControl):
		problem = "has a control character or is not UTF-8"
	case strings.Contains(uri, `\`):
		problem = "has a backslash"
	case slices.ContainsFunc(strings.FieldsFunc(uri, isDelimiter), isDots):
		problem = "has a dot segment"
	case hasEmptySegment(uri):
		problem = "has an empty segment (//)"
	}
	return uri, problem
}

func isDelimiter(r rune) bool { return strings.ContainsRune("/:?#;=&", r) }

func isDots(segment string) bool {
	segment = strings.TrimSpace(segment)
	return segment == "." || segment == ".."
}

// hasEmptySegment finds what a server could join to its folder as an absolute path.
func hasEmptySegment(uri string) bool {
	if scheme, rest, ok := strings.Cut(uri, "://"); ok && !strings.Contains(scheme, "/") {
		uri = rest
	}
	path, _, _ := strings.Cut(uri, "?")
	return strings.Contains(path, "//")
}

// climbs reports whether some string in v would be refused as part of a URI's path.
func climbs(v *jsonvalue.Value) bool {
	if v == nil {
		return false
	}
	_, problem := DecodeURI("/" + v.Text)
	return problem != "" || slices.ContainsFunc(v.Children, climbs)
}
