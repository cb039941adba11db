package clients

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// Registering at /standard stores nothing: the client's ID spells out its registration. So there
// is no table to fill and no throttle to use up. The ID needs no signature, since anyone could
// register whatever a forged one says, and it is checked anew each time that it is read.

const (
	registeredPrefix = "app~"
	// maxRegisteredID fits a key of PostgreSQL's indexes, and the way back from signing in.
	maxRegisteredID = 2000
)

var registeredID = regexp.MustCompile(`^` + registeredPrefix + `[\w-]+$`)

// registration is the content of an ID. Its JSON form is kept by clients.
type registration struct {
	// Nonce keeps apart the installations that register alike.
	Nonce        string         `json:"i"`
	Name         string         `json:"n,omitempty"`
	RedirectURIs []string       `json:"r"`
	SecretHash   string         `json:"s,omitempty"`
	JWKS         jsontext.Value `json:"k,omitzero"`
	JWKSURI      string         `json:"u,omitempty"`
}

func (r *Registry) byRegistration(id string) (*Client, error) {
	var content registration
	text, err := base64.RawURLEncoding.Strict().DecodeString(strings.TrimPrefix(id, registeredPrefix))
	if err != nil || !r.MayStore(id) || json.Unmarshal(text, &content) != nil {
		return nil, ErrUnknown
	}
	c, err := r.registered(id, content)
	if err != nil {
		return nil, ErrUnknown
	}
	return c, nil
}

func (r *Registry) registered(id string, content registration) (*Client, error) {
	c := &Client{ID: id, Origin: SelfRegistered, SecretHash: content.SecretHash}
	said := stockDescription{Name: content.Name, RedirectURIs: content.RedirectURIs, JWKS: content.JWKS, JWKSURI: content.JWKSURI}
	if err := said.complete(c, r.allowPrivateFetch); err != nil {
		return nil, metadataRefusal(err)
	}
	if c = r.admitStock(c); c == nil {
		return nil, web.Invalid("invalid_redirect_uri", "the operator allows none of these redirect_uris")
	}
	return c, nil
}

func metadataRefusal(err error) error {
	if errors.Is(err, ErrRedirectURI) {
		return web.Invalid("invalid_redirect_uri", "%v", err)
	}
	return invalidMetadata("%v", err)
}

// MountStandard advertises the ways for stock clients to come to a site, and lets them register.
func (r *Registry) MountStandard(site *web.Site) {
	site.Metadata.ClientDocuments = true
	if r.standard.registers() {
		site.API("POST /register", r.registerStock)
		site.Metadata.RegistrationEndpoint = site.URL("/register")
	}
}

func (r *Registry) registerStock(w http.ResponseWriter, request *http.Request) error {
	var asked stockDescription
	if err := web.ReadJSON(request, &asked); err != nil {
		return invalidMetadata("%s", refusal.From(err).Description)
	}
	granted := registered{IssuedAt: claims.At(r.now())}
	content := registration{Nonce: rand.Text()[:16], Name: oneLine(asked.Name), RedirectURIs: asked.RedirectURIs}
	// A client that names no method seldom expects the secret that RFC 7591's default would bring.
	method := cmp.Or(asked.AuthMethod, AuthNone)
	switch method {
	case AuthNone:
	case AuthSecretBasic, AuthSecretPost:
		granted.Secret, granted.SecretExpires = secret.Random(), new(claims.Time)
		content.SecretHash = secret.Hash(granted.Secret)
	case AuthPrivateKeyJWT:
		content.JWKS, content.JWKSURI = asked.JWKS, asked.JWKSURI
	default:
		return errAuthMethod
	}
	text, err := json.Marshal(content)
	if err != nil {
		return err
	}
	if granted.ID = registeredPrefix + base64.RawURLEncoding.EncodeToString(text); len(granted.ID) > maxRegisteredID {
		return invalidMetadata("client_name, redirect_uris and jwks are too long together; register fewer, or a jwks_uri")
	}
	c, err := r.registered(granted.ID, content)
	if err != nil {
		return err
	}
	if !c.AuthenticatesBy(method) {
		return invalidMetadata("private_key_jwt needs the client's public keys: jwks or jwks_uri")
	}
	granted.Metadata = Metadata{
		Name: c.Name, RedirectURIs: Within(asked.RedirectURIs, c.RedirectURIs), GrantTypes: c.GrantTypes, ResponseTypes: []string{"code"},
		AuthMethod: method, JWKS: c.JWKS, JWKSURI: c.JWKSURI,
	}
	return web.WriteJSON(w, http.StatusCreated, granted)
}
