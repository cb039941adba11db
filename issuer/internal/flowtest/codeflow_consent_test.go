package flowtest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestConsentToAnAgentSaysWhatItMayDoUnasked(t *testing.T) {
	const agent, order = "This app is an agent", "Place an order"
	f := startCodeFlow(t, func(cfg *issuer.Config) {
		cfg.Clients[0].Agent = true
		cfg.Capabilities = []issuer.Capability{{Name: "order", Description: order, Approval: "none"}, {Name: "tip", Description: "Leave a tip", Approval: "none"}}
		cfg.HostPolicies = []issuer.HostPolicy{{Capability: "order", DailyCount: 3}, {Capability: "purchase"}}
	})
	wantNone := func(text string, phrases ...string) {
		t.Helper()
		for _, phrase := range phrases {
			if strings.Contains(text, phrase) {
				t.Errorf("%q is in %q", phrase, text)
			}
		}
	}
	// Tips have no policy, and a purchase takes a passkey despite its own.
	wantNone(f.alice.Open(f.app.Push().URL).Expect(http.StatusOK, agent, "without asking you", order).Text(), "Leave a tip", "Buy something")
	wantNone(f.alice.Open(f.Client("native", "").Push().URL).Expect(http.StatusOK).Text(), agent, order)

	f.change(func(c *issuer.Client) { c.Scopes, c.DetailTypes = []string{"openid"}, []string{"purchase"} })
	wantNone(f.alice.Open(f.app.Push().URL).Expect(http.StatusOK, agent).Text(), "without asking you", order)

	// Proofs take no details, so the list of types does not keep them from it.
	f.change(func(c *issuer.Client) { c.Scopes = []string{"openid", "proof:age"} })
	wantNone(f.alice.Open(f.app.Push().URL).Expect(http.StatusOK, "without asking you", "See the results of your identity checks").Text(), order)
}
