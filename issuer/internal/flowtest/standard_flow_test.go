package flowtest

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

func TestMetadataIsAtAllThreeSpellings(t *testing.T) {
	for _, path := range []string{"", "/", "/auth"} {
		f := startStandard(t, func(c *issuer.Config) { c.URL = path })
		origin, below := strings.TrimSuffix(f.URL, path), strings.TrimSuffix(path, "/")+"/standard"
		for _, at := range []string{"/.well-known/oauth-authorization-server" + below, "/.well-known/openid-configuration" + below, below + "/.well-known/openid-configuration"} {
			var m web.Metadata
			f.Get(origin + at).Want(http.StatusOK).Decode(&m)
			if m.Issuer != origin+below || !m.ClientDocuments || m.RequirePAR || m.PAREndpoint+m.CIBAEndpoint+m.UserinfoEndpoint != "" || m.JWKSURI != f.Metadata.JWKSURI ||
				!slices.Equal(m.GrantTypes, []string{"authorization_code", "refresh_token", "client_credentials"}) ||
				!slices.Equal(m.Scopes, []string{"admin", "read", "offline_access"}) {
				t.Errorf("%s: %+v", at, m)
			}
		}
		if !f.Metadata.RequirePAR || f.Metadata.ClientDocuments || f.Metadata.RegistrationEndpoint != "" || !f.active(f.register(localApp).login().AccessToken) {
			t.Errorf("%q: own metadata %+v", path, f.Metadata)
		}
		f.Get(f.standard + "/.well-known/agent-configuration").Want(http.StatusNotFound)
	}
}

func TestTheLeastRequestGetsABearerTokenForAnAgent(t *testing.T) {
	f := startStandard(t)
	a := f.register(localApp)
	page := f.Browser().Open(a.url())
	if f.Rows("authorization_requests")+f.Rows("clients") != 0 {
		t.Error("a stranger had something stored")
	}
	back := page.SignIn("alice").Expect(http.StatusOK, "Allow Editor", "127.0.0.1", "its own claim", "keeps this access when you sign out").Submit("decision=approve")
	if query := back.Location.Query(); query.Has("state") || query.Get("iss") != f.standard {
		t.Errorf("sent back to %v", back.Location)
	}
	got := a.redeem(back.Code()).Tokens()
	c, other := f.Claims(got.AccessToken), f.Claims(a.login().AccessToken)
	own := f.Claims(f.Client("strict", clientSecret).Login(f.alice, "scope", "read", "resource", filesURI).AccessToken)
	if got.TokenType != "Bearer" || got.RefreshToken == "" || got.IDToken != "" || c.Confirmation != nil || c.Issuer != f.standard || c.OwnIssuer != f.URL ||
		c.Subject != own.Subject || c.Scope.String() != "read admin" || c.Delegation.Depth != 0 || c.Actor.Subject == other.Actor.Subject || c.Agent != nil {
		t.Errorf("got %+v with %+v", got, c)
	}
	if tier := f.app("files", clientSecret).post("/introspect", "token", got.AccessToken).Introspection().AgentSession.AttestationTier; tier != "standard" {
		t.Errorf("the tier is %q", tier)
	}
}

func TestScopesAreTakenAsClientsSendThem(t *testing.T) {
	f := startStandard(t)
	a := f.register(`{"redirect_uris":["` + callback + `"],"scope":"read"}`)
	for asked, want := range map[string]string{
		"admin": "admin", "read offline_access": "read", "openid email profile": "read admin", "mcp": "read admin",
		"read proof:age identity.name agent:introspect": "read",
	} {
		got := a.login("scope", asked, "prompt", "consent", "resource", filesURI+"/mcp")
		if again := a.refresh(got.RefreshToken, "scope", asked).Tokens(); got.Scope.String() != want || again.Scope.String() != want {
			t.Errorf("%q: got %q and then %q, want %q", asked, got.Scope, again.Scope, want)
		}
	}
	a.refresh(a.login("scope", "read").RefreshToken, "scope", "admin").Refused(http.StatusBadRequest, "invalid_scope", "not granted")
	for _, scope := range []string{"proof:age", "identity.name", "agent:introspect", "agent:host.register"} {
		wantSentBack(t, a.open("scope", scope), "invalid_scope")
		wantSentBack(t, f.app("both", "").open("scope", scope), "invalid_scope")
	}
	f.narrow(&issuer.StandardClients{Scopes: []string{"read"}})
	wantSentBack(t, a.open("scope", "admin"), "invalid_scope")
	if got := a.login("scope", "read admin").Scope.String(); got != "read" {
		t.Errorf("got %q", got)
	}
}

func TestTheResourceMustBeOneAPI(t *testing.T) {
	f := startStandard(t, func(c *issuer.Config) {
		c.Resources = append(c.Resources, issuer.Resource{ID: "mail", URI: "https://mail.example"})
	})
	a := f.register(localApp)
	a.open().Expect(http.StatusBadRequest, "did not say which API")
	a.login("resource", "https://mail.example/")
	wantSentBack(t, a.open("resource", f.URL), "invalid_target")
	wantSentBack(t, a.open("audience", a.ID), "invalid_target")
	f.narrow(&issuer.StandardClients{Resources: []string{"files"}})
	wantSentBack(t, a.open("resource", "https://mail.example"), "invalid_target")
	a.login()
}

func TestMistakesLeadToNoStrangersSite(t *testing.T) {
	f := startStandard(t)
	const site = "https://app.example/back"
	a := f.register(`{"redirect_uris":["` + callback + `","` + site + `"]}`)
	for code, pairs := range map[string][]string{
		"invalid_request": {"code_challenge_method", "plain"}, "unsupported_response_type": {"response_type", "token"}, "consent_required": {"prompt", "none"},
	} {
		wantSentBack(t, a.open(pairs...), code)
		a.open(append(pairs, "redirect_uri", site)...).Expect(http.StatusBadRequest)
	}
	wantSentBack(t, f.Browser().Open(a.url("prompt", "none")), "login_required")
	wantSentBack(t, a.open().Submit("decision=deny"), "access_denied")
	a.open("redirect_uri", "http://127.0.0.1/other").Expect(http.StatusBadRequest, "redirect_uri")
	a.open("redirect_uri", site, "acr_values", "unmet").Expect(http.StatusOK, "Your answer goes to app.example")
	f.app("app~e30", "").open().Expect(http.StatusBadRequest, "not known here")
}

func TestAFreshSignInIsDemandedOnce(t *testing.T) {
	f := startStandard(t)
	a := f.register(localApp)
	for _, pairs := range [][]string{{"prompt", "login"}, {"max_age", "0"}} {
		f.Advance(time.Minute)
		f.Browser().Open(a.url(pairs...)).SignIn("alice").Submit("decision=approve").Code()
		a.open(pairs...).SignIn("alice").Submit("decision=approve").Code()
	}
}

func TestAProofBindsTheTokens(t *testing.T) {
	f := startStandard(t)
	keyless := f.register(localApp)
	a := keyless
	a.Key = issuertest.NewKey(t)
	got := a.login()
	if got.TokenType != "DPoP" || f.Claims(got.AccessToken).Confirmation.JKT == "" {
		t.Errorf("got %+v", got)
	}
	keyless.refresh(got.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "another key")
	a.refresh(got.RefreshToken).Tokens()
	keyless.redeem(a.code("dpop_jkt", f.Claims(got.AccessToken).Confirmation.JKT)).Refused(http.StatusBadRequest, "invalid_grant", "another key")
	if later := a.refresh(keyless.login().RefreshToken).Tokens(); later.TokenType != "DPoP" {
		t.Errorf("got %+v", later)
	}
}

func TestNeitherIdentifierTakesTheOthers(t *testing.T) {
	f := startStandard(t)
	own := f.Client("both", clientSecret)
	both := app{own, f}
	ownTokens, stock := own.Login(f.alice, "scope", "read", "resource", filesURI), both.login()

	pushed := own.Push("scope", "read", "resource", filesURI)
	f.alice.Open(strings.Replace(pushed.URL, "/authorize", "/standard/authorize", 1)).Expect(http.StatusBadRequest, "expired")
	both.post("/token", "grant_type", policy.GrantAuthorizationCode, "code", pushed.Approve(f.alice), "code_verifier", pushed.Verifier).Refused(http.StatusBadRequest, "invalid_grant", "unknown")
	own.Post(f.Metadata.TokenEndpoint, redemption(both.code())).Refused(http.StatusBadRequest, "invalid_grant", "unknown")
	both.refresh(ownTokens.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "unknown")
	own.Token(policy.GrantRefreshToken, "refresh_token", stock.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "unknown")
	own.Exchange(stock.AccessToken).
		Refused(http.StatusBadRequest, "invalid_request", "unknown")
	both.post("/token", "grant_type", policy.GrantTokenExchange).Refused(http.StatusBadRequest, "unsupported_grant_type", "")
	own.Userinfo(stock.AccessToken).Refused(http.StatusUnauthorized, "invalid_token", "unknown")
	for _, token := range []string{stock.AccessToken, stock.RefreshToken} {
		own.Post(f.Metadata.RevocationEndpoint, issuertest.Form("token", token)).Want(http.StatusOK)
		if own.Post(f.Metadata.IntrospectionEndpoint, issuertest.Form("token", token)).Introspection().Active {
			t.Error("the issuer's own URL knows a token of /standard")
		}
	}
	both.post("/revoke", "token", ownTokens.RefreshToken).Want(http.StatusOK)
	if !f.active(stock.AccessToken) || f.Active(stock.AccessToken) || f.active(ownTokens.AccessToken) || !f.Active(ownTokens.AccessToken) {
		t.Error("each token must be active at its own identifier alone")
	}

	f.app("strict", clientSecret).open().Expect(http.StatusBadRequest, "not known here")
	f.app("strict", clientSecret).post("/token", "grant_type", policy.GrantClientCredentials).Refused(http.StatusUnauthorized, "invalid_client", "")
	f.app("files", clientSecret).post("/token", "grant_type", policy.GrantClientCredentials).Refused(http.StatusBadRequest, "unauthorized_client", "")
	stranger := f.register(localApp)
	stranger.login()
	stranger.Post(f.Metadata.PAREndpoint, stranger.PushForm(verifier)).Refused(http.StatusUnauthorized, "invalid_client", "")

	// Even a client of both must push its request and prove a key at the issuer's own URL.
	f.alice.Open(strings.Replace(both.url(), "/standard", "", 1)).Expect(http.StatusBadRequest, "pushed authorization request")
	f.app("both", clientSecret).Token(policy.GrantClientCredentials).Refused(http.StatusBadRequest, "invalid_dpop_proof", "")
}

func TestConsentAtOneIdentifierIsNoneAtTheOther(t *testing.T) {
	f := startStandard(t)
	own := f.Client("both", clientSecret)
	both := app{own, f}
	both.login("scope", "read")
	f.alice.Open(own.Push("scope", "read", "resource", filesURI).URL).Expect(http.StatusOK, "Allow").Submit("decision=approve").Code()
	both.open("scope", "read").Expect(http.StatusOK, "Allow")
}

func TestClientCredentialsAreForConfiguredClientsAndAPIs(t *testing.T) {
	f := startStandard(t)
	both := f.app("both", clientSecret)
	got := both.post("/token", "grant_type", policy.GrantClientCredentials).Tokens()
	if c := f.Claims(got.AccessToken); got.TokenType != "Bearer" || c.Subject != "both" || c.Actor != nil || c.Scope.String() != "read" || !f.active(got.AccessToken) {
		t.Errorf("got %+v with %+v", got, c)
	}
	both.post("/token", "grant_type", policy.GrantClientCredentials, "scope", "agent:introspect").Refused(http.StatusBadRequest, "invalid_target", "")
	f.register(`{"redirect_uris":["`+callback+`"],"grant_types":["client_credentials"],"token_endpoint_auth_method":"client_secret_basic"}`).
		post("/token", "grant_type", policy.GrantClientCredentials).Refused(http.StatusBadRequest, "unauthorized_client", "")
}

func TestAnAgentLastsWhileItRefreshes(t *testing.T) {
	f := startStandard(t)
	a := f.register(localApp)
	got := a.login()
	actor := f.Claims(got.AccessToken).Actor.Subject
	f.alice.Open("/logout").Expect(http.StatusOK, "stay connected")
	f.alice.SignOut()
	for range 3 {
		if !f.active(got.AccessToken) || f.Claims(got.AccessToken).Actor.Subject != actor {
			t.Fatal("the agent has ended")
		}
		f.Advance(tokens.RefreshIdle - time.Hour)
		got = a.refresh(got.RefreshToken).Tokens()
	}
	f.SignIn("alice").Open("/dashboard").Expect(http.StatusOK, "Signed in from 127.0.0.1")
	f.Advance(tokens.RefreshIdle)
	a.refresh(got.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "")
	f.SignIn("alice").Open("/dashboard").Expect(http.StatusOK, "No agents yet")
}

func TestStoppingEndsOneAgentAndTheNextIsAskedFor(t *testing.T) {
	f := startStandard(t)
	const site = "https://app.example/back"
	a := f.register(`{"redirect_uris":["` + site + `"],"token_endpoint_auth_method":"client_secret_post"}`)
	older := a.login("redirect_uri", site)
	f.Advance(time.Second)
	newer := a.login("redirect_uri", site)
	stop := f.alice.Open("/dashboard").Expect(http.StatusOK, "Name not checked", "Use the API as you (files)").Form("Stop app.example")
	foreign := f.SignIn("bob").Open("/logout").Form("decision=approve", "id", stop.Get("id"))
	foreign.Action = stop.Action
	foreign.Submit().Expect(http.StatusNotFound)
	stop.Submit().Expect(http.StatusOK, "The agent is stopped")
	if f.active(newer.AccessToken) || !f.active(older.AccessToken) || f.Rows("refresh_tokens") != 1 {
		t.Error("want the newer agent stopped, and it alone")
	}
	a.refresh(newer.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "")
	a.open("redirect_uri", site).Expect(http.StatusOK, "Allow Unnamed app")
}

func TestTheAgentEndsWithItsGrant(t *testing.T) {
	for name, end := range map[string]func(*standardFixture, app, tokens.Response, string){
		"revocation": func(_ *standardFixture, a app, got tokens.Response, _ string) {
			a.post("/revoke", "token", got.RefreshToken).Want(http.StatusOK)
		},
		"a reused code": func(_ *standardFixture, a app, _ tokens.Response, code string) {
			a.redeem(code).Want(http.StatusBadRequest)
		},
		"a reused refresh token": func(f *standardFixture, a app, got tokens.Response, _ string) {
			a.refresh(got.RefreshToken).Tokens()
			f.Advance(tokens.RefreshGrace)
			a.refresh(got.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "used already")
		},
		"withdrawal": func(f *standardFixture, _ app, _ tokens.Response, _ string) {
			f.alice.Open("/dashboard").Submit("Withdraw access from Editor")
		},
		"the client's removal": func(f *standardFixture, a app, _ tokens.Response, _ string) {
			f.Admin(http.MethodDelete, "/clients/"+a.ID, "").Want(http.StatusNoContent)
		},
		"a stop of its session": func(f *standardFixture, _ app, _ tokens.Response, _ string) {
			var id string
			if err := f.DB.QueryRow(f.T.Context(), `SELECT id FROM agent_sessions`).Scan(&id); err != nil {
				f.T.Fatal(err)
			}
			stop := f.alice.Open("/dashboard").Form("Stop 127.0.0.1", "id", id)
			stop.Action = f.URL + "/dashboard/stop"
			stop.Submit().Expect(http.StatusOK)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := startStandard(t)
			a := f.register(localApp)
			code := a.code()
			got := a.redeem(code).Tokens()
			if end(f, a, got, code); f.active(got.AccessToken) {
				t.Error("the token is still active")
			}
			f.alice.Open("/dashboard").Expect(http.StatusOK, "No agents yet", "You have not given any app access")
		})
	}
}

func TestAnAppThatCannotRefreshIsListedWhileItsTokenLasts(t *testing.T) {
	f := startStandard(t, func(cfg *issuer.Config) { cfg.Clients[1].GrantTypes = []string{policy.GrantAuthorizationCode} })
	got := f.app("both", clientSecret).login()
	if got.RefreshToken != "" || !f.active(got.AccessToken) {
		t.Fatal("want an access token alone")
	}
	f.alice.Open("/dashboard").Expect(http.StatusOK, "Use the API as you").Submit("Withdraw access from both")
	if f.active(got.AccessToken) {
		t.Error("the token outlasts the withdrawal")
	}
}
