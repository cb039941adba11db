package clients

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

const defaultMaxClients = 10_000

// RegistrationPolicy is who may register a client, and the most that such a client gets.
type RegistrationPolicy struct {
	// Open lets anyone register.
	Open bool `json:"open,omitzero"`
	// InitialToken lets whoever sends it as a bearer token register. It should be
	// 32 random bytes or more.
	InitialToken string `json:"initial_token,omitempty"`
	// Scopes are all that a registered client may ask for. Default: openid,
	// offline_access, the proof and identity scopes, and those of the resources.
	Scopes []string `json:"scopes,omitempty"`
	// Resources are the audiences, by ID, that it may ask for. Default: all.
	Resources []string `json:"resources,omitempty"`
	// GrantTypes are all that it may use. Default: all but client_credentials,
	// which gives tokens that no person approved.
	GrantTypes []string `json:"grant_types,omitempty"`
	// IDTokenAlgorithms are those that it may choose from. Default: all.
	IDTokenAlgorithms []string `json:"id_token_algorithms,omitempty"`
	// Agent lets it register hosts and agent sessions.
	Agent bool `json:"agent,omitzero"`
	// MaxClients bounds the registered clients. Default: 10000.
	MaxClients int `json:"max_clients,omitzero"`
}

var personGrants = []string{policy.GrantAuthorizationCode, policy.GrantRefreshToken, policy.GrantCIBA, policy.GrantTokenExchange}

// Validate checks what can be checked without the issuer's resources.
func (p *RegistrationPolicy) Validate() error {
	unknownGrants := narrowing.MissingScopes(p.grantTypes(), append([]string{policy.GrantClientCredentials}, personGrants...))
	unknownAlgorithms := narrowing.MissingScopes(p.IDTokenAlgorithms, keyring.Algorithms)
	switch {
	case p.Open == (p.InitialToken != ""):
		return errors.New(`registration: expected either "open" or an initial_token`)
	case p.MaxClients < 0:
		return errors.New("registration: max_clients: expected 1 or more")
	case len(unknownGrants) > 0:
		return fmt.Errorf("registration: grant_types %q: expected authorization_code, refresh_token, ciba, token_exchange or client_credentials", unknownGrants[0])
	case len(unknownAlgorithms) > 0:
		return fmt.Errorf("registration: id_token_algorithms %q: expected one of: %s", unknownAlgorithms[0], strings.Join(keyring.Algorithms, ", "))
	}
	return policy.CheckScopeNames(p.Scopes)
}

func (p *RegistrationPolicy) grantTypes() []string {
	if len(p.GrantTypes) == 0 {
		return personGrants
	}
	return FullGrantNames(p.GrantTypes)
}

func (p *RegistrationPolicy) scopes(parties *Parties) []string {
	if len(p.Scopes) > 0 {
		return p.Scopes
	}
	all := slices.Concat([]string{policy.ScopeOpenID, policy.ScopeOfflineAccess}, policy.AssuranceScopes(), parties.APIScopes())
	return narrowing.MissingScopes(all, policy.MachineScopes)
}

// Within returns those of allowed that were asked for, in their own order.
func Within(allowed, asked []string) []string {
	return slices.DeleteFunc(slices.Clone(allowed), func(name string) bool { return !slices.Contains(asked, name) })
}
