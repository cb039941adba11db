package gatetest

import (
	"net/http"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func startStandard(t *testing.T, policies ...issuer.HostPolicy) (*askWorld, *issuertest.Browser) {
	w := startAsk(t, askOptions{issuer: func(cfg *issuer.Config) {
		cfg.StandardClients, cfg.HostPolicies = &issuer.StandardClients{}, append(cfg.HostPolicies, policies...)
		cfg.Capabilities[0].Fallback = "session"
		cfg.Clients[0].Standard = true
	}})
	return w, w.SignIn("alice")
}

// stock signs a browser's user in at /standard, on a consent page that says these phrases.
func (w *askWorld) stock(b *issuertest.Browser, phrases ...string) caller {
	c, verifier := issuertest.Client{Issuer: w.Issuer, ID: "assistant"}, secret.Random()
	query := c.PushForm(verifier, "client_id", c.ID, "resource", "", "scope", "orders:read")
	code := b.Open("/standard/authorize?"+query.Encode()).Expect(http.StatusOK, phrases...).Submit("decision=approve").Code()
	form := issuertest.Form("grant_type", "authorization_code", "code", code, "code_verifier", verifier)
	return caller{w: w, token: c.Post(w.URL+"/standard/token", form).Tokens().AccessToken}
}

func TestAStockClientIsAskedForUntilItIsStopped(t *testing.T) {
	w, b := startStandard(t)
	c := w.stock(b)
	c.pending("/orders", order("10")) // the shop's policy is for PACT's agents
	b.Open(c.pending("/refunds", refund)).Expect(http.StatusOK, "Assistant").Submit("Approve")
	c.post("/refunds", refund).Want(http.StatusOK)

	b.Open(c.pending("/refunds", refund)).Submit("Approve")
	b.Open("/dashboard").Submit("Stop 127.0.0.1").Expect(http.StatusOK, "Nothing needs your approval")
	c.post("/refunds", refund).Refused(http.StatusUnauthorized, "invalid_token", "not active")
	w.stock(b).pending("/refunds", refund)
	if got := w.delivered(1)[0].Get("Pact-Issuer"); got != w.URL {
		t.Errorf("Pact-Issuer is %q", got)
	}
}

func TestSigningOutLeavesAStockClientOnlyWhatNeedsNoApproval(t *testing.T) {
	w, b := startStandard(t, issuer.HostPolicy{Capability: "purchase", Tier: "standard"})
	c := w.stock(b, "without asking you")
	c.post("/orders", order("10")).Want(http.StatusOK)
	b.Open(c.pending("/refunds", refund)).Submit("Approve")
	b.SignOut()
	c.pending("/refunds", refund)
	c.pending("/orders", order("11"))
	c.post("/large", `{"total":1}`).Want(http.StatusOK)
	w.SignIn("alice")
	c.post("/orders", order("12")).Want(http.StatusOK)
}

func TestAStandingGrantIsForOneSignIn(t *testing.T) {
	w, b := startStandard(t)
	other, c := w.stock(b), w.stock(b)
	terms := b.Open(c.pending("/orders", order("10"))).Submit("Approve").Form("Review", "daily", "100", "count", "5", "period", "30d")
	b.Open(terms.Action + "?" + terms.Encode()).Submit("Allow")
	c.post("/orders", order("10")).Want(http.StatusOK)
	c.post("/orders", order("9")).Want(http.StatusOK)
	other.pending("/orders", order("8"))
}
