package gatetest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
)

const standingOffer = "Allow requests like this"

func TestNoStandingGrantIsOfferedWhereTheGateWouldAskAgain(t *testing.T) {
	w := startAsk(t, askOptions{issuer: func(cfg *issuer.Config) {
		cfg.Capabilities = append(cfg.Capabilities, issuer.Capability{Name: "look_up", Scopes: []string{"orders:read"}, Approval: "none"})
	}})
	b := w.SignIn("alice")
	a := w.Client("assistant", "").LoginAgent(b)
	answer := func() string { return approve(b, "/approve/"+a.Ask("scope", "openid orders:read").AuthReqID()).Text() }
	if text := answer(); !strings.Contains(text, standingOffer) {
		t.Errorf("for the token alone, the page says %s", text)
	}
	w.agent(a.Host.Client, a.Host.Client.Login(b).AccessToken).post("/refunds", refund).Refused(http.StatusForbidden, "agent_required", "")
	if text := answer(); !strings.Contains(text, "Refund an order") || strings.Contains(text, standingOffer) {
		t.Errorf("under a bare ask, the page says %s", text)
	}
}

func TestNoStandingGrantIsOfferedForWhatAGroupApproves(t *testing.T) {
	w := startAsk(t, askOptions{
		rules: strings.Replace(askRules, `"/orders", "asks": [{}]`, `"/orders", "asks": [{}, {"group": "finance"}]`, 1),
		issuer: func(cfg *issuer.Config) {
			cfg.StandardClients, cfg.Capabilities[0].Fallback, cfg.Clients[0].Standard = &issuer.StandardClients{}, "session", true
		},
	})
	w.Admin(http.MethodPut, "/users/bob/groups?group=finance", "").Want(http.StatusNoContent)
	b := w.SignIn("alice")
	c := w.stock(b)
	page := c.pending("/orders", order("10"))
	b.Open(page).Submit("decision=approve")
	w.SignIn("bob").Open(page).Submit("decision=approve")
	c.post("/orders", order("10")).Want(http.StatusOK)
	if text := b.Open(page + "/standing?each=10&daily=10&count=1&period=1d").Expect(http.StatusOK).Text(); strings.Contains(text, "without asking") {
		t.Errorf("the page says %s", text)
	}
}
