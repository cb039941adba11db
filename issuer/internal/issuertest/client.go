package issuertest

import (
	"crypto/ed25519"
	"maps"
	"net/http"
	"net/url"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/proof/dpop"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

const (
	// FormType is the media type of OAuth requests.
	FormType = "application/x-www-form-urlencoded"
	// AccessTokenType is the kind of token that an exchange takes.
	AccessTokenType = "urn:ietf:params:oauth:token-type:access_token"
)

// Client plays an OAuth client. Copy it and change a field to play a thief.
type Client struct {
	Issuer *Issuer
	ID     string
	// Secret is sent by Basic authentication; without one, client_id goes in the form.
	Secret string
	// Key signs a DPoP proof for each request, unless it is nil.
	Key   *jose.Signer
	Nonce string
}

// Client returns a client with a new key.
func (i *Issuer) Client(id, secret string) Client {
	return Client{Issuer: i, ID: id, Secret: secret, Key: NewKey(i.T)}
}

// NewKey makes an Ed25519 key.
func NewKey(t testing.TB) *jose.Signer {
	t.Helper()
	_, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	signer, err := jose.NewSigner(private, "", "")
	must(t, err)
	return signer
}

// Form makes parameters from names and values in turn.
func Form(pairs ...string) url.Values {
	form := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		form.Add(pairs[i], pairs[i+1])
	}
	return form
}

// FormRequest is an authenticated request to an endpoint, not yet sent.
func (c Client) FormRequest(endpoint string, form url.Values) *http.Request {
	c.Issuer.T.Helper()
	if c.Secret == "" && c.ID != "" {
		form = maps.Clone(form)
		form.Set("client_id", c.ID)
	}
	r := c.Issuer.NewRequest(http.MethodPost, endpoint, FormType, form.Encode())
	if c.Secret != "" {
		r.SetBasicAuth(url.QueryEscape(c.ID), url.QueryEscape(c.Secret))
	}
	c.prove(r, "")
	return r
}

// Post sends an authenticated form to an endpoint.
func (c Client) Post(endpoint string, form url.Values) *Response {
	c.Issuer.T.Helper()
	return c.Issuer.Do(c.FormRequest(endpoint, form))
}

// Token calls the token endpoint with a grant type, and further names and values in turn.
func (c Client) Token(grantType string, pairs ...string) *Response {
	c.Issuer.T.Helper()
	return c.Post(c.Issuer.Metadata.TokenEndpoint, Form(append([]string{"grant_type", grantType}, pairs...)...))
}

// Exchange trades an access token for another, with further names and values in turn.
func (c Client) Exchange(token string, pairs ...string) *Response {
	c.Issuer.T.Helper()
	return c.Token(policy.GrantTokenExchange, append([]string{"subject_token", token, "subject_token_type", AccessTokenType}, pairs...)...)
}

// Call sends r with an access token and proof of the client's key.
func (c Client) Call(r *http.Request, accessToken string) *Response {
	c.Issuer.T.Helper()
	r.Header.Set("Authorization", "DPoP "+accessToken)
	c.prove(r, accessToken)
	return c.Issuer.Do(r)
}

func (c Client) prove(r *http.Request, accessToken string) {
	c.Issuer.T.Helper()
	if c.Key == nil {
		return
	}
	proof, err := dpop.Sign(c.Key, dpop.ProofClaims{Method: r.Method, URL: r.URL, AccessToken: accessToken, Nonce: c.Nonce, Now: c.Issuer.Now()})
	must(c.Issuer.T, err)
	r.Header.Set("DPoP", proof)
}
