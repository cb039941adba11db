package flowtest

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/proof/release"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

const (
	bootstrapScopes = "agent:host.register agent:session.register agent:session.revoke"

	widget   = `{"type":"purchase","item":"Widget","amount":{"value":"29.99","currency":"USD"}}`
	gadget   = `{"type":"purchase","item":"Gadget","amount":{"value":"5","currency":"USD"}}`
	bankOnly = `{"type":"purchase","locations":["https://bank.test/pay"],"amount":{"value":"1","currency":"USD"}}`
)

// exchangeWorld has two agent clients, two APIs, and an API that calls on another.
type exchangeWorld struct{ *issuertest.Issuer }

func newExchangeWorld(t *testing.T) exchangeWorld {
	agent := func(id, secret string, scopes ...string) issuer.Client {
		return issuer.Client{ID: id, Secret: secret, Policy: clients.Policy{Agent: id != "plain", Scopes: scopes}, Metadata: clients.Metadata{
			RedirectURIs: []string{"http://127.0.0.1/cb"}, GrantTypes: []string{"authorization_code", "ciba", "token_exchange"}, IDTokenAlgorithm: "EdDSA",
		}}
	}
	cfg := issuer.Config{
		Resources: []issuer.Resource{
			{ID: "shop", URI: "https://shop.test", Scopes: []string{"read", "purchase"}},
			{ID: "bank", URI: "https://bank.test", Scopes: []string{"read", "pay"}, Secret: "bank"},
		},
		Clients: []issuer.Client{
			agent("assistant", "", "openid", "read", "purchase", "pay", "proof:sybil"),
			agent("helper", "helper", "openid", "read", "purchase"),
			agent("plain", "", "openid", "read"),
			{ID: "shop", Secret: "shop", Policy: clients.Policy{Scopes: []string{"read", "pay"}}, Metadata: clients.Metadata{GrantTypes: []string{"token_exchange", "client_credentials"}}},
		},
	}
	cfg.Clients[0].SubjectType = clients.Public
	cfg.Users = issuertest.Users("alice", "bob")
	return exchangeWorld{issuertest.Start(t, cfg)}
}

func (w exchangeWorld) client(id string) issuertest.Client {
	if id == "assistant" || id == "plain" {
		return w.Client(id, "")
	}
	return w.Client(id, id)
}

func (w exchangeWorld) login(c issuertest.Client, user string) string {
	return c.Mint(tokens.Grant{Scope: []string{"openid"}, Person: &tokens.Person{UserID: w.UserID(user)}}).AccessToken
}

// actor is an agent session with a token such as CIBA gives it.
type actor struct {
	issuertest.Client
	agent issuertest.Agent
	token string
}

func (w exchangeWorld) approved(clientID, user string, details ...string) actor {
	c := w.client(clientID)
	bootstrap := c.Exchange(w.login(c, user), "audience", w.URL, "scope", bootstrapScopes).Tokens().AccessToken
	return w.approvedAgain(actor{Client: c, agent: c.NewHost(bootstrap).NewAgent("[]")}, user, details...)
}

func (w exchangeWorld) approvedAgain(a actor, user string, details ...string) actor {
	g := tokens.Grant{
		Audience: a.ID, Scope: strings.Fields("openid read purchase"), Backchannel: true,
		Person: &tokens.Person{UserID: w.UserID(user)},
		Delegation: &tokens.Delegation{
			Lineage: []string{a.agent.SessionID}, MaxDepth: 3, TraceID: "trace-1",
			Agent:        claims.Agent{Type: "agent", Model: claims.Model{ID: "model-of-" + a.ID}},
			Task:         claims.Task{ID: "task-1", Purpose: "purchase", Description: "a gift for Carol"},
			Capabilities: []claims.Capability{{Action: "purchase"}},
		},
	}
	for _, entry := range details {
		g.Details = append(g.Details, jsontext.Value(entry))
	}
	a.token = a.Mint(g).AccessToken
	return a
}

// tokenFor exchanges the actor's token for an audience.
func (a actor) tokenFor(audience string, pairs ...string) string {
	a.Issuer.T.Helper()
	return a.Exchange(a.token, append(pairs, "audience", audience)...).Tokens().AccessToken
}

func (w exchangeWorld) terms(token string, to issuertest.Client) release.Terms {
	return release.Terms{Issuer: w.URL, Token: token, ToKey: to.Key.Public().Thumbprint(), Now: w.Now()}
}

func (w exchangeWorld) release(holder issuertest.Client, terms release.Terms) string {
	signed, err := release.Sign(holder.Key, terms)
	if err != nil {
		w.T.Fatal(err)
	}
	return signed
}

func detailsOf(c claims.Claims) string {
	entries := make([]string, len(c.Details))
	for i, entry := range c.Details {
		entries[i] = string(entry)
	}
	return strings.Join(entries, ",")
}
