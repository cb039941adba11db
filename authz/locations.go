package authz

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

// target is where a request goes, and how nearly an approval must say so.
type target struct {
	url *url.URL
	// unbound says that the rule leaves part of the path to the caller. Only the entry's
	// locations can then show it to the person, and hold the request to it.
	unbound bool
	// changes says that the request is no mere read. Where the path is unbound, a
	// location above it will then not do: that would not say what is changed.
	changes bool
}

func (n *needs) targetOf(r Request) target {
	return target{url: r.URL, unbound: n.unbound != nil, changes: spends(r.Method)}
}

// check holds an entry's locations (RFC 9396 section 2.2) against the request.
func (t target) check(entry *jsonvalue.Value) *Refusal {
	switch locations := entry.Member("locations"); {
	case locations == nil && t.unbound:
		return forbidden(codeInsufficientDetails, "the approval does not say which path it is for: it needs this request's URL in locations")
	case locations == nil:
	case !t.isIn(locations, isAbove):
		return forbidden(codeInsufficientDetails, "the approval's locations (%s) do not cover this request", show(locations))
	case t.unbound && t.changes && !t.isIn(locations, isAt):
		return forbidden(codeInsufficientDetails, "the approval's locations (%s) must name this request's very path, not one above it", show(locations))
	}
	return nil
}

func (t target) isIn(locations *jsonvalue.Value, fits func(location, request *url.URL) bool) bool {
	if locations.Kind != jsonvalue.Array || t.url == nil {
		return false
	}
	return slices.ContainsFunc(locations.Children, func(v *jsonvalue.Value) bool {
		location, err := url.Parse(v.Text)
		return err == nil && location.Host != "" && location.User == nil && location.Fragment == "" &&
			weburl.Origin(location) == weburl.Origin(t.url) && fits(location, t.url) &&
			(location.RawQuery == "" || location.RawQuery == t.url.RawQuery)
	})
}

// addTo gives a suggested entry the locations that it needs. The query is left to the bindings.
func (t target) addTo(entry *jsonvalue.Value) {
	if t.unbound && t.url != nil {
		here := text("", weburl.Origin(t.url)+t.url.EscapedPath())
		place(entry, jsonvalue.Path{"locations"}, array(here))
	}
}

func isAt(location, request *url.URL) bool {
	return isAbove(location, request) && cmp.Or(location.Path, "/") == cmp.Or(request.Path, "/")
}

// isAbove reports whether a location is the request's path or lies above it, by whole segments.
func isAbove(location, request *url.URL) bool {
	above, ok := segmentsOf(location)
	below, alsoOK := segmentsOf(request)
	return ok && alsoOK && len(above) <= len(below) && slices.Equal(above, below[:len(above)])
}

func segmentsOf(u *url.URL) (segments []string, ok bool) {
	path := strings.TrimSuffix(u.EscapedPath(), "/")
	if path == "" {
		return nil, true
	}
	segments, problem := splitPath(path, true)
	return segments, problem == ""
}
