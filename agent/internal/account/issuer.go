// Package account is the client's side of an issuer's endpoints: signing in,
// registering host and agent session, asking for approval, exchanging tokens.
package account

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/agent/internal/credential"
	"github.com/caddy-pact/caddy-pact/agent/internal/home"
	"github.com/caddy-pact/caddy-pact/agent/internal/wire"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/discovery"
)

const (
	maxAnswer = 1 << 20
	// maxProofs allows for a wrong clock, a missing nonce, and its going stale on the way.
	maxProofs = 4
	// expiryMargin is left for a token to travel.
	expiryMargin = 10 * time.Second
)

// Env is what the package runs on. Every field is required.
type Env struct {
	Home home.Dir
	// HTTP must follow no redirect.
	HTTP  *http.Client
	Now   func() time.Time
	After func(time.Duration) <-chan time.Time
	// HostName and Session are what the person is told of this machine and this agent.
	HostName string
	Session  Description
}

// Pause waits for d, or until ctx ends.
func (e *Env) Pause(ctx context.Context, d time.Duration) error {
	select {
	case <-e.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Issuer is one issuer as one client calls it.
type Issuer struct {
	env    *Env
	url    string
	client *credential.Client
	http   *http.Client
	peer   *wire.Peer
	oauth  *discovery.Metadata
	pact   *discovery.AgentConfiguration
}

// Client is who calls an issuer.
type Client struct {
	ID          string
	Credentials credential.Config
	Unattended  bool
}

// ClientOf returns the one that made a login.
func ClientOf(login *home.Login) Client {
	return Client{login.ClientID, login.Credentials, login.Unattended()}
}

// Uses reports whether the client has these credentials.
func (i *Issuer) Uses(credentials credential.Config) bool { return i.client.Equal(credentials) }

// Discover reads an issuer's documents. For a person's client it must offer PACT.
func Discover(ctx context.Context, env *Env, issuer string, client Client) (*Issuer, error) {
	// Documents are public, so they may be fetched along redirects.
	published, err := discovery.New(discovery.Config{
		Issuer: issuer, HTTPClient: &http.Client{Transport: env.HTTP.Transport, Timeout: env.HTTP.Timeout}, Now: env.Now,
	})
	if err != nil {
		return nil, err
	}
	i := &Issuer{env: env, url: issuer, client: &credential.Client{Config: client.Credentials, Issuer: issuer, ID: client.ID}, peer: wire.NewPeer(env.Now)}
	if i.http, err = i.client.HTTP(env.HTTP); err != nil {
		return nil, err
	}
	if i.oauth, err = published.Metadata(ctx); err != nil {
		return nil, err
	}
	if client.Unattended {
		return i, nil
	}
	if i.pact, err = published.AgentConfiguration(ctx); err != nil {
		return nil, err
	}
	if i.pact == nil || i.pact.HostRegistrationEndpoint == "" || i.pact.RegistrationEndpoint == "" {
		return nil, fmt.Errorf("%s does not register agents: it publishes no agent-configuration with the endpoints for that", issuer)
	}
	return i, nil
}

// Token is an access token with its key.
type Token struct {
	Value   string
	Binding wire.Binding
	// ExpiresAt is by our own clock, and a little early.
	ExpiresAt time.Time

	refreshToken, idToken string
	// approval is the token that this one was exchanged from, if that may be renewed.
	approval *Token
	// seed is that of the key of a token for an API, and session the agent session that it ends with.
	seed    home.Seed
	session string
}

// message is a request to an issuer.
type message struct {
	endpoint string
	binding  wire.Binding
	token    string
	// write makes the body and any headers. It runs for each attempt, since what
	// it signs may be dated by a clock that has been corrected.
	write func(context.Context, http.Header) ([]byte, error)
}

// form is a message from the client itself. sign, if set, runs as write does.
func (i *Issuer) form(endpoint string, binding wire.Binding, form url.Values, sign func(http.Header) error) message {
	return message{endpoint: endpoint, binding: binding, write: func(ctx context.Context, header http.Header) ([]byte, error) {
		header.Set("Content-Type", "application/x-www-form-urlencoded")
		err := i.client.Authenticate(ctx, form, header, binding.Key(), i.peer)
		if err == nil && sign != nil {
			err = sign(header)
		}
		return []byte(form.Encode()), err
	}}
}

// document is a message in JSON, under an access token.
func document[T any](endpoint string, token *Token, content func() (T, error)) message {
	return message{endpoint: endpoint, binding: token.Binding, token: token.Value, write: func(_ context.Context, header http.Header) ([]byte, error) {
		header.Set("Content-Type", "application/json")
		body, err := content()
		if err != nil {
			return nil, err
		}
		return json.Marshal(body)
	}}
}

// send decodes the answer into answer, unless that is nil.
func (i *Issuer) send(ctx context.Context, m message, answer any) error {
	if m.endpoint == "" {
		return fmt.Errorf("%s publishes no endpoint for this", i.url)
	}
	for attempt := 1; ; attempt++ {
		header, err := i.sendOnce(ctx, m, answer)
		again := i.peer.Learn(header, codeOf(err))
		if codeOf(err) == "use_fresh_attestation" {
			again = i.client.DropAttestations()
		}
		if !again || attempt == maxProofs {
			return err
		}
	}
}

func (i *Issuer) sendOnce(ctx context.Context, m message, answer any) (http.Header, error) {
	header := http.Header{"Accept": {"application/json"}}
	body, err := m.write(ctx, header)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, m.endpoint, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = header
	if err := m.binding.Prove(request, m.token, i.peer); err != nil {
		return nil, err
	}
	response, err := i.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	content := io.LimitReader(response.Body, maxAnswer)
	if response.StatusCode >= http.StatusMultipleChoices {
		refused := &issuerError{Status: response.StatusCode}
		_ = json.UnmarshalRead(content, refused) // a proxy's error page leaves just the status
		return response.Header, refused
	}
	if answer != nil && json.UnmarshalRead(content, answer) != nil {
		return response.Header, fmt.Errorf("%s did not answer with the JSON that was expected", m.endpoint)
	}
	return response.Header, nil
}

// grant calls the token endpoint.
func (i *Issuer) grant(ctx context.Context, binding wire.Binding, form url.Values, sign func(http.Header) error) (*Token, error) {
	var answer struct {
		AccessToken  string `json:"access_token"`
		TokenType    string `json:"token_type"`
		ExpiresIn    uint32 `json:"expires_in"`
		RefreshToken string `json:"refresh_token"`
		IDToken      string `json:"id_token"`
	}
	asked := i.env.Now()
	if err := i.send(ctx, i.form(i.oauth.TokenEndpoint, binding, form, sign), &answer); err != nil {
		return nil, err
	}
	if answer.AccessToken == "" || strings.EqualFold(answer.TokenType, "Bearer") {
		return nil, fmt.Errorf("%s did not issue a token that is bound to our key", i.url)
	}
	lifetime := time.Duration(answer.ExpiresIn) * time.Second
	return &Token{
		Value: answer.AccessToken, Binding: binding, ExpiresAt: asked.Add(lifetime - min(expiryMargin, lifetime/2)),
		refreshToken: answer.RefreshToken, idToken: answer.IDToken,
	}, nil
}

// stamp is the part that host JWTs and Agent-Assertions have in common.
type stamp struct {
	Issuer    string      `json:"iss"`
	ID        string      `json:"jti"`
	IssuedAt  claims.Time `json:"iat"`
	ExpiresAt claims.Time `json:"exp"`
}

func (i *Issuer) stamp(signer string) stamp {
	now := i.peer.Now()
	return stamp{signer, rand.Text(), claims.At(now), claims.At(now.Add(time.Minute))}
}
