package discovery

import (
	"crypto/ed25519"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/jose"
)

const (
	openID    = "/.well-known/openid-configuration"
	oauth     = "/.well-known/oauth-authorization-server"
	agentPath = "/.well-known/agent-configuration"
)

// site serves documents by path, with ORIGIN replaced by its own.
type site struct {
	*httptest.Server
	pages    sync.Map // path to a string, a status or an http.Handler
	requests atomic.Int64
	elapsed  atomic.Int64
}

func newSite(t *testing.T) *site {
	s := &site{}
	s.Server = httptest.NewServer(s)
	t.Cleanup(s.Close)
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.requests.Add(1)
	page, _ := s.pages.Load(r.URL.Path)
	switch page := page.(type) {
	case string:
		_, _ = io.WriteString(w, strings.ReplaceAll(page, "ORIGIN", "http://"+r.Host))
	case int:
		w.WriteHeader(page)
	case http.Handler:
		page.ServeHTTP(w, r)
	default:
		http.NotFound(w, r)
	}
}

func (s *site) now() time.Time { return time.Unix(1800000000, s.elapsed.Load()) }

func (s *site) issuer(t *testing.T, path string) *Issuer {
	t.Helper()
	issuer, err := New(Config{Issuer: s.URL + path, Now: s.now})
	if err != nil {
		t.Fatal(err)
	}
	return issuer
}

func jwks(kid string) string {
	signer, err := jose.NewSigner(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), "", kid)
	if err != nil {
		panic(err)
	}
	return fmt.Sprintf(`{"keys":[{"kty":"unknown"},%s]}`, signer.Public().JWK())
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an error saying %q", err, text)
		}
	}
}

func TestMetadataLocations(t *testing.T) {
	for _, c := range [][2]string{
		{"", openID}, {"", oauth}, {"/", openID}, {"/", oauth},
		{"/realms/a", "/realms/a" + openID}, {"/realms/a/", "/realms/a" + openID},
		{"/a", oauth + "/a"}, {"/a", openID + "/a"}, {"/a", "/a" + oauth},
	} {
		s := newSite(t)
		s.pages.Store(openID, "<html>every path gives this page</html>")
		s.pages.Store("/a"+openID, `{"issuer":"ORIGIN"}`)
		s.pages.Store(c[1], `{"issuer":"ORIGIN`+c[0]+`","token_endpoint":"ORIGIN/token","profile_version":"0.7-draft","new":1}`)
		issuer := s.issuer(t, c[0])
		if s.requests.Load() != 0 {
			t.Error("dialled before first use")
		}
		if metadata, err := issuer.Metadata(t.Context()); err != nil || metadata.TokenEndpoint != s.URL+"/token" {
			t.Errorf("issuer %q at %s: %+v, %v", c[0], c[1], metadata, err)
		}
	}
}

func TestBadMetadata(t *testing.T) {
	for _, c := range []struct {
		page any
		want string
	}{
		{`{"issuer":"ORIGIN/"}`, `names the issuer "ORIGIN/", but "ORIGIN" is configured`},
		{`{"issuer":"ORIGIN","profile_version":"1.0"}`, "unknown major"},
		{`{"issuer":"ORIGIN","profile_version":1}`, "profile_version"},
		{`{"issuer":"ORIGIN","jwks_uri":"a","jwks_uri":"b"}`, "duplicate"},
		{`{"issuer":"ORIGIN","jwks_uri":"http://keys.test"}`, "jwks_uri: \"http://keys.test\" must use https"},
		{`{"issuer":"ORIGIN","token_endpoint":"http://as.test"}`, "token_endpoint"},
		{`{"issuer":"ORIGIN","introspection_endpoint":"/introspect"}`, "introspection_endpoint"},
		{`{"issuer":"ORIGIN"}` + strings.Repeat(" ", maxDocument), "limit of 1 MiB"},
		{`[]`, "not a JSON object"},
		{http.StatusNotFound, "answered 404"},
		{http.StatusNotModified, "answered 304"},
		{http.StatusBadGateway, "answered 502"},
		{http.RedirectHandler(openID, http.StatusFound), "over 3 times"},
	} {
		s := newSite(t)
		s.pages.Store(openID, c.page)
		_, err := s.issuer(t, "").Metadata(t.Context())
		wantError(t, err, strings.ReplaceAll(c.want, "ORIGIN", s.URL))
	}
}

func TestAgentConfiguration(t *testing.T) {
	const document = `{"issuer":"ORIGIN/a","introspection_endpoint":"ORIGIN/ask"}`
	for _, c := range []struct {
		path      string
		page      any
		published bool
		failure   string
	}{
		{"/a" + agentPath, document, true, ""},
		{agentPath + "/a", document, true, ""},
		{agentPath, document, true, ""},
		{agentPath, `{"issuer":"ORIGIN/b"}`, false, ""},
		{agentPath, "<html>", false, ""},
		{agentPath, http.StatusUnauthorized, false, ""},
		{agentPath, http.StatusTooManyRequests, false, "answered 429"},
		{agentPath, `{"issuer":"ORIGIN/a","profile_version":"2.0"}`, false, "unknown major"},
		{agentPath, `{"issuer":"ORIGIN/a","introspection_endpoint":"http://as.test"}`, false, "must use https"},
	} {
		s := newSite(t)
		s.pages.Store(c.path, c.page)
		got, err := s.issuer(t, "/a").AgentConfiguration(t.Context())
		if c.failure != "" {
			wantError(t, err, c.failure)
		} else if err != nil || (got != nil) != c.published || (c.published && got.IntrospectionEndpoint != s.URL+"/ask") {
			t.Errorf("%v at %s: %+v, %v", c.page, c.path, got, err)
		}
	}
}

func TestKeysFollowRotationAndRemoval(t *testing.T) {
	s := newSite(t)
	s.pages.Store(openID, `{"issuer":"ORIGIN","jwks_uri":"ORIGIN/keys"}`)
	s.pages.Store("/keys", jwks("old"))
	issuer := s.issuer(t, "")
	if keys, err := issuer.Keys(t.Context()); err != nil || !keys.Has("old") {
		t.Fatal(keys, err)
	}
	s.pages.Store("/keys", jwks("new"))
	if keys, err := issuer.Refresh(t.Context()); err != nil || !keys.Has("new") || keys.Has("old") || s.requests.Load() != 3 {
		t.Fatal(keys, err, s.requests.Load())
	}

	s.elapsed.Add(int64(cooldown))
	s.pages.Delete("/keys")
	s.pages.Store(openID, `{"issuer":"ORIGIN","jwks_uri":"ORIGIN/moved"}`)
	s.pages.Store("/moved", jwks("moved"))
	if keys, err := issuer.Refresh(t.Context()); err != nil || !keys.Has("moved") {
		t.Fatal(keys, err)
	}
}

func TestConfiguredKeysNeedNoMetadata(t *testing.T) {
	s := newSite(t)
	s.pages.Store("/keys", http.RedirectHandler("/v2", http.StatusFound))
	s.pages.Store("/v2", jwks("k"))
	issuer, err := New(Config{Issuer: s.URL, JWKSURI: s.URL + "/keys"})
	if err != nil {
		t.Fatal(err)
	}
	if keys, err := issuer.Keys(t.Context()); err != nil || !keys.Has("k") || s.requests.Load() != 2 {
		t.Fatal(keys, err, s.requests.Load())
	}
}

func TestBadKeys(t *testing.T) {
	s := newSite(t)
	s.pages.Store(openID, `{"issuer":"ORIGIN"}`)
	_, err := s.issuer(t, "").Keys(t.Context())
	wantError(t, err, "has no jwks_uri")

	s.pages.Store(openID, `{"issuer":"ORIGIN","jwks_uri":"ORIGIN/keys"}`)
	s.pages.Store("/keys", "<html>")
	_, err = s.issuer(t, "").Keys(t.Context())
	wantError(t, err, "reading keys from "+s.URL+"/keys")

	s.Close()
	_, err = s.issuer(t, "").Keys(t.Context())
	wantError(t, err, "discovering "+s.URL)
}

// roundTrip answers in process, so that no test dials a name.
type roundTrip func(http.ResponseWriter, *http.Request)

func (f roundTrip) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	f(w, r)
	return w.Result(), nil
}

func TestRedirectsKeepToTheRules(t *testing.T) {
	own := func(*http.Request, []*http.Request) error { return io.ErrNoProgress }
	for _, c := range []struct {
		from, to, want string
		policy         func(*http.Request, []*http.Request) error
	}{
		{"http://localhost/keys", "http://keys.test/", "redirects to plain http", nil},
		{"https://as.test/keys", "http://localhost/", "redirects to plain http", nil},
		{"https://as.test/keys", "https://keys.test/", io.ErrNoProgress.Error(), own},
	} {
		keys, err := NewKeyCache(KeyCacheConfig{URL: c.from, HTTPClient: &http.Client{
			CheckRedirect: c.policy,
			Transport: roundTrip(func(w http.ResponseWriter, r *http.Request) {
				if r.URL.String() != c.from {
					t.Errorf("followed a redirect to %s", r.URL)
				}
				http.Redirect(w, r, c.to, http.StatusFound)
			}),
		}})
		if err != nil {
			t.Fatal(err)
		}
		_, err = keys.Keys(t.Context())
		wantError(t, err, c.want)
	}
}

func TestURLs(t *testing.T) {
	for _, good := range []string{"https://as.test", "https://as.test:8443/a/", "http://localhost:1", "http://auth.localhost", "http://127.0.0.2", "http://[::1]:80"} {
		if _, err := New(Config{Issuer: good, JWKSURI: good + "?p=1"}); err != nil {
			t.Error(err)
		}
	}
	for bad, want := range map[string]string{
		"":                          "not an absolute",
		"as.test":                   "not an absolute",
		"ftp://localhost":           "not an absolute",
		"https://:443":              "not an absolute",
		"http://as.test":            "only on loopback",
		"http://localhost.as.test":  "only on loopback",
		"http://127.0.0.1.as.test":  "only on loopback",
		"http://notlocalhost":       "only on loopback",
		"https://u:hunter2@as.test": `"https://u:xxxxx@as.test" must not hold`,
		"https://as.test#":          "fragment",
		"https://as.test?":          "query",
	} {
		_, err := New(Config{Issuer: bad})
		wantError(t, err, "issuer: ", want)
	}
	_, err := New(Config{Issuer: "https://as.test", JWKSURI: "http://as.test/keys"})
	wantError(t, err, "jwks_uri: ", "only on loopback")
}
