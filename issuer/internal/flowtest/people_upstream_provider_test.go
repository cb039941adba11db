package flowtest

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"

	"golang.org/x/oauth2"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// provider is an OpenID provider that a test can make misbehave. The real thing
// is in the integration tests.
type provider struct {
	t      *testing.T
	url    string
	issuer *issuertest.Issuer
	key    *jose.Signer

	mu         sync.Mutex
	down       bool
	metadataAt string
	pending    map[string]*providerAnswer // by code
}

// providerAnswer is what the provider says to one authorization request.
type providerAnswer struct {
	request, params url.Values
	claims          map[string]any
	userinfo        string
	key             *jose.Signer
}

func newProviderKey(t *testing.T) *jose.Signer {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	signer, err := jose.NewSigner(private, "", "k")
	if err != nil {
		t.Fatal(err)
	}
	return signer
}

// startUpstream runs an issuer, whose provider is down meanwhile.
func startUpstream(t *testing.T, usernameClaim string, users ...string) *provider {
	p := &provider{t: t, key: newProviderKey(t), down: true, pending: map[string]*providerAnswer{}}
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	p.url = server.URL
	var cfg issuer.Config
	cfg.Users = issuertest.Users(users...)
	cfg.Upstream = &issuer.Upstream{URL: p.url, ClientID: "pact", ClientSecret: "secret", Name: "Acme ID", UsernameClaim: usernameClaim}
	p.issuer = issuertest.Start(t, cfg)
	p.setDown(false)
	return p
}

func (p *provider) setDown(down bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.down = down
}

func (p *provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	switch {
	case p.down:
		w.WriteHeader(http.StatusBadGateway)
	case r.URL.Path == "/jwks":
		fmt.Fprintf(w, `{"keys":[%s]}`, p.key.Public().JWK())
	case r.URL.Path == "/token":
		p.token(w, r)
	case r.URL.Path == "/userinfo":
		fmt.Fprint(w, p.pending[strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")].userinfo)
	case r.URL.RequestURI() != cmp.Or(p.metadataAt, "/.well-known/openid-configuration"):
		w.WriteHeader(http.StatusNotFound)
	default:
		fmt.Fprintf(w, `{"issuer":%q,"authorization_endpoint":"%[1]s/auth","token_endpoint":"%[1]s/token","jwks_uri":"%[1]s/jwks",
			"userinfo_endpoint":"%[1]s/userinfo","id_token_signing_alg_values_supported":["none","HS256","ES256"],"authorization_response_iss_parameter_supported":true}`, p.url)
	}
}

func (p *provider) token(w http.ResponseWriter, r *http.Request) {
	a := p.pending[r.PostFormValue("code")]
	id, secret, _ := r.BasicAuth()
	if a == nil || id != "pact" || secret != "secret" || oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) != a.request.Get("code_challenge") {
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprintf(w, `{"error":"invalid_grant","error_description":"no code %s"}`, r.PostFormValue("code"))
		return
	}
	token, err := a.key.Sign(jose.Header{}, a.claims)
	if err != nil {
		p.t.Error(err)
	}
	fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","id_token":%q}`, r.PostFormValue("code"), token)
}

// authorize presses the page's button, and returns the URL that the provider sends the browser back to.
func (p *provider) authorize(page *issuertest.Page, subject string, changes ...func(*providerAnswer)) string {
	p.t.Helper()
	request := page.Submit("Continue with Acme ID").Expect(http.StatusSeeOther).Location.Query()
	code, now := "code-"+rand.Text(), p.issuer.Now().Unix()
	a := &providerAnswer{
		request: request, key: p.key,
		params: issuertest.Form("code", code, "state", request.Get("state"), "iss", p.url),
		claims: map[string]any{"iss": p.url, "sub": subject, "aud": "pact", "nonce": request.Get("nonce"), "iat": now, "exp": now + 3600, "auth_time": now},
	}
	for _, change := range changes {
		change(a)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pending[code] = a
	return request.Get("redirect_uri") + "?" + a.params.Encode()
}

func (p *provider) signIn(b *issuertest.Browser, subject string, changes ...func(*providerAnswer)) *issuertest.Page {
	p.t.Helper()
	return b.Open(p.authorize(b.Open("/signin"), subject, changes...))
}

func withClaim(name string, value any) func(*providerAnswer) {
	return func(a *providerAnswer) { a.claims[name] = value }
}
