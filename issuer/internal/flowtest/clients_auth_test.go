package flowtest

import (
	"crypto/rand"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const (
	jwtBearer = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	oddSecret = "a+b c:d%2Fé"
)

func startClients(t *testing.T, change func(*issuer.Config), configured ...issuer.Client) *issuertest.Issuer {
	cfg := issuer.Config{Resources: []issuer.Resource{{ID: "shop"}}, Clients: configured}
	if change != nil {
		change(&cfg)
	}
	return issuertest.Start(t, cfg)
}

func TestSecrets(t *testing.T) {
	i := startClients(t, nil,
		issuer.Client{ID: "a:b", Secret: oddSecret},
		issuer.Client{ID: "basic", Secret: "s", Metadata: clients.Metadata{AuthMethod: "client_secret_basic"}},
		issuer.Client{ID: "typed", Secret: oddSecret},
	)
	i.Client("a:b", oddSecret).Token(machine).Tokens()
	i.Client("a:b", "").Token(machine, "client_secret", oddSecret).Tokens()
	i.Client("basic", "s").Token(machine, "client_id", "basic").Tokens()
	likeCurl := i.Client("typed", "x").FormRequest(i.Metadata.TokenEndpoint, issuertest.Form("grant_type", machine))
	likeCurl.SetBasicAuth("typed", oddSecret)
	i.Do(likeCurl).Tokens()

	wrong, unknown := i.Client("basic", "S").Token(machine), i.Client("nobody", "S").Token(machine)
	wrong.Refused(http.StatusUnauthorized, "invalid_client", "credentials")
	if string(wrong.Body) != string(unknown.Body) || !strings.HasPrefix(wrong.Header.Get("WWW-Authenticate"), "Basic ") {
		t.Errorf("a wrong secret gives %s %v, an unknown client %s", wrong.Body, wrong.Header, unknown.Body)
	}
	i.Client("basic", "").Token(machine).Refused(http.StatusUnauthorized, "invalid_client", "by none")
	i.Client("basic", "").Token(machine, "client_secret", "s").Refused(http.StatusUnauthorized, "invalid_client", "by client_secret_post")
	i.Client("", "").Token(machine).Refused(http.StatusUnauthorized, "invalid_client", "names no client")
	i.Client("basic", "s").Token(machine, "client_id", "typed").Refused(http.StatusUnauthorized, "invalid_client", "client_id is not")
	i.Client("basic", "s").Token(machine, "client_secret", "s").Refused(http.StatusBadRequest, "invalid_request", "one way")
	for _, entry := range i.Logs.All() {
		for _, value := range entry.ContextMap() {
			if text, _ := value.(string); strings.Contains(text, oddSecret) || strings.Contains(text, "nobody") {
				t.Errorf("logged %v", entry.ContextMap())
			}
		}
	}
}

func TestShortSecretsCannotBeGuessed(t *testing.T) {
	long := strings.Repeat("s", 24)
	i := startClients(t, nil, issuer.Client{ID: "short", Secret: long[1:]}, issuer.Client{ID: "other", Secret: "s"}, issuer.Client{ID: "long", Secret: long})
	short := i.Client("short", long[1:])
	short.Token(machine).Want(200) // which costs nothing
	for range 50 {
		for _, id := range []string{"short", "long"} {
			i.Client(id, "guess").Token(machine).Want(401)
			i.Client(id, "").Token(machine, "client_secret", "guess").Want(401)
		}
	}
	locked := short.Token(machine)
	if locked.Refused(429, web.CodeTooMany, "wrong secrets"); locked.Header.Get("Retry-After") != "6" {
		t.Errorf("got %v", locked.Header)
	}
	i.Client("other", "s").Token(machine).Want(200)
	i.Client("long", long).Token(machine).Want(200)
	i.Advance(7 * time.Second)
	short.Token(machine).Want(200)
	i.Client("short", "guess").Token(machine).Want(401)
	i.Client("short", "guess").Token(machine).Want(429)
}

func TestGuessesAreCountedAcrossNodesAndReloads(t *testing.T) {
	i := startClients(t, nil, issuer.Client{ID: "short", Secret: "s"})
	right, wrong := i.Client("short", "s"), i.Client("short", "guess")
	right.Token(machine).Want(200)
	if n := i.Rows("throttle_attempts"); n != 0 {
		t.Errorf("the right secret wrote %d rows", n)
	}
	for range 2 {
		i.Restart()
		for range 50 {
			wrong.Token(machine).Want(401)
		}
	}
	right.Token(machine).Refused(429, web.CodeTooMany, "in 6 seconds")

	// A node learns the count by a wrong guess, which is then owed too.
	i.Restart()
	wrong.Token(machine).Want(401)
	right.Token(machine).Refused(429, web.CodeTooMany, "in 12 seconds")
	i.Advance(12 * time.Second)
	right.Token(machine).Want(200)
}

// assert signs a client assertion for "signer". A nil value in changes removes its claim.
func assert(i *issuertest.Issuer, key *jose.Signer, typ string, changes map[string]any) []string {
	now := i.Now().Unix()
	payload := map[string]any{"iss": "signer", "sub": "signer", "aud": i.URL, "jti": rand.Text(), "iat": now, "exp": now + 60}
	maps.Copy(payload, changes)
	maps.DeleteFunc(payload, func(_ string, value any) bool { return value == nil })
	jwt, err := key.Sign(jose.Header{Type: typ}, payload)
	if err != nil {
		i.T.Fatal(err)
	}
	return []string{"client_assertion_type", jwtBearer, "client_assertion", jwt}
}

func signerWith(key *jose.Signer) issuer.Client {
	return issuer.Client{ID: "signer", Metadata: clients.Metadata{JWKS: jose.KeySet{key.Public()}.JWKS()}}
}

func TestPrivateKeyJWT(t *testing.T) {
	key := issuertest.NewKey(t)
	i := startClients(t, nil, signerWith(key), issuer.Client{ID: "other", Secret: "s"})
	c, now := i.Client("", ""), i.Now().Unix()

	once := assert(i, key, "", nil)
	c.Token(machine, once...).Tokens()
	c.Token(machine, once...).Refused(http.StatusUnauthorized, "invalid_client", "has been used")
	c.Token(machine, assert(i, key, "client-authentication+jwt", map[string]any{"aud": []string{i.Metadata.TokenEndpoint}, "iat": nil})...).Tokens()

	for reason, pairs := range map[string][]string{
		"not signed by a key": assert(i, issuertest.NewKey(t), "", nil),
		"another kind of JWT": assert(i, key, "dpop+jwt", nil),
		"both iss and sub":    assert(i, key, "", map[string]any{"iss": "other"}),
		"by private_key_jwt":  assert(i, key, "", map[string]any{"iss": "other", "sub": "other"}),
		"must have aud":       assert(i, key, "", map[string]any{"aud": "https://elsewhere.test"}),
		"no jti":              assert(i, key, "", map[string]any{"jti": nil}),
		"has expired":         assert(i, key, "", map[string]any{"exp": now}),
		"no exp":              assert(i, key, "", map[string]any{"exp": nil}),
		"expire within":       assert(i, key, "", map[string]any{"exp": now + 7200}),
		"not valid yet":       assert(i, key, "", map[string]any{"nbf": now + 40}),
		"malformed claims":    assert(i, key, "", map[string]any{"exp": "soon"}),
		"not a JWT":           {"client_assertion_type", jwtBearer, "client_assertion", "x"},
		"not supported":       {"client_assertion_type", "saml", "client_assertion", "x"},
	} {
		c.Token(machine, pairs...).Refused(http.StatusUnauthorized, "invalid_client", reason)
	}
}

func TestAClientsStatedAlgorithmIsTheOnlyOne(t *testing.T) {
	key := issuertest.NewKey(t)
	client := signerWith(key)
	client.AuthAlgorithm = "ES256"
	i := startClients(t, nil, client)
	i.Client("", "").Token(machine, assert(i, key, "", nil)...).Refused(http.StatusUnauthorized, "invalid_client", "signing_alg")
}

func TestKeysAtAJWKSURI(t *testing.T) {
	key := issuertest.NewKey(t)
	var up atomic.Bool
	keys := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !up.Load() {
			w.WriteHeader(http.StatusBadGateway)
		}
		_, _ = w.Write(jose.KeySet{key.Public()}.JWKS())
	}))
	defer keys.Close()
	i := startClients(t, func(cfg *issuer.Config) { cfg.AllowPrivateFetch = true }, issuer.Client{ID: "signer", Metadata: clients.Metadata{JWKSURI: keys.URL}})

	i.Client("", "").Token(machine, assert(i, key, "", nil)...).Refused(http.StatusServiceUnavailable, "temporarily_unavailable", "key set")
	up.Store(true)
	i.Advance(time.Minute)
	i.Client("", "").Token(machine, assert(i, key, "", nil)...).Tokens()

	guarded := i.Config
	guarded.AllowPrivateFetch = false
	if err := guarded.Validate(); err == nil || !strings.Contains(err.Error(), "jwks_uri") {
		t.Errorf("without allow_private_fetch: %v", err)
	}
}

func TestARefusalForWantOfANonceUsesNothingUp(t *testing.T) {
	key := issuertest.NewKey(t)
	i := startClients(t, func(cfg *issuer.Config) { cfg.DPoPNonce = "required" }, signerWith(key))
	c, pairs := i.Client("", ""), assert(i, key, "", nil)
	first := c.Token(machine, pairs...)
	first.Refused(http.StatusBadRequest, "use_dpop_nonce", "")
	c.Nonce = first.Header.Get("DPoP-Nonce")
	c.Token(machine, pairs...).Tokens()
}

func TestAProofIsForOneRequestToOneEndpoint(t *testing.T) {
	i := startClients(t, nil, issuer.Client{ID: "job", Secret: "s"})
	c, form := i.Client("job", "s"), issuertest.Form("grant_type", machine)
	send := func(proof string) *issuertest.Response {
		r := c.FormRequest(i.Metadata.TokenEndpoint, form)
		r.Header.Set("DPoP", proof)
		return i.Do(r)
	}
	proof := c.FormRequest(i.Metadata.TokenEndpoint, form).Header.Get("DPoP")
	send(proof).Tokens()
	send(proof).Refused(http.StatusBadRequest, "invalid_dpop_proof", "used")
	send(c.FormRequest(i.Metadata.RevocationEndpoint, form).Header.Get("DPoP")).Refused(http.StatusBadRequest, "invalid_dpop_proof", "/revoke")
}
