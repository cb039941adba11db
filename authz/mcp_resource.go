package authz

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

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
	_, problem := mcp.DecodeURI(text)
	switch {
	case s == "" || strings.ContainsAny(text, "*{}") || rest && strings.TrimRight(text, "/:") == text && text != "":
		return uriPattern{}, errors.New("expected a URI, or the start of one up to a slash or colon and then *, as in file:///docs/*")
	case problem != "":
		return uriPattern{}, fmt.Errorf("the URI %s", problem)
	}
	return uriPattern{text: text, rest: rest, loose: looseURI(text)}, nil
}

func (p uriPattern) matches(uri string) bool {
	return uri == p.text || p.rest && strings.HasPrefix(uri, p.text)
}

// What the URL Standard's parser, which many servers use, drops from an authority.
var (
	userInfo    = regexp.MustCompile(`(?i)^(\s*(?:https?|wss?|ftp):/*)[^/?#]*@`)
	defaultPort = regexp.MustCompile(`^(\s*(?:https?|wss?|ftp):/*[^/]*):0*(?:80|443|21)(/|$)`)
	localHost   = regexp.MustCompile(`^(\s*file://)localhost(/|$)`)
)

// looseURI gives one spelling to the URIs that some server takes for the same:
// whatever their encoding, case, Unicode form, query or fragment, and however their
// segments end. The URI must have passed [mcp.DecodeURI].
func looseURI(uri string) string {
	decoded, _ := mcp.DecodeURI(userInfo.ReplaceAllString(uri, "$1"))
	if end := strings.IndexAny(decoded, "?#"); end >= 0 {
		decoded = decoded[:end]
	}
	decoded = foldCase(strings.Map(asInHostName, norm.NFKC.String(decoded)))
	decoded = localHost.ReplaceAllString(defaultPort.ReplaceAllString(decoded, "$1$2"), "$1$2")
	var loose strings.Builder
	for segment := range strings.FieldsFuncSeq(decoded, func(r rune) bool { return r == '/' || r == ':' }) {
		segment, _, _ = strings.Cut(segment, ";")
		if segment = strings.TrimRight(strings.TrimSpace(segment), "."); segment != "" {
			loose.WriteString(segment + "/")
		}
	}
	return loose.String()
}

// asInHostName drops what is invisible and reads an ideographic full stop as a dot (UTS 46).
func asInHostName(r rune) rune {
	switch {
	case r == '。':
		return '.'
	case r >= utf8.RuneSelf && unicode.In(r, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point):
		return -1
	}
	return r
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
	if _, problem := mcp.DecodeURI(uri); problem != "" {
		return nil, badRequest("the resource's URI %s", problem)
	}
	found := c.longestMatch(uri)
	if found == nil || !found.uri.rest {
		return found, nil
	}
	loose := looseURI(uri)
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
	loose := strings.TrimSuffix(looseURI(start), "/")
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
