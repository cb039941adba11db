package codeflow

import (
	"context"
	"slices"

	"github.com/caddy-pact/caddy-pact/issuer/internal/assurance"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clientauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oidc"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

// refresh is the grant refresh_token, for CIBA's tokens too.
func (f *flow) refresh(ctx context.Context, caller *clientauth.Caller) (*tokens.Response, error) {
	token, err := caller.Form.Require("refresh_token")
	if err != nil {
		return nil, err
	}
	if err := f.OIDC.EnsureKey(ctx, caller.Client); err != nil {
		return nil, err
	}
	var signIn oidc.Authentication
	response, err := f.Tokens.Refresh(ctx, caller, token, func(g *tokens.Grant) (err error) {
		if err := f.narrowScope(caller, g); err != nil {
			return err
		}
		// A session that merely expires revokes nothing, so it is looked up.
		if g.Person != nil && g.Person.LoginSessionID != "" {
			if err := f.checkSignedIn(ctx, f.db, g.Person.LoginSessionID); err != nil {
				return err
			}
		}
		signIn, err = f.review(ctx, f.db, caller, g)
		return err
	})
	if err != nil {
		return nil, err
	}
	return response, f.OIDC.AddIDToken(ctx, response, signIn)
}

func (f *flow) narrowScope(caller *clientauth.Caller, g *tokens.Grant) error {
	if asked := caller.Form.Scope(); len(asked) > 0 {
		if missing := narrowing.MissingScopes(asked, f.allowedScopes(caller.Client, g.Audience, g.Scope)); len(missing) > 0 {
			return oauth.Invalid("invalid_scope", "scope %s was not granted, or is no longer allowed this client", missing[0])
		}
		g.Scope = asked
	}
	// Personal details take a fresh unlock, which a refresh is not.
	g.Scope = slices.DeleteFunc(slices.Clone(g.Scope), assurance.IsIdentityScope)
	return nil
}
