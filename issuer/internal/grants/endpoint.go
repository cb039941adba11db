// Package grants is the token endpoint, with introspection and revocation beside
// it. Grants that involve a person or an agent register themselves here.
package grants

import (
	"context"
	"net/http"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clientauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// Handler issues tokens for one grant type. Its caller is authenticated, allowed
// that grant type, and has proved a key.
type Handler func(context.Context, *clientauth.Caller) (*tokens.Response, error)

// Endpoint is the token endpoint.
type Endpoint struct {
	site     *oauth.Site
	tokens   *tokens.Service
	handlers map[string]Handler
}

// Mount adds the three endpoints to site.
func Mount(site *oauth.Site, service *tokens.Service) *Endpoint {
	e := &Endpoint{site: site, tokens: service, handlers: map[string]Handler{}}
	site.API("POST /token", e.token)
	site.API("POST /introspect", e.introspect)
	site.API("POST /agent/introspect", e.introspectByToken)
	site.API("POST /revoke", e.revoke)
	site.Metadata.TokenEndpoint = site.URL("/token")
	site.Metadata.IntrospectionEndpoint = site.URL("/introspect")
	site.Metadata.RevocationEndpoint = site.URL("/revoke")
	return e
}

// Add accepts and advertises a grant type.
func (e *Endpoint) Add(grantType string, h Handler) {
	e.handlers[grantType] = h
	e.site.Metadata.GrantTypes = append(e.site.Metadata.GrantTypes, grantType)
}

func (e *Endpoint) token(w http.ResponseWriter, r *http.Request) error {
	caller, err := e.tokens.Auth.Authenticate(w, r)
	if err != nil {
		return err
	}
	grantType, err := caller.Form.Require("grant_type")
	if err != nil {
		return err
	}
	handler, ok := e.handlers[grantType]
	if !ok {
		return oauth.Invalid("unsupported_grant_type", "grant_type %s is not supported", grantType)
	}
	if err := caller.Client.CheckGrant(grantType); err != nil {
		return err
	}
	if err := caller.RequireKey(); err != nil {
		return err
	}
	response, err := handler(r.Context(), caller)
	if err != nil {
		return err
	}
	return oauth.WriteJSON(w, http.StatusOK, response)
}

// revoke is RFC 7009. Our tokens tell their kind, so token_type_hint is not read.
func (e *Endpoint) revoke(w http.ResponseWriter, r *http.Request) error {
	caller, err := e.tokens.Auth.Authenticate(w, r)
	if err != nil {
		return err
	}
	token, err := caller.Form.Require("token")
	if err != nil {
		return err
	}
	if err := e.tokens.Revoke(r.Context(), caller.Client.ID, token); err != nil {
		return err
	}
	w.WriteHeader(http.StatusOK)
	return nil
}
