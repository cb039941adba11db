package flowtest

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
)

func TestCredentialsAndBindingsOfAClient(t *testing.T) {
	keys := func(members string) string {
		return `"jwks":{"keys":[{"kty":"OKP","crv":"Ed25519","x":"iuemcj_GhRHmY_yCsMlDNp3BQgPZDdG00VRsg_BgU3s"` + members + `}]}`
	}
	const preregistered, draft01 = `"httpsig_key_binding_method":"preregistered",`, `"httpsig_bound_access_token_kid":"k",`
	for members, want := range map[string]string{
		preregistered + keys(`,"kid":"k","alg":"Ed25519"`):             "",
		preregistered + keys(`,"kid":"k","alg":"EdDSA"`):               "fully specified",
		preregistered + keys(`,"kid":"k"`):                             "both kid and alg",
		preregistered + keys(`,"alg":"Ed25519"`):                       "both kid and alg",
		preregistered + `"secret":"s"`:                                 "needs the client's public keys",
		preregistered + `"jwks":{"keys":[{"kty":"oct","k":"AAAA"}]}`:   "a shared secret cannot bind a token",
		draft01 + keys(`,"kid":"k","alg":"EdDSA"`):                     "",
		draft01 + keys(`,"kid":"other","alg":"EdDSA"`):                 "no public key to bind",
		draft01 + `"httpsig_key_binding_method":"runtime",` + keys(""): "needs httpsig_key_binding_method preregistered",
		`"httpsig_key_binding_method":"hmac","secret":"s"`:             "expected one of: preregistered, runtime",

		`"spiffe_id":"spiffe://example.org/a/*"`:            "",
		`"spiffe_id":"spiffe://example.org/a*"`:             "may end in /*",
		`"spiffe_id":"spiffe://example.org"`:                "spiffe://DOMAIN/PATH",
		`"spiffe_id":"spiffe://example.org/a","secret":"s"`: "has no secret",
		`"token_endpoint_auth_method":"spiffe_jwt"`:         "needs a spiffe_id",
	} {
		var cfg clients.Config
		if err := json.Unmarshal([]byte(`{"id":"c",`+members+`}`), &cfg); err != nil {
			t.Fatal(err)
		}
		if _, err := cfg.Client(false); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", members, err, want)
		}
	}
}

func TestUmbrellaAllowsItsSubScopes(t *testing.T) {
	client := &clients.Client{Policy: clients.Policy{Scopes: []string{"proof:identity"}}}
	for scope, allowed := range map[string]bool{"proof:age": true, "proof:sybil": false, "identity.name": false} {
		if err := new(clients.Parties).CheckScopes(client, "", []string{scope}, true); (err == nil) != allowed {
			t.Errorf("%s: %v", scope, err)
		}
	}
}
