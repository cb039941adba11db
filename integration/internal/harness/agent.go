package harness

import (
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

// Agent is a client that holds a DPoP key and a token bound to it.
type Agent struct {
	Key   *standin.Key
	Token string
	// Nonce and ClockOffset go into every proof.
	Nonce       string
	ClockOffset time.Duration
}

// NewAgent gives a new key a token with these claims beside the usual ones.
func NewAgent(issuer *standin.Issuer, claims standin.Claims) Agent {
	key := standin.NewKey()
	return Agent{Key: key, Token: issuer.Token(key, claims)}
}

// Sign adds a new proof to a request, and the token if the agent has one yet.
func (a Agent) Sign(r Request) Request {
	target, _, _ := strings.Cut(r.URL, "?")
	if a.Token != "" {
		r = r.With("Authorization", "DPoP "+a.Token)
	}
	return r.With("DPoP", a.Key.Prove(standin.Proof{
		Method: r.Method, URL: target, Token: a.Token, Nonce: a.Nonce, ClockOffset: a.ClockOffset,
	}))
}

// Get is a signed GET.
func (a Agent) Get(url string) Request { return a.Sign(Get(url)) }

// Post is a signed POST of JSON.
func (a Agent) Post(url, body string) Request { return a.Sign(PostJSON(url, body)) }
