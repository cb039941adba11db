package codeflow

import (
	"context"
	"slices"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/openid"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

// Refresh is the grant refresh_token, for CIBA's tokens too.
func (f *Flow) Refresh(ctx context.Context, caller *clients.Caller) (*tokens.Response, error) {
	token, err := caller.Form.Require("refresh_token")
	if err != nil {
		return nil, err
	}
	if err := f.OIDC.EnsureKey(ctx, caller.Client); err != nil {
		return nil, err
	}
	var signIn openid.Authentication
	response, err := f.Tokens.Refresh(ctx, caller, token, func(g *tokens.Grant) (err error) {
		if err := f.narrowScope(caller, g); err != nil {
			return err
		}
		// A session that merely expires revokes nothing, so it is looked up.
		if g.Person != nil && g.Person.LoginSessionID != "" {
			if err := f.checkSignedIn(ctx, f.DB, g.Person.LoginSessionID); err != nil {
				return err
			}
		}
		signIn, err = f.review(ctx, f.DB, caller, g)
		return err
	})
	if err != nil {
		return nil, err
	}
	return response, f.OIDC.AddIDToken(ctx, response, signIn)
}

func (f *Flow) narrowScope(caller *clients.Caller, g *tokens.Grant) error {
	asked := caller.Form.Scope()
	if g.Standard { // clients repeat what they first asked for, of which some was left out
		asked = clients.Within(asked, g.Scope)
		if len(asked) == 0 && slices.ContainsFunc(caller.Form.Scope(), func(scope string) bool { return f.Clients.Knows(g.Audience, scope) }) {
			asked = caller.Form.Scope()
		}
	}
	if len(asked) > 0 {
		if missing := narrowing.MissingScopes(asked, f.allowedScopes(caller.Client, g.Audience, g.Scope)); len(missing) > 0 {
			return web.Invalid("invalid_scope", "scope %s was not granted, or is no longer allowed this client", missing[0])
		}
		g.Scope = asked
	}
	// Personal details take a fresh unlock, which a refresh is not.
	g.Scope = slices.DeleteFunc(slices.Clone(g.Scope), policy.IsIdentityScope)
	return nil
}
