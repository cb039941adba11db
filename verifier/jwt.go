package verifier

import (
	"context"
	"errors"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// verifyJWT applies RFC 9068 section 4. The signature comes last, so that a token
// that would be refused anyway costs neither a check nor a fetch of keys.
func (v *Verifier) verifyJWT(ctx context.Context, scheme Scheme, text string) (*token, error) {
	jws, err := jose.Parse(text)
	if err != nil {
		return nil, malformed(err)
	}
	payload, err := claims.Parse(jws.UnverifiedPayload())
	if err != nil {
		return nil, malformed(err)
	}
	if err := checkKind(jws, payload); err != nil {
		return nil, err
	}
	if err := v.checkParties(&payload.Claims); err != nil {
		return nil, err
	}
	if payload.ExpiresAt == 0 {
		return nil, invalidToken("the token has no exp")
	}
	t := newToken(text, &payload.Claims, jws.UnverifiedPayload())
	if err := v.checkUse(t, scheme); err != nil {
		return nil, err
	}
	t.source = v.issuers[payload.Issuer]
	if t.signedBy, err = v.findSigner(ctx, t, jws); err != nil {
		return nil, err
	}
	v.known.put(t, v.now())
	return t, nil
}

// checkKind keeps out the other JWTs that an issuer signs with the same key.
func checkKind(jws *jose.Unverified, payload *claims.Payload) error {
	if jws.HasType("at+jwt") {
		return nil
	}
	if jws.Header.Type != "" && !jws.HasType("jwt") {
		return invalidToken("the token's typ is %q; an access token has at+jwt, JWT or none", jws.Header.Type)
	}
	if mark := payload.OtherKind(); mark != "" {
		return invalidToken("the token is not an access token: %s", refusal.Loggable(mark))
	}
	return nil
}

func (v *Verifier) findSigner(ctx context.Context, t *token, jws *jose.Unverified) (*jose.PublicKey, error) {
	keys, err := t.source.Keys(ctx)
	if err != nil {
		return nil, keysUnavailable(err)
	}
	hash := hashOf(t.text)
	if key := v.known.signer(hash); key != nil && keys.Contains(key) {
		return key, nil
	}
	key, err := jws.SignedBy(keys)
	if errors.Is(err, jose.ErrUnknownKey) {
		if keys, err = t.source.Refresh(ctx); err != nil {
			return nil, keysUnavailable(err)
		}
		key, err = jws.SignedBy(keys)
	}
	if err != nil {
		return nil, invalidToken("the token is not signed by a current key of its issuer: %s", refusal.Loggable(err.Error()))
	}
	v.known.putSigner(hash, key, t.timeLeft(v.now()))
	return key, nil
}

func malformed(err error) error {
	return invalidToken("the token is malformed: %s", refusal.Loggable(err.Error()))
}

func keysUnavailable(err error) error { return refusal.Unavailable("the issuer's key set", err) }
