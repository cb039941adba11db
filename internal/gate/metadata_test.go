package gate

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/jose"
)

const wellKnownPath = "/.well-known/oauth-protected-resource"

var advertised = regexp.MustCompile(`resource_metadata="([^"]*)"`)

func (f *fixture) metadataAt(target string) (document metadata) {
	f.t.Helper()
	o := f.send(request("GET", target, ""))
	if err := json.Unmarshal(o.Body.Bytes(), &document); err != nil || o.Code != http.StatusOK || o.Header().Get("Content-Type") != "application/json" {
		f.t.Fatalf("%s: %d %s", target, o.Code, o.Body)
	}
	return document
}

func TestChallengesLeadToMetadataForExactlyThatURL(t *testing.T) {
	for _, c := range []struct {
		wholeSite         bool
		resource, wantURL string
	}{
		{true, "", wellKnownPath},
		{true, "/a/mcp", wellKnownPath + "/a/mcp"},
		{true, "/b/m%20cp/?x=1", wellKnownPath + "/b/m%20cp/?x=1"},
		{false, "/a/mcp", "/a/mcp?oauth-protected-resource"},
		{false, "/b/mcp?x=1", "/b/mcp?x=1&oauth-protected-resource"},
	} {
		f := newFixture(t, func(_ *fixture, cfg *Config) { cfg.SeesWholeSite = func() bool { return c.wholeSite } })
		r := request("POST", api+c.resource, "")
		if c.resource == "" {
			r.URL.Path = "/"
		}
		target := advertised.FindStringSubmatch(f.send(r).refused(401, "unauthorized").Header().Get("WWW-Authenticate"))[1]
		if target != api+c.wantURL {
			t.Errorf("%s: advertised %s", c.resource, target)
		}
		if got := f.metadataAt(target); got.Resource != api+c.resource || !slices.Equal(got.Issuers, []string{f.issuer.URL}) {
			t.Errorf("%s: got %+v", c.resource, got)
		}
		f.send(request("POST", target, "")).refused(401, "unauthorized")
		f.send(request("GET", wellKnownPath+"x", "")).refused(401, "unauthorized")
		f.send(request("GET", "/a?not-oauth-protected-resource", "")).refused(401, "unauthorized")
	}
}

func TestMetadataSaysWhatTheGateAccepts(t *testing.T) {
	f := newFixture(t, func(_ *fixture, cfg *Config) {
		cfg.Accept = []string{"dpop"}
		cfg.Rules = []authz.Rule{
			{Method: "GET", Path: "/a", Requirements: authz.Requirements{Scopes: []string{"read", "buy"}}},
			{Method: "GET", Path: "/b", Requirements: authz.Requirements{Scopes: []string{"read"}, Details: []authz.Detail{{Type: "purchase"}}}},
		}
	})
	got := f.metadataAt(wellKnownPath)
	if !slices.Equal(got.Scopes, []string{"buy", "read"}) || !slices.Equal(got.DetailTypes, []string{"purchase"}) ||
		!got.DPoPRequired || len(got.BearerMethods) != 0 || !slices.Contains(got.DPoPAlgorithms, "ES256") {
		t.Errorf("got %+v", got)
	}
}

func TestChallenges(t *testing.T) {
	f := newFixture(t, func(_ *fixture, cfg *Config) {
		cfg.Accept = []string{"httpsig", "dpop", "bearer"}
		cfg.Rules = []authz.Rule{
			{Method: "GET", Path: "/scope", Requirements: authz.Requirements{Scopes: []string{"admin"}}},
			{Method: "GET", Path: "/step-up", Requirements: authz.Requirements{ACR: []string{"gold", "silver"}, MaxAge: new(300)}},
		}
	})
	link := `resource_metadata="` + api + wellKnownPath + `/a"`
	wantHeaders(t, f.send(request("GET", "/a", "")).refused(401, "unauthorized").Header(), map[string]string{
		"WWW-Authenticate": "Bearer " + link + ` | DPoP algs="` + strings.Join(jose.Algorithms, " ") + `", ` + link + " | HTTPSig " + link,
	})

	onlyDPoPSays := func(o *outcome, parameters ...string) {
		t.Helper()
		challenges := o.Header().Values("WWW-Authenticate")
		if len(challenges) != 3 {
			t.Fatalf("challenges %q", challenges)
		}
		for _, p := range parameters {
			if strings.Contains(challenges[0], p) || !strings.Contains(challenges[1], p) {
				t.Errorf("want %s under DPoP alone: %q", p, challenges)
			}
		}
	}
	onlyDPoPSays(f.send(f.get("/scope")).refused(403, "insufficient_scope"), `error="insufficient_scope"`, `scope="admin"`)
	onlyDPoPSays(f.send(f.get("/step-up")).refused(401, "insufficient_user_authentication"), `acr_values="gold silver"`, `max_age="300"`)
	wantHeaders(t, f.send(f.get("/a")).refused(403, "no_matching_rule").Header(), map[string]string{"WWW-Authenticate": ""})

	if got := f.send(request("GET", `/a?q="\`, "")).Header().Get("WWW-Authenticate"); !strings.HasSuffix(got, `/a?q=\"\\"`) {
		t.Errorf("quotes are not escaped in %s", got)
	}
	if got := f.send(request("GET", "/"+strings.Repeat("a", 5000), "")).Header().Get("WWW-Authenticate"); got != "Bearer" {
		t.Errorf("a long URL gave %.80s", got)
	}
}

func TestASchemeThatIsNotAcceptedGetsTheErrorInEveryChallenge(t *testing.T) {
	f := newFixture(t, nil)
	r := request("GET", "/a", "")
	r.Header.Set("Authorization", "Bearer "+f.token())
	got := f.send(r).refused(401, "invalid_token").Header().Values("WWW-Authenticate")
	if len(got) != 2 || !strings.HasPrefix(got[0], "DPoP error=") || !strings.HasPrefix(got[1], "HTTPSig error=") {
		t.Errorf("challenges %q", got)
	}
}
