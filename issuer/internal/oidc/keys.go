package oidc

import (
	"context"
	"slices"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
)

// EnsureKey publishes a key for the client's ID and logout tokens, if it can get
// any and there is none. It must not be called inside a transaction.
func (p *Provider) EnsureKey(ctx context.Context, c *clients.Client) error {
	if !needsKey(c) {
		return nil
	}
	return p.cfg.Tokens.Keys.Ensure(ctx, c.IDTokenAlgorithm)
}

func needsKey(c *clients.Client) bool {
	return slices.Contains(c.Scopes, oauth.ScopeOpenID) || c.LogoutURI != ""
}

// SyncKeys publishes the keys that clients need. It retires the ML-DSA key once
// none does, since some parsers reject a whole key set for it.
func (p *Provider) SyncKeys(ctx context.Context) error {
	all, err := p.cfg.Tokens.Clients.All(ctx)
	if err != nil {
		return err
	}
	for _, c := range all {
		if err := p.EnsureKey(ctx, c); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(all, func(c *clients.Client) bool { return needsKey(c) && c.IDTokenAlgorithm == keyring.MLDSA65 }) {
		return nil
	}
	return p.cfg.Tokens.Keys.Retire(ctx, keyring.MLDSA65)
}
