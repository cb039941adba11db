package dpop

import (
	"bytes"
	"sync/atomic"

	"github.com/caddy-pact/caddy-pact/internal/jose"
)

// Memo spares the work that is the same for every proof of one token: hashing
// the token, and parsing the header and its key. Its zero value is ready, and
// safe for concurrent use.
type Memo struct{ last atomic.Pointer[findings] }

// findings are what is known of a token, and of a proof that passed with it, if one has.
type findings struct {
	token, tokenHash string
	jws              *jose.Unverified
	key              *jose.PublicKey
}

func (m *Memo) recall(token string) findings {
	if m != nil {
		if last := m.last.Load(); last != nil && last.token == token {
			return *last
		}
	}
	return findings{token: token, tokenHash: hashToken(token)}
}

func (f findings) keyOf(jws *jose.Unverified) (*jose.PublicKey, error) {
	if f.jws != nil && bytes.Equal(f.jws.Header.JWK, jws.Header.JWK) {
		return f.key, nil
	}
	return jose.ParsePublicKey(jws.Header.JWK)
}
