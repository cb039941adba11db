package grants

import (
	"context"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/database"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clientauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// clientCredentials gives a client, acting for itself, what the operator allows it.
func (e *Endpoint) clientCredentials(ctx context.Context, caller *clientauth.Caller) (*tokens.Response, error) {
	client := caller.Client
	audience, err := e.machineAudience(caller)
	if err != nil {
		return nil, err
	}
	scope := caller.Form.Scope()
	if len(scope) == 0 {
		scope = slices.DeleteFunc(slices.Clone(client.Scopes), func(name string) bool {
			return e.tokens.Clients.CheckScopes(client, audience, []string{name}, false) != nil
		})
	}
	if err := e.tokens.Clients.CheckScopes(client, audience, scope, false); err != nil {
		return nil, err
	}
	details, err := caller.Form.Details()
	if err != nil {
		return nil, err
	}
	if err := e.checkMachineDetails(client, details); err != nil {
		return nil, err
	}
	// With no refresh, the grant ends with its token; so does what is stored about its details.
	grant := tokens.Grant{ClientID: client.ID, Audience: audience, Scope: scope, Details: details, NotAfter: e.tokens.Now().Add(e.tokens.Lifetime)}
	var response *tokens.Response
	err = e.tokens.DB.Write(ctx, func(tx *database.Tx) (err error) {
		response, err = e.tokens.Issue(ctx, tx, caller, grant)
		return err
	})
	return response, err
}

// machineAudience is the one named, else the only one that makes sense.
func (e *Endpoint) machineAudience(caller *clientauth.Caller) (string, error) {
	audience, err := e.tokens.Clients.Target(caller.Client, caller.Form)
	if err != nil {
		return "", err
	}
	// The issuer's URL may be an API's too, when they share a site.
	if audience == "" || caller.Form.Get("resource") == e.site.Issuer {
		if slices.ContainsFunc(caller.Form.Scope(), func(scope string) bool { return slices.Contains(oauth.MachineScopes, scope) }) {
			return e.site.Issuer, nil
		}
	}
	if audience == "" {
		audience = e.tokens.Clients.SoleResource(caller.Client)
	}
	if audience == "" {
		return "", oauth.Invalid("invalid_target", "say which API the token is for, with resource=URI or audience=ID")
	}
	return audience, nil
}

// checkMachineDetails lets the operator's list of types stand in for a person's
// approval. A client that registered itself wrote its own list, which counts for nothing.
func (e *Endpoint) checkMachineDetails(client *clients.Client, details []jsontext.Value) error {
	for _, raw := range details {
		entry, err := jsonvalue.Parse(raw)
		if err != nil {
			return err
		}
		if client.Origin == clients.Registered || !slices.Contains(client.DetailTypes, entry.DetailType()) {
			return oauth.Invalid("invalid_authorization_details", "without a person, this client gets no details of type %s; see its authorization_details_types", entry.DetailType())
		}
	}
	return nil
}
