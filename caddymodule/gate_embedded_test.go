package caddymodule

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestWarningsOfUnlimitedClientsAndOfWhatTheIssuerLacks(t *testing.T) {
	cfg, err := parseIssuerBlock(`
		resource shop {
			scopes refunds
		}
		group managers ann
		client nightly {
			secret 0123456789abcdef0123456789abcdef
			authorization_details_types purchase prune
		}
		host_policy purchase {
			clients nightly
			daily_amount 100 USD
		}
		host_policy purchase {
			groups managers mangers
		}`)
	if err != nil {
		t.Fatal(err)
	}
	g := &Gate{Audiences: []string{"shop"}, Issuers: []TrustedIssuer{{URL: cfg.URL}}, app: &App{issuers: []*embeddedIssuer{{config: *cfg}}}}
	if err := json.Unmarshal([]byte(`[
		{"method": "POST", "path": "/good", "scopes": ["refunds", "openid"], "groups": ["managers"], "details": [{"type": "purchase"}, {"type": "prune"}], "asks": [{}]},
		{"method": "POST", "path": "/bad", "scopes": ["refund"], "details": [{"type": "buy"}], "asks": [{"group": "bosses"}]}]`), &g.Rules); err != nil {
		t.Fatal(err)
	}
	expect := func(got []string, want ...string) {
		t.Helper()
		for i := range max(len(got), len(want)) {
			if len(got) != len(want) || !strings.Contains(got[i], want[i]) {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
	}
	expect(cfg.Warnings(), "client nightly gets details of type prune with no person and no limit", `group "mangers"`)
	expect(g.lacks(), `POST /bad: group "bosses"`, "POST /bad: scope refund ", "POST /bad: type buy")
	g.Issuers = append(g.Issuers, TrustedIssuer{URL: "https://outside.test"})
	expect(g.lacks(), `group "bosses"`)

	cfg.HostPolicies[0].Clients = []string{}
	if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), "at least one name") {
		t.Errorf("an empty list of clients gives %v", err)
	}
}

func TestAskNeedsAnEmbeddedIssuerThatServesIt(t *testing.T) {
	embed := func(url, upstream string) *embeddedIssuer {
		return &embeddedIssuer{config: issuer.Config{URL: url, StandardClients: &issuer.StandardClients{}, Upstream: &issuer.Upstream{URL: upstream}}}
	}
	app := &App{issuers: []*embeddedIssuer{embed("https://a.test", "https://x.test"), embed("https://b.test", "https://y.test"), embed("https://c.test", "https://y.test")}}
	for trusted, want := range map[string]string{
		"https://a.test": "", "https://a.test/standard": "", "https://x.test": "", "https://y.test https://c.test": "", "https://z.test https://a.test": "",
		"https://z.test": "ask needs an issuer in this Caddy", "https://y.test": "the upstream of several",
	} {
		g, err := parseMCPBlock("prompt a {\nask\n}")
		if err != nil {
			t.Fatal(err)
		}
		for url := range strings.FieldsSeq(trusted) {
			g.Issuers = append(g.Issuers, TrustedIssuer{URL: url})
		}
		g.app, g.config.MCP = app, g.MCP
		if err := g.findApprovers(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", trusted, err, want)
		}
	}
}
