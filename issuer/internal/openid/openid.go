// Package openid tells a client who a person is and when they have left (OpenID Connect): ID
// tokens, userinfo, the way back from a client's name for someone to the user, and logout.
package openid

import (
	"context"
	"net/http"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/identity"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// Config describes a [Provider]. All of it is required.
type Config struct {
	Site          *web.Site
	Tokens        *tokens.Service
	Users         *people.Users
	Verifications *identity.Verifications
	Disclosure    *identity.Disclosures
	DB            *database.DB
	Keys          *keyring.Keyring
	Now           func() time.Time
}

// Provider is one issuer's identity layer. It is safe for concurrent use.
type Provider struct{ cfg Config }

// Mount serves the keys and userinfo, and advertises what ID tokens hold.
func Mount(cfg Config) *Provider {
	p := &Provider{cfg}
	cfg.Site.API("GET /userinfo", p.userinfo)
	cfg.Site.API("POST /userinfo", p.userinfo)
	cfg.Site.Document("/jwks", p.serveJWKS)
	m := &cfg.Site.Metadata
	m.JWKSURI = cfg.Site.URL("/jwks")
	m.UserinfoEndpoint = cfg.Site.URL("/userinfo")
	m.SubjectTypes = []string{clients.Pairwise, clients.Public}
	m.IDTokenAlgorithms = keyring.Algorithms
	m.Scopes = append([]string{policy.ScopeOpenID, policy.ScopeOfflineAccess}, m.Scopes...)
	m.Claims = append([]string{"iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "acr", "sid"}, m.Claims...)
	return p
}

// Subject is a client's name for a user.
func (p *Provider) Subject(c *clients.Client, userID string) string {
	return p.cfg.Tokens.Subject(c.View(), userID)
}

// StepUpRequired is the error code for acr_values that a person does not meet
// (VEIL, "Step-Up Enforcement").
const StepUpRequired = "interaction_required"

// Assure returns the grant's person with their ACR and nullifier as they stand
// now, and their assurance. It refuses one who is below the ACRValues asked for.
func (p *Provider) Assure(ctx context.Context, q database.Querier, g *tokens.Grant) (*tokens.Person, policy.Assurance, error) {
	person := *g.Person
	result, err := p.cfg.Verifications.Assurance(ctx, q, person.UserID)
	if err != nil {
		return nil, result, err
	}
	var met bool
	if person.ACR, met = result.ACRFor(person.ACRValues); !met {
		return nil, result, web.Invalid(StepUpRequired, "the person has not been verified to any level in acr_values")
	}
	person.Nullifier, err = p.cfg.Verifications.NullifierIn(ctx, q, g)
	return &person, result, err
}

func (p *Provider) serveJWKS(w http.ResponseWriter, r *http.Request) error {
	jwks, err := p.cfg.Keys.JWKS(r.Context())
	if err != nil {
		return err
	}
	// A new key signs at once, so a shared cache must not hide it.
	w.Header().Set("Cache-Control", "no-cache")
	return web.WriteJSON(w, http.StatusOK, jsontext.Value(jwks))
}

// EnsureKey is [clients.Client.EnsureSigningKey] with this issuer's keys.
func (p *Provider) EnsureKey(ctx context.Context, c *clients.Client) error {
	return c.EnsureSigningKey(ctx, p.cfg.Keys)
}
