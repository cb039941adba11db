package issuertest

import (
	"crypto/rand"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/issuer"
)

// Attester plays a vendor that vouches for instances of its client.
type Attester struct {
	Config issuer.Attester
	Key    *jose.Signer
}

// NewAttester makes a key and the file that holds it.
func NewAttester(t testing.TB, iss string) Attester {
	t.Helper()
	a := Attester{issuer.Attester{Issuer: iss, JWKSFile: filepath.Join(t.TempDir(), "jwks.json")}, NewKey(t)}
	must(t, os.WriteFile(a.Config.JWKSFile, jose.KeySet{a.Key.Public()}.JWKS(), 0o600))
	return a
}

// JWT is one about to be signed, which a test may spoil first.
type JWT struct {
	Key    *jose.Signer
	Type   string
	Claims map[string]any
}

// With returns a copy with a claim set, or left out if value is nil.
func (j JWT) With(claim string, value any) JWT {
	j.Claims = maps.Clone(j.Claims)
	if j.Claims[claim] = value; value == nil {
		delete(j.Claims, claim)
	}
	return j
}

// Sign returns the compact form.
func (j JWT) Sign(t testing.TB) string {
	t.Helper()
	jwt, err := j.Key.Sign(jose.Header{Type: j.Type}, j.Claims)
	must(t, err)
	return jwt
}

// Attest returns an attestation of c's key and a new proof, fit for either form.
func (a Attester) Attest(c Client) (attestation, proof JWT) {
	now := claims.At(c.Issuer.Now())
	return JWT{a.Key, "oauth-client-attestation+jwt", map[string]any{
			"iss": a.Config.Issuer, "sub": c.ID, "iat": now, "exp": now + 3600, "cnf": claims.Confirmation{JWK: c.Key.Public().JWK()},
		}}, JWT{c.Key, "oauth-client-attestation-pop+jwt", map[string]any{
			"iss": c.ID, "aud": c.Issuer.URL, "jti": rand.Text(), "iat": now, "exp": now + 60,
		}}
}
