package account

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/agent/internal/home"
	"github.com/caddy-pact/caddy-pact/agent/internal/wire"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jose"
)

// ErrHostRevoked comes with [ErrNotLoggedIn]: only a new sign-in makes a new host key.
var ErrHostRevoked = errors.New("this host has been revoked")

// Description is what an agent session says of itself at registration.
type Description struct {
	Capabilities []Proposal `json:"requestedCapabilities"`
	Display      Display    `json:"display"`
}

// Proposal is a capability that the agent means to use, within limits of its own.
type Proposal struct {
	Name        string              `json:"name"`
	Constraints []claims.Constraint `json:"constraints"`
}

// Display is shown to the person as the agent's claim.
type Display struct {
	Name    string `json:"name,omitzero"`
	Model   string `json:"model,omitzero"`
	Runtime string `json:"runtime,omitzero"`
	Version string `json:"version,omitzero"`
}

// session is this process's identity. Its key is never stored.
type session struct {
	id, hostID string
	key        *jose.Signer
}

// host is this installation, with a bootstrap token to act for it.
type host struct {
	id        string
	key       *jose.Signer
	bootstrap *Token
}

func (a *Account) bootstrap(ctx context.Context, scope string) (*Token, error) {
	return a.withLogin(ctx, func(login *Token) (*Token, error) {
		form := exchangeOf(login)
		form.Set("audience", a.url)
		form.Set("scope", scope)
		token, err := a.grant(ctx, wire.AsDPoP(login.Binding), form, nil)
		if err != nil {
			return nil, fmt.Errorf("getting a bootstrap token: %w", err)
		}
		return token, nil
	})
}

// registerHost finds the host again if its key is known. Its bootstrap token gets any further scopes.
func (a *Account) registerHost(ctx context.Context, further ...string) (h host, err error) {
	if h.bootstrap, err = a.bootstrap(ctx, strings.Join(append(further, "agent:host.register"), " ")); err != nil {
		return h, err
	}
	seed, err := a.env.Home.HostKey(a.id)
	if errors.Is(err, fs.ErrNotExist) {
		return h, a.notLoggedIn("the host key is missing")
	} else if err != nil {
		return h, err
	}
	if h.key, err = jose.NewSigner(seed.Private(), "", ""); err != nil {
		return h, err
	}
	type registration struct {
		PublicKey jsontext.Value `json:"publicKey"`
		Name      string         `json:"name"`
	}
	var answer struct {
		ID string `json:"hostId"`
	}
	m := document(a.pact.HostRegistrationEndpoint, h.bootstrap, func() (registration, error) {
		return registration{h.key.Public().JWK(), a.env.HostName}, nil
	})
	write := m.write
	m.write = func(ctx context.Context, header http.Header) ([]byte, error) {
		if err := a.client.AttestHost(ctx, header, h.key, a.peer); err != nil {
			return nil, err
		}
		return write(ctx, header)
	}
	err = a.send(ctx, m, &answer)
	if codeOf(err) == "invalid_grant" {
		return h, fmt.Errorf("%w at %s: %w", ErrNotLoggedIn, a.url, ErrHostRevoked)
	} else if err != nil {
		return h, fmt.Errorf("registering this host: %w", err)
	}
	h.id = answer.ID
	return h, nil
}

// RegisterHost makes this installation known to the issuer, if it is not.
func (a *Account) RegisterHost(ctx context.Context) error {
	_, err := a.registerHost(ctx)
	return err
}

// currentSession registers a session if there is none, or if the one there is has ended.
func (a *Account) currentSession(ctx context.Context, ended *session) (*session, error) {
	if err := a.registering.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer a.registering.Release(1)
	var err error
	if a.session == nil || a.session == ended {
		a.session, err = a.registerSession(ctx)
	}
	return a.session, err
}

func (a *Account) registerSession(ctx context.Context) (*session, error) {
	h, err := a.registerHost(ctx, "agent:session.register")
	if err != nil {
		return nil, err
	}
	key, err := jose.NewSigner(home.NewSeed().Private(), "", "")
	if err != nil {
		return nil, err
	}
	type registration struct {
		HostJWT   string         `json:"hostJwt"`
		PublicKey jsontext.Value `json:"agentPublicKey"`
		Description
	}
	var answer struct {
		ID string `json:"sessionId"`
	}
	err = a.send(ctx, document(a.pact.RegistrationEndpoint, h.bootstrap, func() (registration, error) {
		hostJWT, err := h.key.Sign(jose.Header{Type: "host-attestation+jwt"}, struct {
			stamp
			Subject string `json:"sub"`
		}{a.stamp(h.id), "agent-registration"})
		return registration{hostJWT, key.Public().JWK(), a.env.Session}, err
	}), &answer)
	if err != nil {
		return nil, fmt.Errorf("registering an agent session: %w", err)
	}
	return &session{id: answer.ID, hostID: h.id, key: key}, nil
}

const scopeRevoke = "agent:session.revoke"

// revocation names a session or a host.
type revocation struct {
	SessionID string `json:"sessionId,omitzero"`
	HostID    string `json:"hostId,omitzero"`
}

func (a *Account) revoke(ctx context.Context, bootstrap *Token, target revocation) error {
	return a.send(ctx, document(a.pact.RevocationEndpoint, bootstrap, func() (revocation, error) { return target, nil }), nil)
}

// RevokeHost ends this installation for good, with every agent session under it.
func (a *Account) RevokeHost(ctx context.Context) error {
	h, err := a.registerHost(ctx, scopeRevoke)
	if errors.Is(err, ErrHostRevoked) {
		return nil
	} else if err != nil {
		return err
	}
	return a.revoke(ctx, h.bootstrap, revocation{HostID: h.id})
}
