//go:build linux

package main

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

var base64url = base64.RawURLEncoding

// outsideIssuer signs the ES256 tokens of the gate's rows. It keeps none of
// them, so that its memory does not slow the load.
type outsideIssuer struct {
	*httptest.Server
	key *standin.Key
}

func newOutsideIssuer() *outsideIssuer {
	routes := http.NewServeMux()
	i := &outsideIssuer{Server: httptest.NewServer(routes), key: standin.NewKey()}
	answer := func(pattern string, document func(*http.Request) string) {
		routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprint(w, document(r))
		})
	}
	answer("/.well-known/openid-configuration", func(*http.Request) string {
		return fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q,"introspection_endpoint":%q}`, i.URL, i.keysURL(), i.URL+"/introspect")
	})
	answer("/keys", func(*http.Request) string { return fmt.Sprintf(`{"keys":[{"kid":"1",%s]}`, i.key.JWK()[1:]) })
	answer("/introspect", func(r *http.Request) string {
		return `{"active":true,` + strings.TrimPrefix(payloadOf(r.PostFormValue("token")), "{")
	})
	return i
}

func (i *outsideIssuer) keysURL() string { return i.URL + "/keys" }

// token makes an agent's access token for the nth person.
func (i *outsideIssuer) token(n int, extra standin.Claims) string {
	now := time.Now()
	claims := standin.Claims{
		"iss": i.URL, "aud": "shop", "sub": pairwise("person", n), "act": standin.Claims{"sub": pairwise("agent", n)},
		"client_id": "assistant", "scope": "orders:read", "jti": rand.Text(), "iat": now.Unix(), "exp": now.Add(time.Hour).Unix(),
	}
	maps.Copy(claims, extra)
	return i.key.Sign(standin.Claims{"typ": "at+jwt", "kid": "1"}, claims)
}

func pairwise(kind string, n int) string {
	sum := sha256.Sum256(fmt.Append(nil, kind, n))
	return base64url.EncodeToString(sum[:])
}

// payloadOf returns nothing for what is not a JWT.
func payloadOf(jwt string) string {
	_, rest, _ := strings.Cut(jwt, ".")
	encoded, _, _ := strings.Cut(rest, ".")
	payload, _ := base64url.DecodeString(encoded)
	return string(payload)
}
