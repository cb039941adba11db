package clients

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/fetch"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// ErrRedirectURI marks the errors that RFC 7591 calls invalid_redirect_uri.
var ErrRedirectURI = errors.New("redirect URI")

var (
	grantTypes = []string{
		policy.GrantAuthorizationCode, policy.GrantRefreshToken, policy.GrantClientCredentials,
		policy.GrantCIBA, policy.GrantTokenExchange,
	}
	grantAliases = map[string]string{"ciba": policy.GrantCIBA, "token_exchange": policy.GrantTokenExchange}
	authMethods  = []string{
		AuthNone, AuthSecretBasic, AuthSecretPost, AuthPrivateKeyJWT, AuthAttestation, AuthAttestationDPoP, AuthSPIFFEJWT, AuthSPIFFEX509,
	}
)

// FullGrantNames spells out the grant types that have a short name.
func FullGrantNames(names []string) []string {
	full := make([]string, len(names))
	for i, name := range names {
		full[i] = cmp.Or(grantAliases[name], name)
	}
	return full
}

// Complete fills in a new client's defaults, and refuses metadata that is
// malformed, unsupported or at odds with itself. It fetches nothing.
func (c *Client) Complete(allowPrivateFetch bool) error {
	c.setDefaults()
	return errors.Join(
		c.checkChoices(), cmp.Or(c.checkSPIFFE(), c.checkCredentials(), c.checkKeyBinding()),
		c.checkGrants(), c.checkURLs(allowPrivateFetch), policy.CheckScopeNames(c.Scopes),
	)
}

func (c *Client) setDefaults() {
	// A client named like a workload must not turn out public for want of an option.
	if c.SPIFFEID == "" && strings.HasPrefix(c.ID, "spiffe://") {
		c.SPIFFEID = c.ID
	}
	if c.KeyBindingMethod == "" && c.BoundKeyID != "" {
		c.KeyBindingMethod = BindPreregistered
	}
	if c.AuthMethod == "" && c.SecretHash == "" && c.SPIFFEID == "" {
		c.AuthMethod = AuthNone
		if c.hasKeys() {
			c.AuthMethod = AuthPrivateKeyJWT
		}
	}
	c.GrantTypes = FullGrantNames(c.GrantTypes)
	if len(c.GrantTypes) == 0 {
		c.GrantTypes = []string{policy.GrantAuthorizationCode}
		if len(c.RedirectURIs) == 0 && !c.IsPublic() {
			c.GrantTypes = []string{policy.GrantClientCredentials}
		} else if c.Standard {
			c.GrantTypes = stockGrants
		}
	}
	c.SubjectType, c.IDTokenAlgorithm = cmp.Or(c.SubjectType, Pairwise), cmp.Or(c.IDTokenAlgorithm, keyring.RS256)
}

func (c *Client) hasKeys() bool { return len(c.JWKS) > 0 || c.JWKSURI != "" }

func (c *Client) checkChoices() error {
	return errors.Join(
		oneOf("grant_types", grantTypes, c.GrantTypes...),
		oneOf("response_types", []string{"code"}, c.ResponseTypes...),
		oneOf("application_type", []string{"web", "native"}, given(c.ApplicationType)...),
		oneOf("token_endpoint_auth_method", authMethods, given(c.AuthMethod)...),
		oneOf("token_endpoint_auth_signing_alg", jose.Algorithms, given(c.AuthAlgorithm)...),
		oneOf("httpsig_key_binding_method", KeyBindingMethods, given(c.KeyBindingMethod)...),
		oneOf("subject_type", []string{Pairwise, Public}, c.SubjectType),
		oneOf("agent_subject_type", []string{Pairwise, Public}, given(c.AgentSubjectType)...),
		oneOf("id_token_signed_response_alg", keyring.Algorithms, c.IDTokenAlgorithm),
		oneOf("backchannel_token_delivery_mode", []string{"poll"}, given(c.CIBADeliveryMode)...),
	)
}

func given(value string) []string {
	if value == "" {
		return nil
	}
	return []string{value}
}

func oneOf(name string, choices []string, values ...string) error {
	for _, value := range values {
		if !slices.Contains(choices, value) {
			return fmt.Errorf("%s %q: expected one of: %s", name, value, strings.Join(choices, ", "))
		}
	}
	return nil
}

func (c *Client) checkCredentials() error {
	bySecret := c.AuthenticatesBy(AuthSecretBasic) || c.AuthenticatesBy(AuthSecretPost)
	switch {
	case bySecret && c.SecretHash == "":
		return fmt.Errorf("token_endpoint_auth_method %s needs a secret", c.AuthMethod)
	case !bySecret && c.SecretHash != "":
		return fmt.Errorf("token_endpoint_auth_method %s takes no secret", c.AuthMethod)
	case c.AuthMethod == AuthPrivateKeyJWT && !c.hasKeys():
		return errors.New("private_key_jwt needs the client's public keys: jwks or jwks_uri")
	case len(c.JWKS) > 0 && c.JWKSURI != "":
		return errors.New("expected jwks or jwks_uri, not both")
	case len(c.JWKS) > 0:
		_, err := ParseKeys(c.JWKS)
		return err
	}
	return nil
}

func (c *Client) checkGrants() error {
	switch {
	case c.MayUse(policy.GrantAuthorizationCode) && len(c.RedirectURIs) == 0:
		return fmt.Errorf("authorization_code needs a %w in redirect_uris", ErrRedirectURI)
	case c.MayUse(policy.GrantClientCredentials) && c.IsPublic():
		return errors.New("client_credentials needs a secret or keys")
	case c.DefaultMaxAge != nil && *c.DefaultMaxAge < 0:
		return errors.New("default_max_age: expected seconds, 0 or more")
	}
	return nil
}

func (c *Client) checkURLs(allowPrivateFetch bool) error {
	for i, uri := range slices.Concat(c.RedirectURIs, c.PostLogoutRedirectURIs) {
		fits := isRedirectURI
		if c.Standard && i < len(c.RedirectURIs) {
			fits = isAppRedirectURI
		}
		if !fits(uri) {
			return fmt.Errorf("%w %q: expected https, http on loopback, or an app's own scheme such as com.example.app, with no fragment", ErrRedirectURI, uri)
		}
	}
	for _, field := range []struct{ name, url string }{
		{"jwks_uri", c.JWKSURI}, {"sector_identifier_uri", c.SectorIdentifierURI}, {"backchannel_logout_uri", c.LogoutURI},
	} {
		if err := fetch.CheckURL(field.url, allowPrivateFetch); field.url != "" && err != nil {
			return fmt.Errorf("%s: %w", field.name, err)
		}
	}
	for _, link := range slices.Concat(given(c.URI), given(c.LogoURI), given(c.TermsURI), given(c.PolicyURI)) {
		if u, err := url.Parse(link); err != nil || !web.IsSecure(u) {
			return fmt.Errorf("link %q: expected an https URL", link)
		}
	}
	return nil
}

// isRedirectURI follows OAuth 2.1 sections 2.3 and 8.4. A private scheme is a
// reversed domain name, which rules out javascript:, data: and file:.
func isRedirectURI(uri string) bool {
	u, err := url.Parse(uri)
	if err != nil || u.User != nil || strings.ContainsAny(uri, "# \\") {
		return false
	}
	return web.IsSecure(u) && u.Hostname() != "" || strings.Contains(u.Scheme, ".")
}
