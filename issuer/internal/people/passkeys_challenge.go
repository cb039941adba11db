package people

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// A challenge is its expiry in Unix milliseconds, 16 random bytes, and a MAC over
// both and what it is for. Showing a page therefore stores nothing.
const (
	expiryLength      = 8
	headLength        = expiryLength + 16
	challengeLifetime = 10 * time.Minute
)

// binding is all that a challenge is good for.
type binding struct{ kind, userID, purpose, request string }

type challenge []byte

func (c challenge) String() string { return base64.RawURLEncoding.EncodeToString(c) }
func (c challenge) expiry() int64  { return int64(binary.BigEndian.Uint64(c)) }

func (p *Passkeys) newChallenge(b binding) challenge {
	head := make([]byte, headLength)
	binary.BigEndian.PutUint64(head, uint64(p.cfg.Now().Add(challengeLifetime).UnixMilli()))
	rand.Read(head[expiryLength:])
	return append(head, p.mac(b, head)...)
}

func (p *Passkeys) mac(b binding, head []byte) []byte {
	return p.cfg.Secret.MAC("passkey challenge", p.cfg.Site.Issuer, b.kind, b.userID, b.purpose, b.request, string(head))
}

// ownChallenge checks that the challenge in an answer is one that we made for b.
func (p *Passkeys) ownChallenge(b binding, answered string) (challenge, error) {
	raw, err := base64.RawURLEncoding.DecodeString(answered)
	if err != nil || len(raw) < headLength || !hmac.Equal(raw[headLength:], p.mac(b, raw[:headLength])) {
		return nil, refusePasskey("that passkey confirmation was made for something else; please try again")
	}
	return raw, nil
}

// spend lets a challenge be answered once. Expiry is judged here, where no sweep
// can come between it and the record of an earlier answer.
func (p *Passkeys) spend(ctx context.Context, tx *database.Tx, c challenge) error {
	if c.expiry() <= p.cfg.Now().UnixMilli() {
		return refusePasskey("the page was open too long for a passkey; please try again")
	}
	inserted, err := tx.Exec(ctx, `INSERT INTO passkey_challenges (issuer, challenge, expires_at) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
		p.cfg.Site.Issuer, []byte(c), c.expiry()+challengeLifetime.Milliseconds()) // outlasts a slow node's clock
	if err == nil && inserted == 0 {
		return refusePasskey("that passkey confirmation has been used; please try again")
	}
	return err
}
