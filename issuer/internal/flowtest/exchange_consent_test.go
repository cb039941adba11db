package flowtest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/proof/release"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// stranger opens registration, and registers a public client that may exchange.
func (w exchangeWorld) stranger(agent bool) issuertest.Client {
	w.T.Helper()
	w.Reconfigure(func(cfg *issuer.Config) { cfg.Registration = &issuer.Registration{Open: true, Agent: agent} })
	var answer struct {
		ID string `json:"client_id"`
	}
	w.Do(w.NewRequest(http.MethodPost, w.URL+"/register", "application/json", `{"redirect_uris":["`+issuertest.RedirectURI+`"],
		"token_endpoint_auth_method":"none","id_token_signed_response_alg":"EdDSA","grant_types":["authorization_code","ciba","token_exchange"]}`)).
		Want(http.StatusCreated).Decode(&answer)
	return w.Client(answer.ID, "")
}

// signInWorld lets the configured clients run the code flow.
func signInWorld(t *testing.T) (exchangeWorld, *issuertest.Browser) {
	t.Parallel()
	w := newExchangeWorld(t)
	w.Reconfigure(func(cfg *issuer.Config) {
		for i := range 3 {
			cfg.Clients[i].RedirectURIs = []string{issuertest.RedirectURI}
		}
	})
	return w, w.SignIn("alice")
}

func TestASelfRegisteredAppReachesOnlyWhatItWasAllowed(t *testing.T) {
	w, alice := signInWorld(t)
	for _, agent := range []bool{false, true} {
		app := w.stranger(agent)
		login := app.Login(alice, "scope", "openid proof:sybil read").AccessToken
		for _, audience := range []string{"shop", "bank", "assistant"} {
			app.Exchange(login, "audience", audience).Refused(bad, "invalid_target", "has not allowed")
		}
		app.Login(alice, "resource", "https://bank.test", "scope", "read")
		app.Exchange(login, "audience", "bank").Want(http.StatusOK)
		app.Exchange(login, "audience", "shop").Refused(bad, "invalid_target", "has not allowed")

		// The consent was for the app's key, as any program could use its ID.
		imitator := w.Client(app.ID, "")
		imitator.Exchange(imitator.Login(alice).AccessToken, "audience", "bank").Refused(bad, "invalid_target", "has not allowed")
	}
}

func TestASelfRegisteredAgentReachesWhatItsConsentPageNamed(t *testing.T) {
	w, alice := signInWorld(t)
	app := w.stranger(true)
	alice.Open(app.Push().URL).Expect(http.StatusOK, "can reach assistant , bank , helper , shop .")
	agent := app.LoginAgent(alice)
	approved := agent.Poll(agent.Ask("scope", "openid proof:age").AuthReqID()).Tokens().AccessToken
	app.Exchange(approved, "audience", "shop").Want(http.StatusOK)
}

func TestADenialHolds(t *testing.T) {
	w, alice := signInWorld(t)
	app, atShop := w.client("plain"), []string{"resource", "https://shop.test", "scope", "openid read"}
	forBank := app.Login(alice, "resource", "https://bank.test", "scope", "read").AccessToken
	app.Exchange(forBank, "audience", "shop").Want(http.StatusOK)

	alice.Open(app.Push(atShop...).URL).Submit("decision=deny")
	app.Exchange(forBank, "audience", "shop").Refused(bad, "invalid_target", "has denied")
	// Nor by way of the client itself, or of another client.
	app.Exchange(app.Exchange(forBank, "audience", w.URL).Tokens().AccessToken, "audience", "shop").Refused(bad, "invalid_target", "has denied")
	helper := w.client("helper")
	handed := helper.Exchange(forBank, release.Parameter, w.release(app, w.terms(forBank, helper))).Tokens().AccessToken
	helper.Exchange(handed, "audience", "shop").Refused(bad, "invalid_target", "has denied")
	alice.Open("/dashboard").Expect(http.StatusOK, "You denied it shop")

	form := alice.Open(app.Push(atShop...).URL).Form("decision=approve")
	form.Del("scope")
	form.Submit().Code()
	app.Exchange(forBank, "audience", "shop", "scope", "read").Refused(bad, "invalid_scope", "has not allowed scope read")
	if got := app.Exchange(forBank, "audience", "shop").Tokens().Scope; len(got) > 0 {
		t.Errorf("the unticked scope came by default: %v", got)
	}

	app.Login(alice, atShop...)
	alice.Open(app.Push(append(atShop, "prompt", "consent")...).URL).Submit("decision=deny")
	app.Exchange(forBank, "audience", "shop", "scope", "read").Want(http.StatusOK)
}

func TestAnAgentAsksAgainWhereItWasDenied(t *testing.T) {
	w, alice := signInWorld(t)
	app := w.client("assistant")
	agent := app.LoginAgent(alice)
	ask := func(scope, audience string) string {
		return agent.Ask("scope", scope, "audience", audience).AuthReqID()
	}
	forBank := agent.Poll(ask("openid proof:sybil", "bank")).Tokens().AccessToken

	alice.Open("/approve/" + ask("openid read", "shop")).Submit("decision=deny")
	app.Exchange(forBank, "audience", "shop").Refused(bad, "invalid_target", "has denied")
	again := ask("openid proof:sybil", "shop")
	agent.Poll(again).Refused(bad, "authorization_pending", "")

	alice.Open("/approve/"+again).Expect(http.StatusOK, "You have denied this app").Submit("decision=approve")
	app.Exchange(agent.Poll(again).Tokens().AccessToken, "audience", "shop").Want(http.StatusOK)
	agent.Poll(ask("openid proof:sybil", "shop")).Want(http.StatusOK)
}

func TestTheConsentPageNamesEveryAPIThatATokenReaches(t *testing.T) {
	w, alice := signInWorld(t)
	w.Reconfigure(func(cfg *issuer.Config) {
		cfg.Resources = append(cfg.Resources, issuer.Resource{ID: "mail"})
		cfg.Clients[2].Resources, cfg.Clients[3].Resources = []string{"shop"}, []string{"bank"}
	})
	app, shop, helper := w.client("plain"), w.client("shop"), w.client("helper")
	alice.Open(app.Push("resource", "https://shop.test").URL).Expect(http.StatusOK, "to use shop", "can also reach bank .")
	token := app.Login(alice, "resource", "https://shop.test").AccessToken
	shop.Exchange(token, "audience", "bank").Want(http.StatusOK)
	helper.Exchange(token, "audience", "mail", release.Parameter, w.release(app, w.terms(token, helper))).Refused(bad, "invalid_target", "has not allowed")

	stranger := w.stranger(false)
	if said := alice.Open(stranger.Push().URL).Text(); strings.Contains(said, "reach") {
		t.Errorf("a sign-in alone says %q", said)
	}
	stranger.Login(alice, "audience", "mail", "resource", "")
	alice.Open(stranger.Push().URL).Expect(http.StatusOK, "can reach mail .")
}

func TestAPersonHasOneNullifierAtAnAPI(t *testing.T) {
	w, alice := signInWorld(t)
	w.Admin(http.MethodPut, "/users/alice/verification", `{"checks":{},"dedup_key":"passport-1"}`)
	app, other := w.client("assistant"), w.stranger(false)
	agent, login := app.LoginAgent(alice), app.Login(alice, "scope", "proof:sybil").AccessToken
	want := w.Claims(app.Exchange(login, "audience", "shop", "scope", "proof:sybil").Tokens().AccessToken).SybilNullifier
	for way, token := range map[string]string{
		"code flow":               app.Login(alice, "resource", "https://shop.test", "scope", "proof:sybil").AccessToken,
		"another app's code flow": other.Login(alice, "resource", "https://shop.test", "scope", "proof:sybil").AccessToken,
		"CIBA":                    agent.Poll(agent.Ask("scope", "openid proof:sybil", "audience", "shop").AuthReqID()).Tokens().AccessToken,
	} {
		if got := w.Claims(token).SybilNullifier; got != want || got == "" {
			t.Errorf("by %s the nullifier is %q, by exchange %q", way, got, want)
		}
	}
	own, others := w.Claims(login).SybilNullifier, w.Claims(other.Login(alice, "scope", "proof:sybil").AccessToken).SybilNullifier
	if own == want || own == others {
		t.Error("two parties share a nullifier")
	}
}

func TestDroppedClaimsStayDropped(t *testing.T) {
	w := newExchangeWorld(t)
	a, shop := w.approved("assistant", "alice"), w.client("shop")
	token := a.tokenFor("shop")
	for range 2 {
		token = shop.Exchange(token, "audience", "assistant").Tokens().AccessToken
		told := shop.Post(w.Metadata.IntrospectionEndpoint, issuertest.Form("token", token)).Introspection()
		if c := w.Claims(token); c.Agent != nil || c.Task != nil || c.Capabilities != nil || c.Oversight != nil || c.Audit != nil || !told.Active || told.Task != nil {
			t.Errorf("the API got %s, and was told %+v", w.Payload(token), told)
		}
	}
}

func TestTheDashboardShowsAnAppThatWasHandedAToken(t *testing.T) {
	w, alice := signInWorld(t)
	app, helper := w.client("plain"), w.client("helper")
	token := app.Login(alice, "resource", "https://shop.test", "scope", "read").AccessToken
	handed := helper.Exchange(token, release.Parameter, w.release(app, w.terms(token, helper))).Tokens().AccessToken
	if said := w.SignIn("bob").Open("/dashboard").Text(); strings.Contains(said, "helper") {
		t.Errorf("another person sees %q", said)
	}
	alice.Open("/dashboard").Submit("Withdraw access from helper")
	if w.Active(handed) || !w.Active(token) {
		t.Error("want the handed token ended, and the giver's kept")
	}
}

func TestBootstrapNeedsNoAudience(t *testing.T) {
	w := newExchangeWorld(t)
	c := w.client("assistant")
	c.NewHost(c.Exchange(w.login(c, "alice"), "scope", bootstrapScopes).Tokens().AccessToken)
}

func TestAPartyWithTwoSectorsKeepsBothAndIsWarnedOf(t *testing.T) {
	w := newExchangeWorld(t)
	names := func() (asAPI, asClient string) {
		return w.Claims(w.approved("assistant", "alice").tokenFor("shop")).Subject, w.Claims(w.login(w.client("shop"), "alice")).Subject
	}
	warnings := func() int { return w.Logs.FilterMessageSnippet("two names").Len() }
	asAPI, asClient := names()
	if asAPI != asClient || warnings() != 0 {
		t.Errorf("with one sector: %s and %s, and %d warnings", asAPI, asClient, warnings())
	}
	w.Reconfigure(func(cfg *issuer.Config) { cfg.Clients[3].SectorIdentifierURI = "https://shop.test/sector" })
	if api, client := names(); api != asAPI || client == asClient || warnings() != 1 {
		t.Errorf("with two: %s and %s, and %d warnings", api, client, warnings())
	}
}
