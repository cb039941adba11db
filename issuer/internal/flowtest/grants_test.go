package flowtest

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

const (
	machine    = "client_credentials"
	exactOrder = `{"type":"purchase","amount":{"value":"29.99","currency":"USD"},"n":9007199254740993}`
)

func grantsConfig() issuer.Config {
	cfg := issuer.Config{
		Resources: []issuer.Resource{
			{ID: "shop", URI: "https://shop.test", Scopes: []string{"read", "buy"}, Secret: "shop-secret", FirstParty: true},
			{ID: "bank", URI: "https://bank.test/api", Scopes: []string{"read", "pay"}, Secret: "bank-secret"},
		},
		Clients: []issuer.Client{
			{ID: "job", Secret: "job-secret", Policy: clients.Policy{Scopes: []string{"openid", "read", "pay"}}, Metadata: clients.Metadata{
				DetailTypes: []string{"purchase"}, IDTokenAlgorithm: "EdDSA",
			}},
			{ID: "narrow", Secret: "narrow-secret", Policy: clients.Policy{Scopes: []string{"read"}, Resources: []string{"shop"}}},
			{ID: "app", Policy: clients.Policy{Scopes: []string{"read"}}, Metadata: clients.Metadata{
				RedirectURIs: []string{"https://app.test/cb"}, GrantTypes: []string{"authorization_code", "refresh_token"},
			}},
			{ID: "site", Secret: "site-secret", Metadata: clients.Metadata{
				RedirectURIs: []string{"https://site.test/cb"}, GrantTypes: []string{"authorization_code", "refresh_token"},
			}},
		},
	}
	cfg.Users = issuertest.Users("alice")
	return cfg
}

func TestClientCredentialsGiveABoundTokenForTheResource(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	job := i.Client("job", "job-secret")
	answer := job.Token(machine, "resource", "https://shop.test", "scope", "read", "authorization_details", "["+exactOrder+"]")
	got := answer.Tokens()
	if got.TokenType != "DPoP" || got.ExpiresIn != 600 || got.RefreshToken != "" || answer.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("response %s, headers %v", answer.Body, answer.Header)
	}
	jws, _ := jose.Parse(got.AccessToken)
	if jws.Header.Algorithm != "EdDSA" || jws.Header.Type != "at+jwt" {
		t.Errorf("header %+v", jws.Header)
	}
	c := i.Claims(got.AccessToken)
	if c.Issuer != i.URL || c.Subject != "job" || c.ClientID != "job" || !slices.Equal(c.Audience, []string{"shop"}) || c.Scope.String() != "read" ||
		c.Confirmation.JKT != job.Key.Public().Thumbprint() || c.GrantID == "" || c.ID == "" || c.Actor != nil {
		t.Errorf("claims %s", i.Payload(got.AccessToken))
	}
	if len(c.Details) != 1 || string(c.Details[0]) != exactOrder || string(got.Details[0]) != exactOrder {
		t.Errorf("details %s in the token, %s in the response", c.Details, got.Details)
	}
}

func TestAudienceAndScopeFollowFromTheRequest(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	for _, test := range []struct {
		client          string
		pairs           []string
		audience, scope string
	}{
		{"job", []string{"audience", "bank"}, "bank", "read pay"},
		{"job", []string{"resource", "HTTPS://Shop.Test:443/"}, "shop", "read"},
		{"job", []string{"resource", "https://bank.test/api/mcp?x=1", "scope", "pay  pay"}, "bank", "pay"},
		{"job", []string{"resource", "https://shop.test", "audience", "shop", "scope", ""}, "shop", "read"},
		{"narrow", nil, "shop", "read"},
		{"shop", []string{"scope", "agent:introspect"}, i.URL, "agent:introspect"},
		{"shop", []string{"resource", i.URL}, i.URL, "agent:introspect"},
	} {
		c := i.Claims(i.Client(test.client, test.client+"-secret").Token(machine, test.pairs...).Tokens().AccessToken)
		if c.Audience[0] != test.audience || c.Scope.String() != test.scope {
			t.Errorf("%s %q: aud %v, scope %q", test.client, test.pairs, c.Audience, c.Scope)
		}
	}
}

func TestTokenRequestRefusals(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	big := `[{"type":"purchase","note":"` + strings.Repeat("x", 12<<10) + `"}]`
	for _, test := range []struct {
		client, grant string
		pairs         []string
		code, reason  string
	}{
		{"job", "", nil, "invalid_request", "grant_type is missing"},
		{"job", "password", nil, "unsupported_grant_type", "password"},
		{"site", machine, nil, "unauthorized_client", "grant_types"},
		{"job", machine, nil, "invalid_target", "which API"},
		{"job", machine, []string{"resource", "https://other.test"}, "invalid_target", "not known"},
		{"job", machine, []string{"resource", "https://bank.test/apix"}, "invalid_target", "not known"},
		{"job", machine, []string{"resource", "https://bank.test/api/../x"}, "invalid_target", "not known"},
		{"job", machine, []string{"resource", "https://shop.test.evil.test"}, "invalid_target", "not known"},
		{"job", machine, []string{"resource", "https://shop.test/#x"}, "invalid_target", "not known"},
		{"job", machine, []string{"audience", "site"}, "invalid_target", "not known"},
		{"job", machine, []string{"audience", "shop", "audience", "bank"}, "invalid_target", "one resource"},
		{"narrow", machine, []string{"audience", "bank"}, "invalid_target", "may not ask"},
		{"job", machine, []string{"audience", "shop", "scope", "buy"}, "invalid_scope", "may not ask"},
		{"job", machine, []string{"audience", "shop", "scope", "pay"}, "invalid_scope", "does not know"},
		{"job", machine, []string{"audience", "shop", "scope", "openid"}, "invalid_scope", "person"},
		{"job", machine, []string{"audience", i.URL, "scope", "agent:host.register"}, "invalid_scope", "login token"},
		{"job", machine, []string{"scope", "agent:introspect"}, "invalid_scope", "may not ask"},
		{"shop", machine, []string{"audience", "bank", "scope", "agent:introspect"}, "invalid_scope", "issuer as resource"},
		{"job", machine, []string{"audience", "shop", "scope", "read", "scope", "read"}, "invalid_request", "repeated"},
		{"job", machine, []string{"audience", "shop\x00"}, "invalid_request", "UTF-8"},
		{"narrow", machine, []string{"authorization_details", "[" + exactOrder + "]"}, "invalid_authorization_details", "without a person"},
		{"job", machine, []string{"audience", "shop", "authorization_details", `[{"type":"refund"}]`}, "invalid_authorization_details", "refund"},
		{"job", machine, []string{"audience", "shop", "authorization_details", exactOrder}, "invalid_authorization_details", "array"},
		{"job", machine, []string{"audience", "shop", "authorization_details", `[{"type":"refund","type":"purchase"}]`}, "invalid_authorization_details", "repeated"},
		{"job", machine, []string{"audience", "shop", "authorization_details", big}, "invalid_request", "limit of 12288 bytes"},
	} {
		i.Client(test.client, test.client+"-secret").Token(test.grant, test.pairs...).Refused(http.StatusBadRequest, test.code, test.reason)
	}

	keyless := i.Client("job", "job-secret")
	keyless.Key = nil
	keyless.Token(machine, "audience", "shop").Refused(http.StatusBadRequest, "invalid_dpop_proof", "bound to a key")
	keyless.Token(machine, "x", strings.Repeat("x", 128<<10)).Refused(http.StatusRequestEntityTooLarge, "invalid_request", "131072 bytes")
	i.Do(i.NewRequest(http.MethodPost, i.Metadata.TokenEndpoint, "application/json", "{}")).Refused(http.StatusBadRequest, "invalid_request", "x-www-form-urlencoded")
	i.Get(i.Metadata.TokenEndpoint).Refused(http.StatusMethodNotAllowed, "invalid_request", "POST")
	early := i.Client("job", "job-secret").FormRequest(i.Metadata.TokenEndpoint, issuertest.Form("grant_type", machine, "audience", "shop"))
	early.Header.Set("Early-Data", "1")
	i.Do(early).Refused(http.StatusTooEarly, "invalid_request", "handshake")

	var stored int
	if err := i.DB.QueryRow(t.Context(), `SELECT (SELECT COUNT(*) FROM access_tokens) + (SELECT COUNT(*) FROM detail_owners)`).Scan(&stored); err != nil || stored != 0 {
		t.Errorf("refused requests left %d rows (%v)", stored, err)
	}
}

func TestACapabilityHoldsWithoutAPersonToo(t *testing.T) {
	scopes := clients.Policy{Scopes: []string{"read", "purchase"}}
	i := issuertest.Start(t, issuer.Config{
		Resources: []issuer.Resource{{ID: "shop", Scopes: scopes.Scopes}},
		Clients: []issuer.Client{
			{ID: "listed", Secret: "s", Policy: scopes, Metadata: clients.Metadata{DetailTypes: []string{"purchase", "sync"}}},
			{ID: "unlisted", Secret: "s", Policy: scopes},
		},
	})
	listed, unlisted := i.Client("listed", "s"), i.Client("unlisted", "s")
	if got := listed.Token(machine, "authorization_details", "["+exactOrder+`,{"type":"sync"}]`).Tokens(); got.Scope.String() != "read purchase" || len(got.Details) != 2 {
		t.Errorf("the listed client got %+v", got)
	}
	if got := unlisted.Token(machine).Tokens().Scope.String(); got != "read" {
		t.Errorf("the other got scope %q by default", got)
	}
	unlisted.Token(machine, "scope", "purchase").Refused(http.StatusBadRequest, "invalid_scope", "person's approval")
	for _, entry := range []string{strings.Replace(exactOrder, "29.99", "-5", 1), strings.Replace(exactOrder, `"n"`, `"merchant"`, 1)} {
		listed.Token(machine, "authorization_details", "["+entry+"]").Refused(http.StatusBadRequest, "invalid_authorization_details", "entry 1")
	}
}

func TestADatabaseOutageIs503(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	job := i.Client("job", "job-secret")
	token := job.Token(machine, "audience", "shop").Tokens().AccessToken
	for _, table := range []string{"access_tokens", "refresh_tokens", "clients"} {
		i.Exec(`ALTER TABLE ` + table + ` RENAME TO lost_` + table)
	}
	for _, answer := range []*issuertest.Response{
		job.Token(machine, "audience", "shop"),
		i.Client("stored", "secret").Token(machine),
		job.Post(i.Metadata.IntrospectionEndpoint, issuertest.Form("token", token)),
		job.Post(i.Metadata.RevocationEndpoint, issuertest.Form("token", token)),
	} {
		answer.Refused(http.StatusServiceUnavailable, "temporarily_unavailable", "try again")
	}
}

func introspect(c issuertest.Client, token string) *issuertest.Response {
	return c.Post(c.Issuer.Metadata.IntrospectionEndpoint, issuertest.Form("token", token))
}

func wantInactive(t *testing.T, why string, answer *issuertest.Response) {
	t.Helper()
	if body := string(answer.Want(http.StatusOK).Body); body != `{"active":false}` {
		t.Errorf("%s: got %s", why, body)
	}
}

func TestIntrospectionAnswersThoseWhomATokenConcerns(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	job, shop := i.Client("job", "job-secret"), i.Client("shop", "shop-secret")
	token := job.Token(machine, "audience", "shop", "authorization_details", "["+exactOrder+"]").Tokens().AccessToken
	for _, asker := range []issuertest.Client{job, shop} {
		a := introspect(asker, token).Introspection()
		if !a.Active || a.TokenType != "DPoP" || a.Confirmation.JKT != job.Key.Public().Thumbprint() || a.ClientID != "job" || len(a.Details) != 1 {
			t.Errorf("%s heard %+v", asker.ID, a)
		}
	}
	wantInactive(t, "a stranger asks", introspect(i.Client("narrow", "narrow-secret"), token))
	wantInactive(t, "nonsense", introspect(shop, "nonsense"))
	wantInactive(t, "a changed signature", introspect(shop, token[:len(token)-4]+"AAAA"))
	introspect(i.Client("app", ""), token).Refused(http.StatusUnauthorized, "invalid_client", "public client")
	introspect(i.Client("shop", "wrong"), token).Refused(http.StatusUnauthorized, "invalid_client", "credentials")
	introspect(shop, "").Refused(http.StatusBadRequest, "invalid_request", "token is missing")

	without := i.Config
	without.Clients = without.Clients[1:]
	must(t, i.Reload(without))
	wantInactive(t, "its client left the config", introspect(shop, token))
}

func TestATokenIsInactiveFromTheSecondItExpires(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	token := i.Client("job", "job-secret").Token(machine, "audience", "shop").Tokens().AccessToken
	i.Advance(10*time.Minute - time.Second)
	before := i.Active(token)
	i.Advance(time.Second)
	if !before || i.Active(token) {
		t.Errorf("active a second before exp: %v; at exp: %v", before, i.Active(token))
	}
}

func TestIntrospectionIsRelativeToWhoAsks(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	person := &tokens.Person{UserID: i.UserID("alice"), Nullifier: "for-app"}
	forShop := i.Client("app", "").Mint(tokens.Grant{Audience: "shop", Scope: []string{"proof:sybil"}, Person: person}).AccessToken
	forBank := i.Client("app", "").Mint(tokens.Grant{Audience: "bank", Person: person}).AccessToken

	shops := introspect(i.Client("shop", "shop-secret"), forShop).Introspection()
	if shops.Subject != i.Claims(forShop).Subject || shops.Username != "alice" || shops.SybilNullifier != "for-app" {
		t.Errorf("the first-party audience heard %+v", shops)
	}
	banks := introspect(i.Client("bank", "bank-secret"), forShop).Introspection()
	if banks.Subject != i.Claims(forBank).Subject || banks.Subject == shops.Subject || banks.Username != "" || banks.SybilNullifier != "" ||
		banks.Audience[0] != "shop" || banks.ClientID != "app" {
		t.Errorf("another API heard %+v", banks)
	}
	for token, want := range map[string]string{forShop: "alice", forBank: ""} {
		local, err := i.Server().Introspection().Introspect(t.Context(), token)
		if err != nil || local.Username != want || local.Subject != i.Claims(token).Subject {
			t.Errorf("in process: %+v, %v; want username %q", local, err, want)
		}
	}
}

func TestAgentIntrospectionTakesAClientCredentialsToken(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	job, shop := i.Client("job", "job-secret"), i.Client("shop", "shop-secret")
	subject := job.Token(machine, "audience", "shop").Tokens().AccessToken
	credential := shop.Token(machine, "scope", "agent:introspect").Tokens().AccessToken
	asForm := func() *http.Request {
		return i.NewRequest(http.MethodPost, i.URL+"/agent/introspect", issuertest.FormType, "token="+subject)
	}
	asJSON := i.NewRequest(http.MethodPost, i.URL+"/agent/introspect", "application/json", `{"token":"`+subject+`"}`)
	if !shop.Call(asForm(), credential).Introspection().Active || !shop.Call(asJSON, credential).Introspection().Active {
		t.Error("the token is not active")
	}

	anonymous := i.Do(asForm())
	anonymous.Refused(http.StatusUnauthorized, "unauthorized", "agent:introspect")
	if challenge := anonymous.Header.Get("WWW-Authenticate"); !strings.HasPrefix(challenge, "DPoP algs=") || strings.Contains(challenge, "error") {
		t.Errorf("challenge %q", challenge)
	}
	bearer := asForm()
	bearer.Header.Set("Authorization", "Bearer "+credential)
	i.Do(bearer).Refused(http.StatusUnauthorized, "invalid_token", "bound to a key")
	job.Call(asForm(), credential).Want(http.StatusUnauthorized)
	job.Call(asForm(), subject).Refused(http.StatusForbidden, "insufficient_scope", "agent:introspect")
	elsewhere := shop.Mint(tokens.Grant{Audience: "bank", Scope: []string{"agent:introspect"}}).AccessToken
	shop.Call(asForm(), elsewhere).Refused(http.StatusUnauthorized, "invalid_token", "not for the issuer")
	i.Advance(10 * time.Minute)
	shop.Call(asForm(), credential).Refused(http.StatusUnauthorized, "invalid_token", "expired")
}

func TestRevocation(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	job := i.Client("job", "job-secret")
	revoke := func(c issuertest.Client, token string) *issuertest.Response {
		return c.Post(i.Metadata.RevocationEndpoint, issuertest.Form("token", token, "token_type_hint", "anything"))
	}
	token := job.Token(machine, "audience", "shop").Tokens().AccessToken
	other := job.Token(machine, "audience", "shop").Tokens().AccessToken

	revoke(i.Client("narrow", "narrow-secret"), token).Refused(http.StatusBadRequest, "invalid_grant", "another client")
	revoke(job, "").Refused(http.StatusBadRequest, "invalid_request", "token is missing")
	revoke(job, "nonsense").Want(http.StatusOK)
	before, _ := i.DB.Epoch()
	if !i.Active(token) {
		t.Fatal("a refused revocation ended the token")
	}
	revoke(job, token).Want(http.StatusOK)
	revoke(job, token).Want(http.StatusOK)
	if after, _ := i.DB.Epoch(); i.Active(token) || !i.Active(other) || after == before {
		t.Errorf("revoked active: %v; other active: %v; epoch %d then %d", i.Active(token), i.Active(other), before, after)
	}
}

func TestARefreshTokenIsItsClientsBusinessAlone(t *testing.T) {
	i := issuertest.Start(t, grantsConfig())
	site := i.Client("site", "site-secret")
	issued := site.Mint(tokens.Grant{Audience: "shop", Details: []jsontext.Value{[]byte(exactOrder)}, Person: &tokens.Person{UserID: i.UserID("alice")}})
	if a := introspect(site, issued.RefreshToken).Introspection(); !a.Active || a.TokenType != "refresh_token" || a.Audience != nil {
		t.Errorf("its client heard %+v", a)
	}
	wantInactive(t, "an API asks", introspect(i.Client("shop", "shop-secret"), issued.RefreshToken))

	site.Post(i.Metadata.RevocationEndpoint, issuertest.Form("token", issued.RefreshToken)).Want(http.StatusOK)
	wantInactive(t, "revoked", introspect(site, issued.RefreshToken))
	wantInactive(t, "the access token of its grant", introspect(site, issued.AccessToken))
}
