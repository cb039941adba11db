package gate

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

// Arrival is what the server knows of a request from before any handler changed it.
type Arrival struct {
	// Method and URL are as the client sent them. Proofs name these, while
	// rules see the request as it is now.
	Method string
	URL    *url.URL
	// TrustedProxy says that the peer's X-Forwarded-Proto and -Host may be believed.
	TrustedProxy bool
}

// ParseOrigin reads a scheme, a host and an optional port, in the form that
// browsers send them: in lower case and without a default port.
func ParseOrigin(raw string) (*url.URL, error) {
	text := strings.TrimSuffix(strings.ToLower(raw), "/")
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" ||
		strings.ContainsAny(u.Host, `*"<>, `) || text != u.Scheme+"://"+u.Host {
		return nil, fmt.Errorf("%q is not an origin: expected a scheme and a host without a path, such as https://api.example.com", raw)
	}
	u.Host = weburl.Authority(u)
	return u, nil
}

// publicURL is the URL that the client called.
func (g *Gate) publicURL(r *http.Request, arrival Arrival) (*url.URL, error) {
	u := &url.URL{
		Scheme: "http", Host: r.Host,
		Path: arrival.URL.Path, RawPath: arrival.URL.RawPath,
		RawQuery: arrival.URL.RawQuery, ForceQuery: arrival.URL.ForceQuery,
	}
	if r.TLS != nil {
		u.Scheme = "https"
	}
	if arrival.URL.Opaque != "" {
		// Such as x:http://host/admin, which has no path here and is sent on as http://host/admin.
		return u, refusal.New(http.StatusBadRequest, "invalid_request", "the request's target is not a path or an http URL")
	}
	origin := g.origin
	if origin == nil && arrival.TrustedProxy {
		var err error
		origin, err = ParseOrigin(lastValue(r.Header, "X-Forwarded-Proto", u.Scheme) + "://" + lastValue(r.Header, "X-Forwarded-Host", u.Host))
		if err != nil {
			return u, refusal.New(http.StatusBadRequest, "invalid_request", "X-Forwarded-Proto and X-Forwarded-Host do not name an http or https origin")
		}
	}
	if origin != nil {
		u.Scheme, u.Host = origin.Scheme, origin.Host
	}
	return u, nil
}

// lastValue returns what the nearest hop added. Earlier values may be the client's own.
func lastValue(h http.Header, name, fallback string) string {
	values := h[name]
	if len(values) == 0 {
		return fallback
	}
	last := values[len(values)-1]
	return strings.TrimSpace(last[strings.LastIndexByte(last, ',')+1:])
}
