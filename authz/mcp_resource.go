package authz

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/mcp"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// uriArgument is how a binding names a resource's URI.
const uriArgument = "uri"

// uriPattern is a URI, or the start of some.
type uriPattern struct {
	text  string
	rest  bool // a final * follows
	loose string
}

func parseURIPattern(s string) (uriPattern, error) {
	text, rest := strings.CutSuffix(s, "*")
	decoded, problem := mcp.DecodeURI(text)
	switch {
	case s == "" || strings.ContainsAny(text, "*{}") || rest && strings.TrimRight(text, "/:") == text && text != "":
		return uriPattern{}, errors.New("expected a URI, or the start of one up to a slash or colon and then *, as in file:///docs/*")
	case problem != "":
		return uriPattern{}, fmt.Errorf("the URI %s", problem)
	}
	return uriPattern{text: text, rest: rest, loose: looseURI(decoded)}, nil
}

func (p uriPattern) matches(uri string) bool {
	return uri == p.text || p.rest && strings.HasPrefix(uri, p.text)
}

// looseURI gives one spelling to the decoded URIs that some server takes for the
// same: whatever their case, query or fragment, and however their segments end.
func looseURI(decoded string) string {
	if end := strings.IndexAny(decoded, "?#"); end >= 0 {
		decoded = decoded[:end]
	}
	var loose strings.Builder
	for segment := range strings.FieldsFuncSeq(foldCase(decoded), func(r rune) bool { return r == '/' || r == ':' }) {
		segment, _, _ = strings.Cut(segment, ";")
		if segment = strings.TrimRight(strings.TrimSpace(segment), "."); segment != "" {
			loose.WriteString(segment + "/")
		}
	}
	return loose.String()
}

// couldOverride reports whether a server might take a URI, of that loose form, for
// one that p matches at least as closely as found does.
func (p uriPattern) couldOverride(found uriPattern, loose string) bool {
	if p.rest {
		return len(p.loose) >= len(found.loose) && strings.HasPrefix(loose, p.loose)
	}
	return loose == p.loose
}

// longestMatch is a rule for exactly that URI, or else the longest with a *.
func (c catalog) longestMatch(uri string) (found *offering) {
	for _, o := range c[mcp.Resource] {
		switch {
		case !o.uri.matches(uri):
		case !o.uri.rest:
			return o
		case found == nil || len(o.uri.text) > len(found.uri.text):
			found = o
		}
	}
	return found
}

// resource returns the rule for a URI, or nil. It refuses a spelling that could
// slip past a rule with requirements.
func (c catalog) resource(uri string) (*offering, error) {
	decoded, problem := mcp.DecodeURI(uri)
	if problem != "" {
		return nil, badRequest("the resource's URI %s", problem)
	}
	found := c.longestMatch(uri)
	if found == nil || !found.uri.rest {
		return found, nil
	}
	loose := looseURI(decoded)
	for _, other := range c[mcp.Resource] {
		if !other.needs.empty() && !other.uri.matches(uri) && other.uri.couldOverride(found.uri, loose) {
			return nil, badRequest("the resource's URI differs from %s only in a spelling that this server may ignore", refusal.Loggable(other.uri.text))
		}
	}
	return found, nil
}

// template returns every rule that an expansion could meet, since completions tell
// of them all, or none if some expansion could meet no rule.
func (c catalog) template(template string) ([]*offering, error) {
	start, _, expands := strings.Cut(template, "{")
	if _, problem := mcp.DecodeURI(template); problem != "" {
		return nil, badRequest("the resource template %s", problem)
	}
	found, err := c.resource(start)
	switch {
	case found == nil || expands && !found.uri.rest:
		return nil, err
	case !expands:
		return []*offering{found}, nil
	}
	decoded, _ := mcp.DecodeURI(start) // which resource has passed
	loose := strings.TrimSuffix(looseURI(decoded), "/")
	var met []*offering
	for _, o := range c[mcp.Resource] {
		if o == found || strings.HasPrefix(o.uri.loose, loose) {
			met = append(met, o)
		}
	}
	slices.SortFunc(met, func(a, b *offering) int { return cmp.Compare(a.uri.text, b.uri.text) })
	return met, nil
}

// reaches reports whether a template could lead to some resource that has a rule.
func (c catalog) reaches(template string) bool {
	start, _, expands := strings.Cut(template, "{")
	for _, o := range c[mcp.Resource] {
		if o.uri.matches(start) || expands && strings.HasPrefix(o.uri.text, start) {
			return true
		}
	}
	return false
}
