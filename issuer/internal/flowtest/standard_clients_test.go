package flowtest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestRegistrationsAsClientsSendThem(t *testing.T) {
	f := startStandard(t)
	const editor = `"redirect_uris":["editor://app.name/oauth/callback","https://app.example/cb","http://127.0.0.1:33418"]`
	for _, c := range []struct{ body, back, shown string }{
		{editor, "editor://app.name/oauth/callback", "an app on this device, at editor://app.name/oauth/callback"},
		{editor + `,"application_type":"web"`, "editor://app.name/oauth/callback", "editor://"},
		{editor, "http://127.0.0.1:50123/", "127.0.0.1:50123"},
		{editor + `,"token_endpoint_auth_method":"client_secret_post"`, "https://app.example/cb", "goes to app.example"},
		{`"redirect_uris":["com.example.app:/cb"]`, "com.example.app:/cb", "com.example.app:/cb"},
		{`"redirect_uris":["http://localhost/callback"],"grant_types":["authorization_code","urn:ietf:params:oauth:grant-type:device_code"]`, "http://localhost:8123/callback", "localhost:8123"},
		{`"redirect_uris":["http://[::1]/cb"],"scope":["a"],"logo_uri":"data:x","client_uri":"","jwks":null,"client_name":"<b>A\nB</b>"`, "http://[::1]:9/cb", "<b>A B</b>"},
	} {
		a := f.register("{" + c.body + "}")
		page := a.open("redirect_uri", c.back).Expect(http.StatusOK, c.shown).Submit("decision=approve")
		if !strings.HasPrefix(page.Location.String(), c.back+"?") {
			t.Errorf("%s: sent to %v", c.body, page.Location)
		}
		a.refresh(a.redeem(page.Code()).Tokens().RefreshToken).Tokens()
	}
}

func TestBadRegistrationsAreRefused(t *testing.T) {
	f := startStandard(t)
	for _, uri := range []string{
		"javascript:alert(1)", "JavaScript://x/%0aalert(1)", "data:text/html,x", "file:///etc/passwd", "http://app.example/cb", "microsoft-edge:https://app.example",
		"https://app.example/cb#x", "https://user@app.example/", "https://аpp.example/", "https://app.example/a/%2e%2e/b", "/cb", "",
	} {
		f.tryRegister(fmt.Sprintf(`{"redirect_uris":[%q,%q]}`, callback, uri)).Refused(http.StatusBadRequest, "invalid_redirect_uri", "")
	}
	f.tryRegister(`{}`).Refused(http.StatusBadRequest, "invalid_redirect_uri", "")
	for _, rest := range []string{
		`"token_endpoint_auth_method":"spiffe_jwt"`, `"token_endpoint_auth_method":"private_key_jwt"`, `"client_name":1`,
		`"token_endpoint_auth_method":"private_key_jwt","jwks_uri":"https://app.example/` + strings.Repeat("x", 2000) + `"`,
	} {
		f.tryRegister(`{"redirect_uris":["`+callback+`"],`+rest+`}`).Refused(http.StatusBadRequest, "invalid_client_metadata", "")
	}
}

func TestRegisteredClientsAuthenticateAsTheyRegistered(t *testing.T) {
	f := startStandard(t)
	a := f.register(`{"redirect_uris":["` + callback + `"],"token_endpoint_auth_method":"client_secret_basic"}`)
	code := a.code()
	f.app(a.ID, "wrong").redeem(code).Refused(http.StatusUnauthorized, "invalid_client", "")
	f.app(a.ID, "").redeem(code).Refused(http.StatusUnauthorized, "invalid_client", "")
	withoutSecret := func(id, code string) *issuertest.Response {
		r := f.NewRequest(http.MethodPost, f.standard+"/token", issuertest.FormType, redemption(code).Encode())
		r.SetBasicAuth(id, "")
		return f.Do(r)
	}
	withoutSecret(a.ID, code).Refused(http.StatusUnauthorized, "invalid_client", "")
	posted := redemption(code)
	posted.Set("client_secret", a.Secret)
	f.app(a.ID, "").Post(f.standard+"/token", posted).Tokens()

	public := f.register(localApp)
	withoutSecret(public.ID, public.code()).Tokens()
	f.register(localApp).redeem(public.code()).Refused(http.StatusBadRequest, "invalid_grant", "another client")
}

func TestAFloodOfRegistrationsLocksNobodyOut(t *testing.T) {
	f := startStandard(t)
	early, attempts := f.register(localApp), f.Rows("throttle_attempts")
	for range 300 {
		f.register(localApp)
	}
	if f.Rows("clients")+f.Rows("registrations") != 0 || f.Rows("throttle_attempts") != attempts {
		t.Error("registering stored something")
	}
	early.login()
	f.register(localApp).login()
}

func TestClosingRegistrationKeepsWhatPeopleAllowed(t *testing.T) {
	f := startStandard(t)
	used, unused := f.register(localApp), f.register(localApp)
	got := used.login()
	f.narrow(&issuer.StandardClients{Registration: "closed"})
	f.tryRegister(localApp).Want(http.StatusNotFound)
	unused.open().Expect(http.StatusBadRequest, "not known here")
	used.refresh(got.RefreshToken).Tokens()

	f.narrow(nil)
	f.Get(f.standard + "/.well-known/openid-configuration").Want(http.StatusNotFound)
	if answer, err := f.Server().StandardIntrospection().Introspect(t.Context(), got.AccessToken); err != nil || answer.Active {
		t.Errorf("without standard_clients: %+v, %v", answer, err)
	}
}

func TestAllowHoldsDocumentsAndRedirectURIs(t *testing.T) {
	f, d := startStandard(t), serveDocument(t, "")
	got := f.app(d.id, "").login()
	f.narrow(&issuer.StandardClients{Allow: []string{"https://app.example", "http://localhost", d.URL + "/client"}})
	if f.app(d.id, "").open().Expect(http.StatusBadRequest, "does not allow"); f.active(got.AccessToken) || d.fetches.Load() != 1 {
		t.Error("a document that is not allowed was fetched, or its token is active")
	}
	for _, uri := range []string{"https://app.example.net/cb", "https://app.example:8443/cb", callback} {
		f.tryRegister(`{"redirect_uris":["`+uri+`"]}`).Refused(http.StatusBadRequest, "invalid_redirect_uri", "allows none")
	}
	a := f.register(`{"redirect_uris":["https://app.example/cb","http://localhost:7/cb","https://other.example/cb"]}`)
	a.open("redirect_uri", "https://other.example/cb").Expect(http.StatusBadRequest, "redirect_uri")
	a.login("redirect_uri", "https://app.example/cb")
	a.login("redirect_uri", "http://localhost:8/cb")
	f.narrow(&issuer.StandardClients{Allow: []string{d.URL + "/"}})
	f.app(d.id, "").login()
}

// document serves a client's metadata, at every path but /moved.
type document struct {
	*httptest.Server
	id              string
	body            atomic.Pointer[string]
	status, fetches atomic.Int32
}

func serveDocument(t *testing.T, more string) *document {
	d := new(document)
	d.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d.fetches.Add(1)
		w.Header().Set("Cache-Control", "public, max-age=600")
		w.Header().Set("Location", "/moved")
		if r.URL.Path != "/moved" {
			w.WriteHeader(int(d.status.Load()))
		}
		_, _ = w.Write([]byte(*d.body.Load()))
	}))
	t.Cleanup(d.Close)
	d.id = d.URL + "/client.json"
	d.status.Store(http.StatusOK)
	d.say(more)
	return d
}

func (d *document) say(more string) {
	d.body.Store(new(fmt.Sprintf(`{"client_id":%q,"client_name":"Coder","redirect_uris":[%q]%s}`, d.id, callback, more)))
}

func TestADocumentIsFetchedForAPersonAndCached(t *testing.T) {
	f, d := startStandard(t), serveDocument(t, "")
	a := f.app(d.id, "")
	page := f.Browser().Open(a.url())
	a.redeem("x").Refused(http.StatusUnauthorized, "invalid_client", "")
	if d.fetches.Load() != 0 {
		t.Error("a stranger had the document fetched")
	}
	got := a.redeem(page.SignIn("alice").Expect(http.StatusOK, "describes itself at "+d.Listener.Addr().String(), "its own claim").Submit("decision=approve").Code()).Tokens()
	f.Advance(9 * time.Minute)
	if got = a.refresh(got.RefreshToken).Tokens(); d.fetches.Load() != 1 {
		t.Errorf("fetched %d times within its max-age", d.fetches.Load())
	}
	a.Post(f.Metadata.PAREndpoint, a.PushForm(verifier)).Refused(http.StatusUnauthorized, "invalid_client", "")

	f.Advance(2 * time.Minute)
	d.status.Store(http.StatusServiceUnavailable)
	if got = a.refresh(got.RefreshToken).Tokens(); !f.active(got.AccessToken) || d.fetches.Load() != 2 {
		t.Errorf("through an outage: %d fetches", d.fetches.Load())
	}
	a.open().Expect(http.StatusBadRequest, "could not be fetched")
	d.status.Store(http.StatusGone)
	a.refresh(got.RefreshToken).Refused(http.StatusUnauthorized, "invalid_client", "410")
}

func TestBadDocumentsAreRefusedAndNotCached(t *testing.T) {
	f, d := startStandard(t), serveDocument(t, "")
	a := f.app(d.id, "")
	for more, why := range map[string]string{
		`,"client_secret":"x"`: "client_secret", `,"token_endpoint_auth_method":"client_secret_basic"`: "expected none or",
		`,"token_endpoint_auth_method":"client_secret_post","token_endpoint_auth_methods_supported":["none"]`: "no secret",
		`,"token_endpoint_auth_method":"private_key_jwt"`:                                                     "public keys", `,`: "not the JSON", `,"x":"` + strings.Repeat("x", 16<<10) + `"`: "limit",
	} {
		d.say(more)
		a.open().Expect(http.StatusUnauthorized, why)
	}
	d.say("")
	f.app(d.URL+"/other.json", "").open().Expect(http.StatusUnauthorized, "not its own URL")
	d.status.Store(http.StatusFound)
	a.open().Expect(http.StatusUnauthorized, "302")
	d.status.Store(http.StatusInternalServerError)
	a.open().Expect(http.StatusBadRequest, "could not be fetched")

	before := d.fetches.Load()
	for _, id := range []string{d.URL, d.URL + "/", d.URL + "/a/../client.json", d.id + "#x", strings.Replace(d.id, "//", "//u@", 1)} {
		f.app(id, "").open().Expect(http.StatusBadRequest, "not known here")
	}
	if d.fetches.Load() != before {
		t.Error("a malformed client ID was fetched")
	}
	d.status.Store(http.StatusOK)
	a.login()
}

func TestDocumentsOnLoopbackNeedAllowPrivateFetch(t *testing.T) {
	f, d := startStandard(t, func(c *issuer.Config) { c.AllowPrivateFetch = false }), serveDocument(t, "")
	secure := strings.Replace(d.id, "http:", "https:", 1)
	for _, id := range []string{d.id, secure, strings.Replace(secure, "127.0.0.1", "localhost", 1)} {
		f.app(id, "").open().Expect(http.StatusBadRequest)
	}
	if d.fetches.Load() != 0 {
		t.Error("loopback was fetched")
	}
}

func TestFetchesAreLimitedForEachPerson(t *testing.T) {
	f, d := startStandard(t), serveDocument(t, "")
	for i := range 30 {
		f.app(fmt.Sprint(d.id, i), "").open().Expect(http.StatusUnauthorized)
	}
	a := f.app(d.id, "")
	a.open().Expect(http.StatusTooManyRequests)
	f.SignIn("bob").Open(a.url()).Expect(http.StatusOK, "Allow Coder")
}

func TestADocumentsKeysAuthenticateIt(t *testing.T) {
	const prefers, lists = `,"token_endpoint_auth_method":"private_key_jwt"`, `,"token_endpoint_auth_methods_supported":["none","private_key_jwt"]`
	f, key := startStandard(t), issuertest.NewKey(t)
	for more, mayBePublic := range map[string]bool{prefers: false, prefers + lists: false, lists: true} {
		a := f.app(serveDocument(t, more+`,"jwks":{"keys":[`+string(key.Public().JWK())+`]}`).id, "")
		if got := a.redeem(a.code()); (got.Status == http.StatusOK) != mayBePublic {
			t.Errorf("%s, without an assertion: %d", more, got.Status)
		}
		for audience, status := range map[string]int{f.standard: http.StatusOK, f.standard + "/token": http.StatusOK, f.URL: http.StatusUnauthorized} {
			a.redeemSigned(a.code(), key, audience).Want(status)
		}
	}
}

func (a app) redeemSigned(code string, key *jose.Signer, audience string) *issuertest.Response {
	form := redemption(code)
	form.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
	form.Set("client_assertion", issuertest.JWT{Key: key, Type: "JWT", Claims: map[string]any{
		"iss": a.ID, "sub": a.ID, "aud": audience, "jti": secret.Random(), "exp": a.f.Now().Add(time.Minute).Unix(),
	}}.Sign(a.f.T))
	return a.Post(a.f.standard+"/token", form)
}

func TestARegisteredKeySetIsFetchedOnlyOnceAPersonAgrees(t *testing.T) {
	f, d, key := startStandard(t), serveDocument(t, ""), issuertest.NewKey(t)
	d.body.Store(new(`{"keys":[` + string(key.Public().JWK()) + `]}`))
	a := f.register(`{"redirect_uris":["` + callback + `"],"token_endpoint_auth_method":"private_key_jwt","jwks_uri":"` + d.id + `"}`)
	if a.redeemSigned("x", key, f.standard).Refused(http.StatusUnauthorized, "invalid_client", ""); d.fetches.Load() != 0 {
		t.Error("a stranger had the keys fetched")
	}
	code := a.code()
	a.redeemSigned(code, issuertest.NewKey(t), f.standard).Refused(http.StatusUnauthorized, "invalid_client", "")
	a.redeemSigned(code, key, f.standard).Tokens()
}

func TestAPersonStartsOnlySoManyAgentsADay(t *testing.T) {
	f := startStandard(t)
	a := f.register(localApp)
	a.login()
	for i := range 199 {
		f.Exec(`
			INSERT INTO agent_hosts (issuer, id, user_id, client_id, thumbprint, public_key, name, attested_by, created_at)
			VALUES ($1, $2, $3, 'other', $2, '{}', '', '', $4)`, f.URL, fmt.Sprint("standard:", i), f.UserID("alice"), f.Now().UnixMilli())
	}
	a.redeem(a.code()).Refused(http.StatusTooManyRequests, "too_many_requests", "a day")
	a.redeem(f.SignIn("bob").Open(a.url()).Submit("decision=approve").Code()).Tokens()
}
