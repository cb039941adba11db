package gatetest

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func machines(cfg *issuer.Config) {
	cfg.StandardClients = &issuer.StandardClients{}
	for _, id := range []string{"nightly", "weekly", "unnamed"} {
		c := issuer.Client{ID: id, Secret: issuertest.AppSecret}
		c.Standard, c.Scopes, c.DetailTypes = true, []string{"orders:read", "purchase"}, []string{"purchase"}
		c.GrantTypes = []string{"client_credentials", "token_exchange"}
		cfg.Clients = append(cfg.Clients, c)
	}
}

// buyAlone has a client ask for itself, at the identifier with that path.
func (w *limitsWorld) buyAlone(client, path, details string) *issuertest.Response {
	return w.Client(client, issuertest.AppSecret).Post(w.URL+path+"/token",
		issuertest.Form("grant_type", "client_credentials", "resource", w.shop.URL, "scope", "purchase", "authorization_details", details))
}

func TestAClientActingForItselfIsHeldToThePoliciesThatNameIt(t *testing.T) {
	w := startLimits(t, embedded, machines, policies(
		issuer.HostPolicy{Capability: "purchase", DailyAmount: "1 USD"},
		issuer.HostPolicy{Capability: "purchase", Clients: []string{"nightly"}, Groups: []string{"managers"}},
		issuer.HostPolicy{Capability: "purchase", Clients: []string{"nightly", "weekly"}, DailyAmount: "100 USD"}))
	refused := func(path, details, why string) {
		t.Helper()
		w.buyAlone("nightly", path, details).Refused(http.StatusBadRequest, "invalid_authorization_details", why)
	}
	// Capabilities that need a person are no way around it.
	w.reload(func(cfg *issuer.Config) { cfg.Capabilities[0].Approval, cfg.Capabilities[0].Fallback = "session", "" })
	for _, path := range []string{"", "/standard"} {
		refused(path, issuertest.Purchase("9000"), "daily limit of 100.00 USD")
		refused(path, several(issuertest.Purchase("60"), issuertest.Purchase("60")), "daily limit of 100.00 USD")
		refused(path, inEuros(issuertest.Purchase("1")), "Only amounts in USD")
		refused(path, `[{"type":"purchase","locations":["shop","bank"],"amount":{"value":"1","currency":"USD"}}]`, "more than one place")
		w.buyAlone("nightly", path, "").Refused(http.StatusBadRequest, "invalid_scope", "no details")
		w.buyAlone("nightly", path, issuertest.Purchase("50")).Want(http.StatusOK)
		w.buyAlone("unnamed", path, issuertest.Purchase("9000")).Want(http.StatusOK)
	}
	refused("", issuertest.Purchase("0.01"), "daily limit of 100.00 USD")
	w.Client("nightly", issuertest.AppSecret).Token("client_credentials", "resource", w.shop.URL, "scope", "orders:read").Want(http.StatusOK)

	var passed atomic.Int32
	var racers sync.WaitGroup
	for range 8 {
		racers.Go(func() {
			if w.buyAlone("weekly", "", issuertest.Purchase("30")).Status == http.StatusOK {
				passed.Add(1)
			}
		})
	}
	if racers.Wait(); passed.Load() != 3 {
		t.Errorf("%d purchases of 30 passed under 100", passed.Load())
	}

	w.Advance(24*time.Hour + time.Second)
	token := w.buyAlone("nightly", "", issuertest.Purchase("100")).Tokens().AccessToken
	stood := w.Active(token)
	w.reload(policies(issuer.HostPolicy{Capability: "purchase", Clients: []string{"nightly"}, DailyAmount: "10 USD"}))
	if !stood || w.Active(token) {
		t.Errorf("its token was active under its policy: %t, and under a tighter one: %t", stood, w.Active(token))
	}
}

func TestAClientsCountedTokenPassesOnceHoweverItIsExchanged(t *testing.T) {
	w := startLimits(t, embedded, machines, policies(issuer.HostPolicy{Capability: "look_up", Clients: []string{"nightly"}, DailyCount: 1}))
	c := w.Client("nightly", issuertest.AppSecret)
	ask := func() *issuertest.Response {
		return c.Token("client_credentials", "resource", w.shop.URL, "scope", "orders:read")
	}
	get := func(token string) *issuertest.Response {
		return c.Call(w.NewRequest(http.MethodGet, w.shop.URL+"/orders", "", ""), token)
	}
	token := ask().Tokens().AccessToken
	get(token).Want(http.StatusOK)
	child := c.Exchange(token, "audience", "shop").Tokens().AccessToken
	for _, used := range []string{token, child} {
		get(used).Refused(http.StatusUnauthorized, "invalid_token", "used up")
	}
	ask().Refused(http.StatusBadRequest, "invalid_scope", "daily limit of 1")
}

func TestAPolicyIsOnlyForItsClientsAndGroups(t *testing.T) {
	w := startLimits(t, embedded, policies(
		issuer.HostPolicy{Capability: "purchase", Clients: []string{"app"}},
		issuer.HostPolicy{Capability: "look_up", Clients: []string{"assistant"}, Groups: []string{"other", "staff"}}))
	promised := func(want int) {
		t.Helper()
		c := w.Client("assistant", "")
		consent := w.alice.Open(c.Push("prompt", "consent").URL).Expect(http.StatusOK, "without asking")
		if count(consent, lookUp) != want || count(consent, buy) != 0 {
			t.Errorf("the consent page says: %s", consent.Text())
		}
		if page := w.dashboard(); min(count(page, lookUp), 1) != want || count(page, buy) != 0 {
			t.Errorf("the dashboard says: %s", page.Text())
		}
	}
	promised(0)
	w.Admin(http.MethodPut, "/users/alice/groups?group=staff", "").Want(http.StatusNoContent)
	promised(1)
	token, inStore := w.silently("orders:read", ""), w.ask("orders:read", "")
	w.get(token, "/orders").Want(http.StatusOK)
	w.isAsked("purchase", issuertest.Purchase("1"), "no standing permission")

	w.Admin(http.MethodDelete, "/users/alice/groups?group=staff", "").Want(http.StatusNoContent)
	w.get(token, "/orders").Refused(http.StatusUnauthorized, "invalid_token", "")
	w.agent.Poll(inStore).Refused(http.StatusBadRequest, "access_denied", "no longer covers")
	w.isAsked("orders:read", "", "no standing permission")
}
