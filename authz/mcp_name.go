package authz

import (
	"errors"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/caddy-pact/caddy-pact/internal/mcp"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// namePattern is a tool's name or a resource's URI, or the start of some.
type namePattern struct {
	text  string
	rest  bool   // a final * follows
	loose string // one spelling for all that some server takes for the same
}

func (p namePattern) matches(name string) bool {
	return name == p.text || p.rest && strings.HasPrefix(name, p.text)
}

// couldOverride reports whether a server might take a name, of that loose form, for
// one that p matches at least as closely as found does.
func (p namePattern) couldOverride(found namePattern, loose string) bool {
	if p.rest {
		return len(p.loose) >= len(found.loose) && strings.HasPrefix(loose, p.loose)
	}
	return loose == p.loose
}

// match returns the rule for exactly that name, or else the longest with a *, or nil.
// It refuses a spelling that could slip past a rule with requirements.
func (c catalog) match(kind mcp.Kind, name string, loosen func(string) string) (found *offering, _ error) {
	if exact := c[kind][name]; exact != nil && !exact.name.rest {
		return exact, nil
	}
	for _, o := range c[kind] {
		if o.name.matches(name) && (found == nil || len(o.name.text) > len(found.name.text)) {
			found = o
		}
	}
	if found == nil {
		return nil, nil
	}
	loose := loosen(name)
	for _, other := range c[kind] {
		if !other.needs.empty() && !other.name.matches(name) && other.name.couldOverride(found.name, loose) {
			return nil, badRequest("the %s differs from %s only in a spelling that this server may ignore", spelled[kind], refusal.Loggable(other.name.text))
		}
	}
	return found, nil
}

var spelled = map[mcp.Kind]refusal.Loggable{mcp.Resource: "resource's URI", mcp.Tool: "tool's name"}

func parseToolPattern(s string) (namePattern, error) {
	text, rest := strings.CutSuffix(s, "*")
	if s == "" || strings.Contains(text, "*") {
		return namePattern{}, errors.New("expected a name, or the start of one and then *, as in read_*")
	}
	return namePattern{text: text, rest: rest, loose: looseTool(text)}, nil
}

// looseTool ignores case, Unicode form, what is invisible, and which mark joins the words.
func looseTool(name string) string {
	return foldCase(strings.Map(func(r rune) rune {
		switch r = asInHostName(r); {
		case unicode.IsSpace(r) || unicode.IsControl(r):
			return -1
		case r == '-' || r == '.':
			return '_'
		}
		return r
	}, norm.NFKC.String(name)))
}
