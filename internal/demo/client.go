package main

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/dpop"
	"github.com/caddy-pact/caddy-pact/internal/jose"
)

var httpClient = &http.Client{Transport: &http.Transport{}, Timeout: 30 * time.Second}

// request can be sent more than once, as an eavesdropper would.
type request struct {
	method, url, body string
	header            http.Header
}

type response struct {
	status int
	body   []byte
}

func (r request) send(ctx context.Context) (response, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, r.url, strings.NewReader(r.body))
	if err != nil {
		return response{}, err
	}
	req.Header = r.header
	resp, err := httpClient.Do(req)
	if err != nil {
		return response{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return response{resp.StatusCode, body}, err
}

// fetch sends a request that must succeed, and decodes the answer.
func (r request) fetch(ctx context.Context, answer any) error {
	resp, err := r.send(ctx)
	if err != nil {
		return err
	}
	if resp.status != http.StatusOK {
		return fmt.Errorf("%s %s: %d %s", r.method, r.url, resp.status, resp.body)
	}
	return json.Unmarshal(resp.body, answer)
}

// client holds a key, and perhaps a token bound to it.
type client struct {
	key   *jose.Signer
	token string
}

func newClient() (*client, error) {
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	key, err := jose.NewSigner(private, "", "")
	return &client{key: key}, err
}

// prepare makes a request with the client's token and a new proof.
func (c *client) prepare(method, target, contentType, body string) (request, error) {
	parsed, err := url.Parse(target)
	if err != nil {
		return request{}, err
	}
	proof, err := dpop.Sign(c.key, dpop.ProofClaims{Method: method, URL: parsed, AccessToken: c.token})
	r := request{method: method, url: target, body: body, header: http.Header{}}
	r.header.Set("DPoP", proof)
	if c.token != "" {
		r.header.Set("Authorization", "DPoP "+c.token)
	}
	if body != "" {
		r.header.Set("Content-Type", contentType)
	}
	return r, err
}

// obtainToken uses the client credentials grant, which form must complete.
func (c *client) obtainToken(ctx context.Context, issuer, id, secret string, form url.Values) error {
	var metadata struct {
		TokenEndpoint string `json:"token_endpoint"`
	}
	discover := request{method: http.MethodGet, url: issuer + "/.well-known/oauth-authorization-server", header: http.Header{}}
	if err := discover.fetch(ctx, &metadata); err != nil {
		return err
	}
	form.Set("grant_type", "client_credentials")
	r, err := c.prepare(http.MethodPost, metadata.TokenEndpoint, "application/x-www-form-urlencoded", form.Encode())
	if err != nil {
		return err
	}
	(&http.Request{Header: r.header}).SetBasicAuth(id, secret)
	var answer struct {
		AccessToken string `json:"access_token"`
	}
	err = r.fetch(ctx, &answer)
	c.token = answer.AccessToken
	return err
}
