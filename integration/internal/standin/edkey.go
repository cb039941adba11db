package standin

import (
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// EdKey is the Ed25519 key of a host or an agent session.
type EdKey struct{ private ed25519.PrivateKey }

// NewEdKey makes a key.
func NewEdKey() EdKey {
	_, private, err := ed25519.GenerateKey(nil)
	return EdKey{must(private, err)}
}

// JWK is the public key.
func (k EdKey) JWK() jsontext.Value {
	return fmt.Appendf(nil, `{"crv":"Ed25519","kty":"OKP","x":%q}`, encode(k.private.Public().(ed25519.PublicKey)))
}

// Sign makes a JWT of that type, with a new jti and a minute to live.
func (k EdKey) Sign(typ string, claims Claims) string {
	now := time.Now().Unix()
	claims["jti"], claims["iat"], claims["exp"] = rand.Text(), now, now+60
	input := encode(must(json.Marshal(Claims{"typ": typ, "alg": "EdDSA"}))) + "." + encode(must(json.Marshal(claims)))
	return input + "." + encode(k.SignText(input))
}

// SignText makes a bare signature.
func (k EdKey) SignText(text string) []byte { return ed25519.Sign(k.private, []byte(text)) }
