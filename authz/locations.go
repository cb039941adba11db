package authz

import (
	"net/url"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

// covers reports whether one of an entry's locations (RFC 9396 section 2.2) is
// the request's URL or lies above it, by whole segments.
func covers(locations *jsonvalue.Value, request *url.URL) bool {
	if locations.Kind != jsonvalue.Array || request == nil {
		return false
	}
	return slices.ContainsFunc(locations.Children, func(v *jsonvalue.Value) bool {
		location, err := url.Parse(v.Text)
		return err == nil && location.Host != "" && location.User == nil && location.Fragment == "" &&
			weburl.Origin(location) == weburl.Origin(request) && isAbove(location, request) &&
			(location.RawQuery == "" || location.RawQuery == request.RawQuery)
	})
}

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
	segments, problem := splitPath(path)
	return segments, problem == ""
}
