package gatetest

import (
	"net/http"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// pruning adds a capability whose schema lists no locations, for a rule that leaves its path unbound.
func pruning(cfg *issuer.Config) {
	cfg.Capabilities = append(cfg.Capabilities, issuer.Capability{
		Name: "prune", Description: "Delete a branch", Approval: "none", InputSchema: []byte(`{"type":"object","additionalProperties":false}`),
	})
}

func (w *limitsWorld) deletion(branch string) *http.Request {
	return w.NewRequest(http.MethodDelete, w.shop.URL+"/branches/"+branch, "", "")
}

func (w *limitsWorld) delete(token, branch string) *issuertest.Response {
	return w.agent.Host.Client.Call(w.deletion(branch), token)
}

func (w *limitsWorld) prune(branch string) string {
	return `[{"type":"prune","locations":["` + w.shop.URL + `/branches/` + branch + `"]}]`
}

func TestAPolicyLetsTheSuggestedLocationsPass(t *testing.T) {
	w := startLimits(t, embedded, pruning, policies(issuer.HostPolicy{Capability: "prune", DailyCount: 2}))
	a := w.run()
	for i, branch := range []string{"old", "older", "oldest"} {
		if passed := a.passes(w.deletion(branch)); passed != (i < 2) {
			t.Errorf("deletion %d passed: %t", i+1, passed)
		}
	}
}

func TestAStandingGrantHoldsItsLocation(t *testing.T) {
	w := startLimits(t, embedded, pruning)
	held := "API address only “" + w.shop.URL + "/branches/old”"
	w.page(w.ask("", w.prune("old"))).Expect(http.StatusOK, "API address "+w.shop.URL+"/branches/old")
	w.allowTheLike("", w.prune("old"), "count", "9").Expect(http.StatusOK, held).Submit("Allow")
	w.dashboard(held)
	w.isAsked("", w.prune("main"), "")
	w.isAsked("", `[{"type":"prune"}]`, "")
	token := w.silently("", w.prune("old"))
	w.delete(token, "main").Refused(http.StatusForbidden, "insufficient_authorization_details", "locations")
	w.delete(token, "old").Want(http.StatusOK)
}

func TestALocationReachesOneResourceThatHasNoURI(t *testing.T) {
	w := startLimits(t, embedded, pruning, policies(issuer.HostPolicy{Capability: "prune"}), func(cfg *issuer.Config) {
		cfg.Resources[0].URI = ""
		cfg.Resources = append(cfg.Resources, issuer.Resource{ID: "mill"})
	})
	first := w.agent.Poll(w.ask("", w.prune("old"))).Tokens().AccessToken
	w.delete(w.exchange(first, "shop").Tokens().AccessToken, "old").Want(http.StatusOK)
	banks := w.silently("", `[{"type":"prune","locations":["`+w.bank.URL+`/branches/old"]}]`)
	for audience, token := range map[string]string{"bank": first, "mill": first, "shop": banks} {
		if len(w.exchange(token, audience).Tokens().Details) > 0 {
			t.Errorf("the %s got another's entry", audience)
		}
	}
}
