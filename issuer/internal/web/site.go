package web

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/budget"
	"github.com/caddy-pact/caddy-pact/internal/discovery"
	"github.com/caddy-pact/caddy-pact/internal/profile"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
)

// Site is the issuer's place on the web. Routes and metadata are added while
// the server is put together, and never change once it serves.
type Site struct {
	// Issuer is the issuer's own URL, exactly as configured. Records are stored under it.
	Issuer string
	// Standard marks the site of the second identifier: see [Site.AddStandard].
	Standard bool
	// Origin is the scheme and host that clients and browsers use.
	Origin *url.URL
	// Metadata is served as both discovery documents.
	Metadata Metadata
	Log      *zap.Logger
	Observer telemetry.Observer

	prefix string
	mux    *http.ServeMux
	routes map[string]methods
	roots  map[string]bool // the first segments of the routes
	bodies *budget.Budget
}

// plainPath keeps the issuer's path usable as a route, a cookie path and a link.
var plainPath = regexp.MustCompile(`^(/[\w~-][\w.~-]*)*/?$`)

// ParseIssuer checks an issuer identifier (RFC 8414 section 2).
func ParseIssuer(issuer string) (*url.URL, error) {
	u, err := url.Parse(issuer)
	switch {
	case err != nil || u.Hostname() == "" || u.User != nil || strings.ContainsAny(issuer, "?#") || !plainPath.MatchString(u.EscapedPath()):
		return nil, fmt.Errorf("issuer %q: expected a URL such as https://auth.example.com, with a plain path and no query", issuer)
	case !IsSecure(u):
		return nil, fmt.Errorf("issuer %q: expected https; plain http is for loopback only", issuer)
	}
	return u, nil
}

// IsSecure reports whether u is https, or http that stays on this machine.
func IsSecure(u *url.URL) bool {
	return u.Scheme == "https" || u.Scheme == "http" && discovery.IsLoopback(u.Hostname())
}

// NewSite makes a site that serves its discovery documents and nothing else yet.
func NewSite(issuer string, log *zap.Logger) (*Site, error) {
	u, err := ParseIssuer(issuer)
	if err != nil {
		return nil, err
	}
	s := &Site{
		Issuer:   issuer,
		Origin:   &url.URL{Scheme: u.Scheme, Host: u.Host},
		Metadata: Metadata{Issuer: issuer},
		Log:      log,
		Observer: telemetry.Discard{},
		prefix:   strings.TrimSuffix(u.Path, "/"),
		mux:      http.NewServeMux(),
		routes:   map[string]methods{},
		roots:    map[string]bool{},
		bodies:   new(budget.Budget),
	}
	s.publish()
	return s, nil
}

// AddStandard adds the site for stock clients below this one, which serves its routes too.
// What is mounted on it speaks plain OAuth 2.1, without the demands of VEIL and PACT.
func (s *Site) AddStandard() *Site {
	standard := *s
	standard.Standard, standard.prefix = true, s.prefix+profile.StandardPath
	standard.Metadata = Metadata{Issuer: profile.Standard(s.Issuer)}
	standard.publish()
	return &standard
}

func (s *Site) publish() {
	s.WellKnown("openid-configuration", s.serveMetadata)
	s.WellKnown("oauth-authorization-server", s.serveMetadata)
}

// Identifier is the iss of all that comes from this site.
func (s *Site) Identifier() string { return s.Metadata.Issuer }

// Path puts path, which starts with a slash, under the issuer's own.
func (s *Site) Path(path string) string { return s.prefix + path }

// URL is the absolute form of [Site.Path].
func (s *Site) URL(path string) string { return s.Origin.String() + s.Path(path) }

// RequestURL is the URL that r was sent to. The Host header has no say in it.
func (s *Site) RequestURL(r *http.Request) *url.URL {
	u := *r.URL
	u.Scheme, u.Host = s.Origin.Scheme, s.Origin.Host
	return &u
}

// Handle routes a pattern such as "GET /approve/{id}" under the issuer's path. Like
// [http.ServeMux] it panics on one that is taken, or a page's button would silently do another's job.
func (s *Site) Handle(pattern string, h http.Handler) {
	method, path, _ := strings.Cut(pattern, " ")
	route := s.route(s.Path(path))
	if _, free := route[method].(standIn); !free && route[method] != nil {
		panic("web: " + pattern + " is routed twice")
	}
	route[method] = h
}

// API routes an endpoint for programs. It must not trust cookies: scripts of
// any origin may call it.
func (s *Site) API(pattern string, e Endpoint) {
	method, path, _ := strings.Cut(pattern, " ")
	s.api(method, s.Path(path), e)
}

// WellKnown serves a document both where RFC 8414 looks, before the issuer's
// path, and where OpenID Connect does, after it.
func (s *Site) WellKnown(name string, e Endpoint) {
	s.document("/.well-known/"+name+s.prefix, e)
	s.Document("/.well-known/"+name, e)
}

// Document serves something public, to GET and HEAD. No other GET answers HEAD,
// since one may use something up, as userinfo does.
func (s *Site) Document(path string, e Endpoint) { s.document(s.Path(path), e) }

func (s *Site) document(path string, e Endpoint) {
	s.api(http.MethodGet, path, e)
	s.api(http.MethodHead, path, e)
}

func (s *Site) api(method, path string, e Endpoint) {
	route := s.route(path)
	route[method] = s.Serve(crossOrigin(e))
	route[http.MethodOptions] = http.HandlerFunc(preflight)
}

func (s *Site) route(path string) methods {
	if s.routes[path] == nil {
		s.routes[path], s.roots[rootOf(path)] = methods{}, true
		s.mux.Handle(path, s.routes[path])
	}
	return s.routes[path]
}

// Owns reports whether the site has a route for path.
func (s *Site) Owns(path string) bool {
	// An API on the same site asks with each of its requests, and a miss is the mux's slowest case.
	if !s.roots[rootOf(path)] {
		return false
	}
	_, pattern := s.mux.Handler(&http.Request{Method: http.MethodGet, URL: &url.URL{Path: path}})
	return pattern != ""
}

// rootOf is the first segment of a path, as the mux reads it.
func rootOf(p string) string {
	if !strings.HasPrefix(p, "/") {
		p = "/" + p
	}
	root, _, _ := strings.Cut(path.Clean(p)[1:], "/")
	return root
}

func (s *Site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// TLS early data can be replayed by anyone on the path (RFC 8470).
	if r.TLS != nil && !r.TLS.HandshakeComplete || r.Header.Get("Early-Data") != "" {
		refusal.New(http.StatusTooEarly, "invalid_request", "send the request again after the TLS handshake").Write(w)
		return
	}
	if r.Body == nil || r.Body == http.NoBody {
		s.mux.ServeHTTP(w, r)
		return
	}
	s.serveReceived(w, r)
}

// methods are the handlers of one path.
type methods map[string]http.Handler

func (m methods) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if h, ok := m[r.Method]; ok {
		h.ServeHTTP(w, r)
		return
	}
	allowed := strings.Join(slices.Sorted(maps.Keys(m)), ", ")
	w.Header().Set("Allow", allowed)
	refusal.New(http.StatusMethodNotAllowed, "invalid_request", "this endpoint takes only %s", refusal.Loggable(allowed)).Write(w)
}
