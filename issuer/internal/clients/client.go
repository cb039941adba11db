// Package clients knows the parties of an issuer: the clients that ask for tokens, how
// they register and authenticate, and the audiences that tokens are for.
package clients

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// Ways for a client to authenticate, as token_endpoint_auth_method names them.
const (
	AuthNone            = "none"
	AuthSecretBasic     = "client_secret_basic"
	AuthSecretPost      = "client_secret_post"
	AuthPrivateKeyJWT   = "private_key_jwt"
	AuthAttestation     = "attest_jwt_client_auth"
	AuthAttestationDPoP = "attest_jwt_client_auth_dpop"
	AuthSPIFFEJWT       = "spiffe_jwt"
	AuthSPIFFEX509      = "spiffe_x509"
)

// Values of subject_type and agent_subject_type.
const (
	Pairwise = "pairwise"
	Public   = "public"
)

// Origin is how a client came to be known.
type Origin string

// Ask [Client.IsOperators] and [Client.IsConfigured] what each means for trust.
const (
	Configured Origin = "configured"
	Registered Origin = "registered" // RFC 7591
	FirstUse   Origin = "spiffe"     // a workload, under one of the operator's templates

	// These two are stock clients, and known to the identifier /standard alone.
	ByDocument     Origin = "metadata_document"
	SelfRegistered Origin = "standard_registration"
)

// Client is an OAuth client. Its JSON form is how it is stored. Clients from a
// [Registry] are shared and must not be changed.
type Client struct {
	ID         string `json:"client_id"`
	Origin     Origin `json:"origin"`
	SecretHash string `json:"secret_hash,omitempty"`
	// ShortSecret marks a configured secret that might be guessed.
	ShortSecret bool `json:"-"`
	// Pending marks a workload that waits for the operator, and cannot authenticate yet.
	Pending bool `json:"pending,omitzero"`
	Policy
	Metadata
}

// Policy is what the operator allows a client.
type Policy struct {
	// Agent lets the client register hosts and agent sessions.
	Agent bool `json:"agent,omitzero"`
	// Standard lets the client use the identifier URL/standard too.
	Standard bool `json:"standard,omitzero"`
	// Scopes are all that it may ask for.
	Scopes []string `json:"scopes,omitempty"`
	// Resources are the audiences, by ID, that it may ask for. Default: all.
	Resources []string `json:"resources,omitempty"`
	// AgentSubjectType "public" shows this party names of agents that are the
	// same for every such party. Default: "pairwise".
	AgentSubjectType string `json:"agent_subject_type,omitempty"`
}

// Metadata describes a client in the words of RFC 7591, OpenID Connect and the drafts.
type Metadata struct {
	Name            string   `json:"client_name,omitempty"`
	URI             string   `json:"client_uri,omitempty"`
	LogoURI         string   `json:"logo_uri,omitempty"` // kept, never shown: pages load nothing from elsewhere
	TermsURI        string   `json:"tos_uri,omitempty"`
	PolicyURI       string   `json:"policy_uri,omitempty"`
	Contacts        []string `json:"contacts,omitempty"`
	SoftwareID      string   `json:"software_id,omitempty"`
	SoftwareVersion string   `json:"software_version,omitempty"`
	ApplicationType string   `json:"application_type,omitempty"`

	// GrantTypes may say "ciba" and "token_exchange" for the two URNs. Default:
	// authorization_code with redirect URIs, otherwise client_credentials.
	GrantTypes    []string `json:"grant_types,omitempty"`
	ResponseTypes []string `json:"response_types,omitempty"`
	RedirectURIs  []string `json:"redirect_uris,omitempty"`
	// DetailTypes are the types of authorization_details that the client gets
	// with no person's approval, and, when set, all that it may ask a person for.
	DetailTypes []string `json:"authorization_details_types,omitempty"`

	// AuthMethod defaults to what the client's credential implies.
	AuthMethod    string         `json:"token_endpoint_auth_method,omitempty"`
	AuthAlgorithm string         `json:"token_endpoint_auth_signing_alg,omitempty"`
	JWKS          jsontext.Value `json:"jwks,omitzero"`
	JWKSURI       string         `json:"jwks_uri,omitempty"`
	// KeyBindingMethod makes the client's tokens bound by message signatures.
	KeyBindingMethod string `json:"httpsig_key_binding_method,omitempty"`
	// BoundKeyID names the one pre-registered key, for a client of draft-richer-oauth-httpsig-01.
	BoundKeyID string `json:"httpsig_bound_access_token_kid,omitempty"`
	// SPIFFEID is the workload that authenticates as this client, or with a final /* all below it.
	SPIFFEID string `json:"spiffe_id,omitempty"`

	SubjectType         string   `json:"subject_type,omitempty"`
	SectorIdentifierURI string   `json:"sector_identifier_uri,omitempty"`
	IDTokenAlgorithm    string   `json:"id_token_signed_response_alg,omitempty"`
	DefaultMaxAge       *int     `json:"default_max_age,omitzero"`
	DefaultACRValues    []string `json:"default_acr_values,omitempty"`

	PostLogoutRedirectURIs []string `json:"post_logout_redirect_uris,omitempty"`
	LogoutURI              string   `json:"backchannel_logout_uri,omitempty"`
	LogoutSessionRequired  bool     `json:"backchannel_logout_session_required,omitzero"`
	CIBADeliveryMode       string   `json:"backchannel_token_delivery_mode,omitempty"`
}

// DisplayName is what pages call the client.
func (c *Client) DisplayName() string { return cmp.Or(c.Name, c.ID) }

// IsConfigured reports whether the operator wrote this very client, so that its name is their word.
func (c *Client) IsConfigured() bool { return c.Origin == Configured }

// IsOperators reports whether the operator chose what the client may do and where it leads: by
// configuring it, or by a template for workloads. Any other kind of client is a stranger.
func (c *Client) IsOperators() bool { return c.Origin == Configured || c.Origin == FirstUse }

// IsPublic reports whether anyone can claim to be this client.
func (c *Client) IsPublic() bool { return c.AuthMethod == AuthNone }

// AuthenticatesBy reports whether the client may use a method. One with no
// stated method may send its secret either way, or show either kind of SVID.
func (c *Client) AuthenticatesBy(method string) bool {
	switch {
	case c.Origin == ByDocument && method == AuthPrivateKeyJWT:
		return c.hasKeys() // they are kept only if its document offers this method
	case c.AuthMethod != "":
		return c.AuthMethod == method
	case c.SPIFFEID != "":
		return method == AuthSPIFFEJWT || method == AuthSPIFFEX509
	}
	return method == AuthSecretBasic || method == AuthSecretPost
}

// IsAttested reports whether the client authenticates by attestation, with either kind of proof.
func (c *Client) IsAttested() bool {
	return c.AuthMethod == AuthAttestation || c.AuthMethod == AuthAttestationDPoP
}

// CheckGrant refuses a grant type that the client is not allowed.
func (c *Client) CheckGrant(grantType string) error {
	if !c.MayUse(grantType) {
		return web.Invalid("unauthorized_client", "this client's grant_types do not include %s", grantType)
	}
	return nil
}

// MayUse reports whether the client is allowed a grant type.
func (c *Client) MayUse(grantType string) bool { return slices.Contains(c.GrantTypes, grantType) }

// MayAskFor reports whether the client's scopes and detail types let a request of its own use a capability.
func (c *Client) MayAskFor(capabilities *policy.Registry, name string) bool {
	byScopes, _ := capabilities.Required(c.Scopes, nil) // only details can be invalid
	// A request with neither scopes nor details falls under request_approval.
	return name == policy.RequestApproval || len(c.DetailTypes) == 0 || slices.Contains(c.DetailTypes, name) ||
		slices.ContainsFunc(byScopes.Uses, func(use policy.Use) bool { return use.Capability.Name == name })
}

// View is the client's own view of users and agents.
func (c *Client) View() View {
	view := View{Sector: c.ID, PublicUsers: c.SubjectType == Public, PublicAgents: c.AgentSubjectType == Public}
	if u, err := url.Parse(c.SectorIdentifierURI); err == nil && u.Hostname() != "" {
		view.Sector = strings.ToLower(u.Hostname())
	}
	return view
}

// View decides the names by which a party knows users and agents.
type View struct {
	Sector       string
	PublicUsers  bool
	PublicAgents bool
}
