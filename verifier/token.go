package verifier

import (
	"crypto/sha256"
	"slices"
	"strings"
	"sync"

	"github.com/caddy-pact/caddy-pact/internal/httpsig"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// token holds what stays true of an access token from one request to the next.
// Its dates, its scheme and the standing of its key are judged on every use.
type token struct {
	text        string
	claims      *Claims
	fingerprint [sha256.Size]byte
	// holder names a share of the replay store. A new key or token does not change it.
	holder string

	// A JWT rests on its issuer's key, an opaque token on its issuer's answer.
	source   KeySource
	signedBy *jose.PublicKey
	answer   *Introspection

	signatureKey func() (*httpsig.Key, error)
}

func newToken(text string, c *Claims, fingerprinted []byte) *token {
	return &token{
		text:         text,
		claims:       c,
		fingerprint:  sha256.Sum256(fingerprinted),
		holder:       c.Issuer + " " + c.ClientID + " " + c.Subject,
		signatureKey: sync.OnceValues(func() (*httpsig.Key, error) { return httpsig.ParseKey(c.Confirmation) }),
	}
}

// checkParties requires a token to be from an issuer that we trust, and for us.
func (v *Verifier) checkParties(c *Claims) error {
	if v.issuers[c.Issuer] == nil {
		for trusted := range v.issuers {
			if strings.TrimSuffix(trusted, "/") == strings.TrimSuffix(c.Issuer, "/") {
				return invalidToken("the token's issuer %q differs by a final slash from the trusted issuer %q", c.Issuer, refusal.Loggable(trusted))
			}
		}
		return invalidToken("the token's issuer %q is not trusted here", c.Issuer)
	}
	if !slices.ContainsFunc(c.Audience, func(a string) bool { return slices.Contains(v.audiences, a) }) {
		return invalidToken("the token's audience is %q; it must include %s", []string(c.Audience), refusal.Loggable(strings.Join(v.audiences, " or ")))
	}
	return nil
}

func (v *Verifier) checkUse(t *token, scheme Scheme) error {
	if err := v.checkDates(t.claims); err != nil {
		return err
	}
	return t.checkBinding(scheme)
}

func (v *Verifier) checkDates(c *Claims) error {
	now := v.now()
	if c.ExpiresAt != 0 && !now.Before(c.ExpiresAt.Time()) {
		return invalidToken("the token expired %d s ago", now.Unix()-int64(c.ExpiresAt))
	}
	if from := max(c.NotBefore, c.IssuedAt); from.Time().Sub(now) > v.skew {
		return invalidToken("the token is not valid yet: its nbf or iat is %d s ahead of the server's clock, and the limit is %s", int64(from)-now.Unix(), v.skew)
	}
	return nil
}
