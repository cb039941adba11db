package flowtest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/proof/release"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// usualMetadata is the metadata of an ordinary client, without its braces.
const usualMetadata = `"redirect_uris":["` + issuertest.RedirectURI + `"],"id_token_signed_response_alg":"EdDSA"`

func startRegistration(t *testing.T, policy *issuer.Registration) *issuertest.Issuer {
	t.Helper()
	t.Parallel()
	cfg := issuer.Config{AllowPrivateFetch: true, Resources: []issuer.Resource{
		{ID: "shop", URI: "https://shop.test", Scopes: []string{"orders:read", "orders:write"}},
		{ID: "bank", URI: "https://bank.test"},
	}}
	cfg.Users, cfg.Registration = issuertest.Users("alice"), policy
	return issuertest.Start(t, cfg)
}

func postRegistration(i *issuertest.Issuer, members, authorization string) *issuertest.Response {
	i.T.Helper()
	r := i.NewRequest(http.MethodPost, i.URL+"/register", "application/json", "{"+members+"}")
	if authorization != "" {
		r.Header.Set("Authorization", authorization)
	}
	return i.Do(r)
}

type registered struct {
	ID            string `json:"client_id"`
	Secret        string `json:"client_secret"`
	SecretExpires *int   `json:"client_secret_expires_at"`
	Scope         string `json:"scope"`
	clients.Metadata
}

func register(i *issuertest.Issuer, members string) (got registered, c issuertest.Client) {
	i.T.Helper()
	postRegistration(i, members, "").Want(http.StatusCreated).Decode(&got)
	return got, i.Client(got.ID, got.Secret)
}

func tryPush(c issuertest.Client, pairs ...string) *issuertest.Response {
	return c.Post(c.Issuer.Metadata.PAREndpoint, c.PushForm(secret.Random(), pairs...))
}

func TestClosedByDefault(t *testing.T) {
	postRegistration(startRegistration(t, nil), usualMetadata, "").Want(http.StatusNotFound)
}

func TestInitialToken(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{InitialToken: "let-me-in", MaxClients: 1})
	for _, authorization := range []string{"", "Bearer", "Bearer wrong", "Basic let-me-in"} {
		postRegistration(i, usualMetadata, authorization).Refused(http.StatusUnauthorized, "invalid_token", "initial access token")
	}
	postRegistration(i, usualMetadata, "bearer let-me-in").Want(http.StatusCreated)
	postRegistration(i, usualMetadata, "Bearer let-me-in").Refused(http.StatusForbidden, "access_denied", "max_clients of 1")
}

func TestAnswerListsWhatWasGranted(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true})
	for _, members := range []string{
		``, `,"grant_types":["authorization_code"]`, `,"grant_types":["implicit","client_credentials","authorization_code"]`,
		`,"x_unknown":{"a":1},"client_id":"shop","client_secret":"mine","origin":"configured","spiffe_id":"spiffe://td/*"`,
	} {
		got, _ := register(i, usualMetadata+members)
		if !slices.Equal(got.GrantTypes, []string{"authorization_code"}) || got.AuthMethod != "client_secret_basic" || got.SubjectType != "pairwise" ||
			len(got.Secret) < 43 || got.SecretExpires == nil || got.ID == "shop" || got.SPIFFEID != "" || !strings.Contains(got.Scope, "orders:read") {
			t.Errorf("%s: got %+v", members, got)
		}
	}
	got, c := register(i, usualMetadata+`,"token_endpoint_auth_method":"none","client_name":"Your Bank\u202e","scope":"openid email agent:introspect verification:write"`)
	if got.Secret != "" || got.Scope != "openid" || i.Metadata.RegistrationEndpoint != i.URL+"/register" {
		t.Errorf("got %+v", got)
	}
	a := c.Push()
	a.Redeem(i.SignIn("alice").Open(a.URL).Expect(http.StatusOK, "Your Bank[U+202E]", "Its name is its own claim").Submit("decision=approve").Code()).Want(http.StatusOK)
}

func TestOperatorsCap(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{
		Open: true, Scopes: []string{"openid", "orders:read"}, Resources: []string{"shop"},
		GrantTypes: []string{"authorization_code", "client_credentials"}, IDTokenAlgorithms: []string{"EdDSA"},
	})
	got, c := register(i, `"redirect_uris":["`+issuertest.RedirectURI+`"],"scope":"openid orders:read orders:write","resources":["bank"],"grant_types":["authorization_code","client_credentials","ciba"]`)
	if got.Scope != "openid orders:read" || len(got.GrantTypes) != 2 || got.IDTokenAlgorithm != "EdDSA" {
		t.Errorf("got %+v", got)
	}
	tryPush(c, "resource", "https://shop.test", "scope", "orders:write").Refused(http.StatusBadRequest, "invalid_scope", "may not ask")
	tryPush(c, "resource", "https://bank.test").Refused(http.StatusBadRequest, "invalid_target", "may not ask")
	c.Token("client_credentials", "scope", "orders:read").Want(http.StatusOK)
	postRegistration(i, strings.Replace(usualMetadata, "EdDSA", "ML-DSA-65", 1), "").Refused(http.StatusBadRequest, "invalid_client_metadata", "expected one of: EdDSA")
}

func TestBadMetadata(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true})
	for _, members := range []string{``, `"redirect_uris":["javascript:alert(1)"]`, `"redirect_uris":["http://app.test/cb"]`, `"redirect_uris":["https://app.test/#x"]`} {
		postRegistration(i, members, "").Refused(http.StatusBadRequest, "invalid_redirect_uri", "redirect URI")
	}
	for members, reason := range map[string]string{
		`"grant_types":["client_credentials"]`:                  "grant_types",
		`"grant_types":"authorization_code"`:                    "not the JSON expected",
		`"client_name":"a","client_name":"b"`:                   "not the JSON expected",
		`"response_types":["token"]`:                            "response_types",
		`"token_endpoint_auth_method":"private_key_jwt"`:        "public keys",
		`"token_endpoint_auth_method":"attest_jwt_client_auth"`: "expected none",
		`"client_name":"` + strings.Repeat("x", 101) + `"`:      "100 characters",
		`"software_id":"` + strings.Repeat("x", 17000) + `"`:    "past the limit",
	} {
		postRegistration(i, usualMetadata+","+members, "").Refused(http.StatusBadRequest, "invalid_client_metadata", reason)
	}
	if n := i.Rows("clients"); n != 0 {
		t.Errorf("refusals stored %d clients", n)
	}
}

func TestSectorIdentifier(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true})
	var fetches atomic.Int32
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		if r.URL.Path == "/moved" {
			http.Redirect(w, r, "/ours", http.StatusFound)
			return
		}
		_, _ = io.WriteString(w, map[string]string{"/ours": `["` + issuertest.RedirectURI + `"]`, "/theirs": `["https://app.test/cb"]`, "/page": "<p>"}[r.URL.Path])
	}))
	defer host.Close()
	sector := func(path string) string { return `,"sector_identifier_uri":"` + host.URL + path + `"` }
	for path, reason := range map[string]string{"/theirs": "does not list", "/page": "must serve a JSON array", "/moved": "without a redirect"} {
		postRegistration(i, usualMetadata+sector(path), "").Refused(http.StatusBadRequest, "invalid_client_metadata", reason)
	}
	postRegistration(i, `"grant_types":["ciba"]`+sector("/ours"), "").Refused(http.StatusBadRequest, "invalid_client_metadata", "needs redirect_uris")

	b := i.SignIn("alice")
	subject := func(members string) string {
		_, c := register(i, usualMetadata+members)
		return i.Claims(c.Login(b).AccessToken).Subject
	}
	if shared := subject(sector("/ours")); shared != subject(sector("/ours")) || shared == subject("") {
		t.Error("want one sub within the sector, and another outside it")
	}

	cfg, before := i.Config, fetches.Load()
	cfg.AllowPrivateFetch = false
	must(t, i.Reload(cfg))
	postRegistration(i, usualMetadata+sector("/ours"), "").Refused(http.StatusBadRequest, "invalid_client_metadata", "sector_identifier_uri")
	if fetches.Load() != before {
		t.Error("the guard let a loopback address be fetched")
	}
}

func TestFloodIsThrottledAndDropsOnlyUnusedClients(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true, MaxClients: 3})
	_, used := register(i, usualMetadata)
	used.Login(i.SignIn("alice"))
	_, unused := register(i, usualMetadata)
	i.Advance(time.Minute)
	for range 120 {
		register(i, usualMetadata)
	}
	postRegistration(i, usualMetadata, "").Refused(http.StatusTooManyRequests, web.CodeTooMany, "registrations")
	tryPush(used).Want(http.StatusCreated)
	tryPush(unused).Refused(http.StatusUnauthorized, "invalid_client", "no such client")
	if n := i.Rows("clients"); n != 3 {
		t.Errorf("%d clients are stored", n)
	}
}

func TestAClientThatAPersonHasAllowedIsNotDropped(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true, MaxClients: 2})
	_, allowed := register(i, usualMetadata)
	allowed.Push().Approve(i.SignIn("alice")) // and never redeems the code
	i.Advance(time.Second)
	_, unused := register(i, usualMetadata)
	register(i, usualMetadata)
	tryPush(allowed).Want(http.StatusCreated)
	tryPush(unused).Refused(http.StatusUnauthorized, "invalid_client", "no such client")
}

func TestRemovedClientLeavesNothing(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true})
	got, c := register(i, usualMetadata+`,"grant_types":["authorization_code","ciba"]`)
	c.Login(i.SignIn("alice"))
	c.Push()
	if answer := i.Admin(http.MethodDelete, "/clients/"+got.ID, ""); answer.Status >= http.StatusMultipleChoices {
		t.Fatalf("got %d %s", answer.Status, answer.Body)
	}
	for _, table := range []string{"registrations", "consents", "client_subjects", "authorization_requests", "authorization_codes"} {
		if n := i.Rows(table); n != 0 {
			t.Errorf("%s has %d rows", table, n)
		}
	}
}

func TestNullMeansLeftOut(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true})
	got, _ := register(i, usualMetadata+`,"jwks":null,"jwks_uri":null,"scope":null,"grant_types":null,"default_max_age":null,"client_uri":null`)
	if got.JWKS != nil || !strings.Contains(got.Scope, "openid") {
		t.Errorf("got %+v", got)
	}
}

func TestAClientThatWasHandedATokenIsNotDropped(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true, MaxClients: 3})
	_, holder := register(i, usualMetadata)
	token := holder.Login(i.SignIn("alice"), "resource", "https://shop.test", "scope", "openid orders:read").AccessToken
	_, receiver := register(i, usualMetadata+`,"grant_types":["authorization_code","token_exchange"]`)
	note, err := release.Sign(holder.Key, release.Terms{Issuer: i.URL, Token: token, ToKey: receiver.Key.Public().Thumbprint(), Now: i.Now()})
	if err != nil {
		t.Fatal(err)
	}
	handed := receiver.Token(policy.GrantTokenExchange, "audience", "shop", release.Parameter, note,
		"subject_token", token, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token").Tokens().AccessToken
	i.Advance(time.Second)
	_, unused := register(i, usualMetadata)
	register(i, usualMetadata)
	if !i.Active(handed) {
		t.Error("the client was dropped")
	}
	tryPush(unused).Refused(http.StatusUnauthorized, "invalid_client", "no such client")
}

func TestAKeySetMayAlsoHaveKeysForEncryption(t *testing.T) {
	i := startRegistration(t, &issuer.Registration{Open: true})
	const x = `"x":"hSDwCYkwp1R0i33ctD73Wg2_Og0mOBr066SpjqqbTmo"`
	signing := string(issuertest.NewKey(t).Public().JWK())
	with := func(keys string) *issuertest.Response {
		return postRegistration(i, usualMetadata+`,"token_endpoint_auth_method":"private_key_jwt","jwks":{"keys":[`+keys+`]}`, "")
	}
	for _, members := range []string{`"kty":"EC","use":"enc"`, `"kty":"EC","key_ops":["deriveKey"]`, `"kty":"EC","alg":"ECDH-ES"`, `"kty":"RSA","alg":"RSA-OAEP-256"`, `"kty":"OKP","crv":"X25519"`} {
		public := "{" + members + "," + x + "}"
		with(public + "," + signing).Want(http.StatusCreated)
		with(public).Refused(http.StatusBadRequest, "invalid_client_metadata", "no key is meant for verifying")
		with("{"+members+`,"d":"AA"},`+signing).Refused(http.StatusBadRequest, "invalid_client_metadata", "private")
	}
}

func TestRegisteredClientsLoseAgentWithThePolicy(t *testing.T) {
	parties, err := clients.NewParties("https://auth.test", nil, nil, false)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		policy       *clients.RegistrationPolicy
		stored, want bool
	}{
		{&clients.RegistrationPolicy{Agent: true}, true, true},
		{&clients.RegistrationPolicy{}, true, false},
		{&clients.RegistrationPolicy{Agent: true}, false, false},
		{nil, true, true},
	} {
		registry := clients.NewRegistry(clients.RegistryConfig{Parties: parties, Registration: c.policy})
		entry := &clients.Entry{Record: clients.Client{ID: "app", Origin: clients.Registered, Policy: clients.Policy{Agent: c.stored}}}
		if got := registry.Client(entry).Agent; got != c.want {
			t.Errorf("%+v: agent is %t", c, got)
		}
	}
}
