package gatetest

import (
	"net/http"
	"slices"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
)

// askAlice makes a request for look-ups that no permission covers, and returns its ID.
func (w *limitsWorld) askAlice(audience string) string {
	return w.agent.Ask("scope", "openid orders:read", "audience", audience, "max_age", "3600").AuthReqID()
}

func TestTheApprovalPageNamesWhereItsTokenCanGo(t *testing.T) {
	w := startLimits(t, embedded, func(cfg *issuer.Config) {
		cfg.Resources = append(cfg.Resources, issuer.Resource{ID: "mill", Scopes: []string{"note"}})
	})
	w.page(w.askAlice("assistant")).Expect(http.StatusOK, "It can be used at app, bank, shop.")
	id := w.askAlice("shop")
	w.page(id).Expect(http.StatusOK, "For use at shop. Its permissions also hold at app, bank.").Submit("decision=approve")
	token := w.agent.Poll(id).Tokens().AccessToken
	for audience, holds := range map[string]bool{"app": true, "bank": true, "mill": false} {
		if scope := w.exchange(token, audience).Tokens().Scope; slices.Contains(scope, "orders:read") != holds {
			t.Errorf("at %s it has %q", audience, scope)
		}
	}
	w.page(w.askAlice("bank")).Submit("decision=deny")
	w.page(w.askAlice("shop")).Expect(http.StatusOK, "Its permissions also hold at app.")
	w.exchange(token, "bank").Refused(http.StatusBadRequest, "invalid_target", "denied")
}

func TestADenialIsWhatItsPagesSay(t *testing.T) {
	w := startLimits(t, embedded)
	had, laidInStore := w.silently("orders:read", ""), w.ask("orders:read", "")
	w.page(w.askAlice("shop")).Submit("decision=deny").Expect(http.StatusOK, "keeps what it had before")
	w.dashboard("You denied it shop. It has to ask you for any new access there. What it already had stays")
	w.get(had, "/orders").Want(http.StatusOK)
	w.agent.Poll(laidInStore).Refused(http.StatusBadRequest, "access_denied", "no longer covers")

	w.page(w.ask("orders:read", "")).Expect(http.StatusOK, "Approving lifts your earlier denial of shop").Submit("decision=approve")
	w.get(w.silently("orders:read", ""), "/orders").Want(http.StatusOK)
}
