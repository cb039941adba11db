// Package agentapi is the HTTP side of package agents: registration and
// revocation for clients, discovery for anyone, and routes for the operator.
package agentapi

import (
	"net/http"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/capability"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// Paths under the issuer's URL.
const (
	hostRegistrationPath = "/agent/host/register"
	registrationPath     = "/agent/register"
	revocationPath       = "/agent/revoke"
	capabilitiesPath     = "/agent/capabilities"
	introspectionPath    = "/agent/introspect"
	approvalPath         = "/approve/{auth_req_id}"
)

// API serves one issuer's agents. Its fields are set while the server is put
// together, and never change once it serves.
type API struct {
	Site         *oauth.Site
	Tokens       *tokens.Service
	Agents       *agents.Store
	Capabilities *capability.Registry

	// VerifyAttestation checks a host registration that has either attestation
	// header: that a trusted vendor vouches for hostKey under this client, and
	// that hostKey signed the proof. It returns the vendor's name. While it is
	// nil, such registrations are refused.
	VerifyAttestation func(w http.ResponseWriter, r *http.Request, clientID string, hostKey *jose.PublicKey) (vendor string, err error)
}

// Mount adds the routes to the site.
func (a *API) Mount() {
	a.Site.API("POST "+hostRegistrationPath, a.withBootstrap(oauth.ScopeHostRegister, a.registerHost))
	a.Site.API("POST "+registrationPath, a.withBootstrap(oauth.ScopeSessionRegister, a.registerSession))
	a.Site.API("POST "+revocationPath, a.withBootstrap(oauth.ScopeSessionRevoke, a.revoke))
	a.Site.API("GET "+capabilitiesPath, a.listCapabilities)
	a.Site.API("GET "+capabilitiesPath+"/{name}", a.showCapability)
	a.Site.WellKnown("agent-configuration", a.serveConfiguration)
	a.Site.WellKnown("agent-card.json", a.serveCard)
	a.Site.Metadata.DetailTypes = a.Capabilities.Names()
}

// login is the person's sign-in at a client from which a bootstrap token comes.
type login struct {
	agents.Owner
	grantID string
}

// withBootstrap admits a bootstrap token, and no other that may have the scope
// (PACT, "Three Caller Classes").
func (a *API) withBootstrap(scope string, next func(http.ResponseWriter, *http.Request, login) error) oauth.Endpoint {
	return func(w http.ResponseWriter, r *http.Request) error {
		live, err := a.Tokens.Authorize(w, r, scope)
		if err != nil {
			return err
		}
		if !live.Grant.Bootstrap || live.Grant.Person == nil || !live.Client.Agent {
			return refusal.New(http.StatusForbidden, "insufficient_scope", "this takes a bootstrap token, for which an agent client exchanges its login token")
		}
		return next(w, r, login{agents.Owner{UserID: live.Grant.Person.UserID, ClientID: live.Grant.ClientID}, live.Grant.ID})
	}
}
