package clients

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const (
	maxMetadata = 16 << 10
	maxName     = 100
)

// registrations is one limit for all callers, since nothing tells them apart.
var registrations = web.Limit{Name: "registrations", Max: 120, Window: time.Minute}

// RegistrationConfig describes the endpoint. All of it is required.
type RegistrationConfig struct {
	Policy   RegistrationPolicy
	Site     *web.Site
	DB       *database.DB
	Clients  *Registry
	Keys     *keyring.Keyring
	Throttle *web.Throttle
	// Fetch must be the guarded client, and follow no redirect: an open redirector
	// would lend its host's sector to anyone.
	Fetch             *http.Client
	AllowPrivateFetch bool
	Now               func() time.Time
}

type registrar struct{ RegistrationConfig }

// MountRegistration lets clients register themselves (RFC 7591), within what the
// operator allows. What a client asks beyond that is left out of the answer.
func MountRegistration(cfg RegistrationConfig) {
	cfg.Site.API("POST /register", registrar{cfg}.register)
	cfg.Site.Metadata.RegistrationEndpoint = cfg.Site.URL("/register")
}

// description is what a client says of itself, and what it is told was granted.
type description struct {
	Metadata
	Scope            claims.Scope `json:"scope,omitempty"`
	AgentSubjectType string       `json:"agent_subject_type,omitempty"`
}

type registered struct {
	ID            string       `json:"client_id"`
	IssuedAt      claims.Time  `json:"client_id_issued_at"`
	Secret        string       `json:"client_secret,omitempty"`
	SecretExpires *claims.Time `json:"client_secret_expires_at,omitzero"`
	description
}

func (e registrar) register(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	if err := e.checkToken(w, r); err != nil {
		return err
	}
	asked, err := readDescription(r)
	if err != nil {
		return err
	}
	client, clientSecret, err := e.newClient(asked)
	if err != nil {
		return err
	}
	if _, err := e.Throttle.Take(ctx, registrations, e.Site.Issuer); err != nil {
		return err
	}
	if err := e.checkSector(ctx, client); err != nil {
		return err
	}
	if err := client.EnsureSigningKey(ctx, e.Keys); err != nil {
		return err
	}
	if err := e.DB.Write(ctx, func(tx *database.Tx) error { return e.store(ctx, tx, client) }); err != nil {
		return err
	}
	granted := registered{
		ID: client.ID, IssuedAt: claims.At(e.Now()), Secret: clientSecret,
		description: description{client.Metadata, client.Scopes, client.AgentSubjectType},
	}
	if clientSecret != "" {
		granted.SecretExpires = new(claims.Time) // zero: never
	}
	return web.WriteJSON(w, http.StatusCreated, granted)
}

func (e registrar) checkToken(w http.ResponseWriter, r *http.Request) error {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if e.Policy.Open || token != "" && strings.EqualFold(scheme, "Bearer") && secret.Equal(token, e.Policy.InitialToken) {
		return nil
	}
	challenge := `Bearer error="invalid_token"`
	if scheme == "" {
		challenge = "Bearer" // RFC 6750 section 3.1
	}
	w.Header().Set("WWW-Authenticate", challenge)
	return refusal.InvalidToken("registering takes the operator's initial access token, as a bearer token")
}

var errAuthMethod = invalidMetadata("token_endpoint_auth_method: expected none, client_secret_basic, client_secret_post or private_key_jwt")

func invalidMetadata(format string, args ...any) error {
	return web.Invalid("invalid_client_metadata", format, args...)
}

func readDescription(r *http.Request) (asked description, err error) {
	body, err := web.Body(r)
	if err != nil {
		return asked, err
	}
	if len(body) > maxMetadata {
		return asked, invalidMetadata("the metadata is past the limit of %d bytes", maxMetadata)
	}
	if err := web.ReadJSON(r, &asked); err != nil {
		return asked, invalidMetadata("%s", refusal.From(err).Description)
	}
	if asked.JWKS.Kind() == 'n' {
		asked.JWKS = nil // null means left out, as for every other member
	}
	if utf8.RuneCountInString(asked.Name) > maxName {
		return asked, invalidMetadata("client_name is past the limit of %d characters", maxName)
	}
	return asked, nil
}

func (e registrar) newClient(asked description) (c *Client, clientSecret string, err error) {
	allowed := &e.Policy
	c = &Client{ID: rand.Text(), Origin: Registered, Metadata: asked.Metadata, Policy: Policy{
		Agent: allowed.Agent, Scopes: allowed.scopes(e.Clients.Parties), Resources: allowed.Resources, AgentSubjectType: asked.AgentSubjectType,
	}}
	if len(asked.Scope) > 0 {
		c.Scopes = Within(c.Scopes, asked.Scope)
	}
	// The defaults are those of RFC 7591 section 2.
	if len(c.GrantTypes) == 0 {
		c.GrantTypes = []string{policy.GrantAuthorizationCode}
	}
	if c.GrantTypes = Within(allowed.grantTypes(), FullGrantNames(c.GrantTypes)); len(c.GrantTypes) == 0 {
		return nil, "", invalidMetadata("grant_types: expected any of: %s", refusal.Loggable(strings.Join(allowed.grantTypes(), ", ")))
	}
	if len(c.ResponseTypes) == 0 && c.MayUse(policy.GrantAuthorizationCode) {
		c.ResponseTypes = []string{"code"}
	}
	c.SPIFFEID = "" // only the operator says which workload is which client
	switch c.AuthMethod = cmp.Or(c.AuthMethod, AuthSecretBasic); c.AuthMethod {
	case AuthSecretBasic, AuthSecretPost:
		clientSecret = secret.Random()
		c.SecretHash = secret.Hash(clientSecret)
	case AuthNone, AuthPrivateKeyJWT:
	default:
		return nil, "", errAuthMethod
	}
	return c, clientSecret, e.complete(c)
}

func (e registrar) complete(c *Client) error {
	algorithms := e.Policy.IDTokenAlgorithms
	if c.IDTokenAlgorithm == "" && len(algorithms) > 0 && !slices.Contains(algorithms, keyring.RS256) {
		c.IDTokenAlgorithm = algorithms[0]
	}
	err := c.Complete(e.AllowPrivateFetch)
	switch {
	case err != nil:
		return metadataRefusal(err)
	case len(algorithms) > 0 && !slices.Contains(algorithms, c.IDTokenAlgorithm):
		return invalidMetadata("id_token_signed_response_alg: expected one of: %s", refusal.Loggable(strings.Join(algorithms, ", ")))
	}
	return nil
}
