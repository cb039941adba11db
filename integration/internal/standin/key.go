// Package standin plays an outside issuer and a client's key, for tests that
// need tokens and proofs that no real peer would make on request. It shares no
// code with the product, so that one mistake cannot pass on both sides.
package standin

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Claims are the members of a JWT, in any shape that a test cares to send.
type Claims map[string]any

// Key is an ES256 key pair.
type Key struct {
	private *ecdsa.PrivateKey
	x, y    string
}

// NewKey makes a key.
func NewKey() *Key {
	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	point := must(private.PublicKey.Bytes())
	return &Key{private: private, x: encode(point[1:33]), y: encode(point[33:])}
}

// JWK is the public key, in the canonical form of RFC 7638.
func (k *Key) JWK() jsontext.Value {
	return fmt.Appendf(nil, `{"crv":"P-256","kty":"EC","x":%q,"y":%q}`, k.x, k.y)
}

// Thumbprint is the value of cnf.jkt in a token bound to this key.
func (k *Key) Thumbprint() string { return hash(k.JWK()) }

// Sign makes a compact JWS, adding alg to the header.
func (k *Key) Sign(header, claims Claims) string {
	header["alg"] = "ES256"
	input := encode(must(json.Marshal(header))) + "." + encode(must(json.Marshal(claims)))
	digest := sha256.Sum256([]byte(input))
	r, s, err := ecdsa.Sign(rand.Reader, k.private, digest[:])
	if err != nil {
		panic(err)
	}
	signature := make([]byte, 64)
	r.FillBytes(signature[:32])
	s.FillBytes(signature[32:])
	return input + "." + encode(signature)
}

// Proof is what a DPoP proof says. Token and Nonce may be empty.
type Proof struct {
	Method, URL, Token, Nonce string
	// ClockOffset is how far ahead the client's clock runs.
	ClockOffset time.Duration
}

// Prove makes a DPoP proof that has never been used.
func (k *Key) Prove(p Proof) string {
	claims := Claims{"jti": rand.Text(), "htm": p.Method, "htu": p.URL, "iat": time.Now().Add(p.ClockOffset).Unix()}
	if p.Token != "" {
		claims["ath"] = hash([]byte(p.Token))
	}
	if p.Nonce != "" {
		claims["nonce"] = p.Nonce
	}
	return k.Sign(Claims{"typ": "dpop+jwt", "jwk": k.JWK()}, claims)
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

func hash(data []byte) string {
	digest := sha256.Sum256(data)
	return encode(digest[:])
}

// must is for calls that fail only when a test is written wrongly.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
