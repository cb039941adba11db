package verifier

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
)

const (
	// A parsed token counts as its text, its claims and its key.
	parsedBytes  = 16 << 20
	costPerByte  = 2
	costPerToken = 1 << 10

	maxSigners     = 1 << 18
	longestCaching = time.Hour
)

// tokenCache saves work and nothing more: any entry may be missing. It keeps the
// busiest tokens parsed. Of many more it keeps only who signed them, which takes
// little memory and still spares the signature check.
type tokenCache struct {
	parsed  *ristretto.Cache[string, *token]
	signers *ristretto.Cache[uint64, *signing]
}

// tokenHash covers the whole token, signature included.
type tokenHash [sha256.Size]byte

func hashOf(text string) tokenHash { return sha256.Sum256([]byte(text)) }

func (h tokenHash) slot() uint64 { return binary.BigEndian.Uint64(h[:]) }

type signing struct {
	token tokenHash
	key   *jose.PublicKey
}

func newTokenCache() (c tokenCache, err error) {
	// ristretto advises ten counters for each entry, where some are much busier than others.
	if c.parsed, err = ristretto.NewCache(&ristretto.Config[string, *token]{NumCounters: 1 << 16, MaxCost: parsedBytes, BufferItems: 64}); err != nil {
		return c, err
	}
	c.signers, err = ristretto.NewCache(&ristretto.Config[uint64, *signing]{NumCounters: maxSigners, MaxCost: maxSigners, BufferItems: 64, IgnoreInternalCost: true})
	if err != nil {
		c.parsed.Close()
	}
	return c, err
}

func (c tokenCache) get(text string) *token {
	// ristretto knows a key only by hashes that are not built to resist an attacker.
	if t, ok := c.parsed.Get(text); ok && t.text == text {
		telemetry.TokenCache.Hits.Add(1)
		return t
	}
	telemetry.TokenCache.Misses.Add(1)
	return nil
}

func (c tokenCache) put(t *token, now time.Time) {
	c.parsed.SetWithTTL(t.text, t, int64(costPerToken+costPerByte*len(t.text)), t.timeLeft(now))
}

// signer returns the key under which this very token has verified, or nil.
func (c tokenCache) signer(h tokenHash) *jose.PublicKey {
	if s, ok := c.signers.Get(h.slot()); ok && s.token == h {
		return s.key
	}
	return nil
}

func (c tokenCache) putSigner(h tokenHash, key *jose.PublicKey, lifetime time.Duration) {
	c.signers.SetWithTTL(h.slot(), &signing{h, key}, 1, lifetime)
}

// timeLeft is how long the token is worth keeping. It is never zero, which to ristretto is for ever.
func (t *token) timeLeft(now time.Time) time.Duration {
	if exp := t.claims.ExpiresAt; exp != 0 {
		return min(max(exp.Time().Sub(now), time.Nanosecond), longestCaching)
	}
	return longestCaching
}

func (c tokenCache) close() {
	c.parsed.Close()
	c.signers.Close()
}
