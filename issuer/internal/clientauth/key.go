package clientauth

import (
	"net/http"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/dpop"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
)

// Key is a key that a caller has proved to hold.
type Key struct {
	// Thumbprint is that of RFC 7638.
	Thumbprint string
	Public     *jose.PublicKey
	// Confirmation binds a token to the key.
	Confirmation claims.Confirmation
}

// RequireKey refuses a caller that proved no key: every token is bound to one.
func (c *Caller) RequireKey() error {
	if c.Key == nil {
		return oauth.Invalid("invalid_dpop_proof", "tokens are bound to a key: send a DPoP proof (RFC 9449)")
	}
	return nil
}

func (a *Authenticator) proveKey(w http.ResponseWriter, c *Caller) error {
	if !dpop.Present(c.Request.Header) {
		return nil
	}
	proof, err := a.checkDPoP(w, c.Request, dpop.Request{Caller: c.Client.ID})
	if err != nil {
		// At these endpoints a 401 would say that the client is wrong (RFC 9449 section 5).
		refused := *refusal.From(err)
		if refused.Status == http.StatusUnauthorized {
			refused.Status = http.StatusBadRequest
		}
		return &refused
	}
	c.Key = &Key{Thumbprint: proof.JKT, Public: proof.Key, Confirmation: claims.Confirmation{JKT: proof.JKT}}
	return nil
}

// CheckHolder refuses, with 401, a request that presents an access token under
// scheme without proof of the key that the token is bound to.
func (a *Authenticator) CheckHolder(w http.ResponseWriter, r *http.Request, scheme, token string, cnf claims.Confirmation) error {
	if scheme != "dpop" || cnf.JKT == "" {
		return refusal.New(http.StatusUnauthorized, "invalid_token", "the token is bound to a key: send it under the scheme %s, with a proof", refusal.Loggable(TokenType(cnf)))
	}
	_, err := a.checkDPoP(w, r, dpop.Request{AccessToken: token, WantJKT: cnf.JKT})
	return err
}

func (a *Authenticator) checkDPoP(w http.ResponseWriter, r *http.Request, want dpop.Request) (dpop.Proof, error) {
	want.Header, want.Method, want.URL = r.Header, r.Method, a.Site.RequestURL(r)
	proof, err := a.dpop.Check(r.Context(), want)
	if proof.NextNonce != "" {
		w.Header().Set("DPoP-Nonce", proof.NextNonce)
	}
	return proof, err
}

// TokenType is the token_type of a token with that confirmation.
func TokenType(cnf claims.Confirmation) string {
	if cnf.JKT != "" {
		return "DPoP"
	}
	return "httpsig"
}
