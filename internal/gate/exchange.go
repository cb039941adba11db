package gate

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/verifier"
)

// exchange is one request on its way through the gate, filled in step by step.
type exchange struct {
	request      *http.Request
	arrived      time.Time
	method       string   // as the client sent it
	url          *url.URL // as the client sent it, on the public origin
	badTarget    error    // why url is only a guess
	body         body
	corsOrigin   string
	trustedProxy bool
	judged       authz.Request // as the upstream would get it, which is what rules judge

	// By decide, as far as it got.
	route    authz.Route
	caller   caller
	session  string // of an MCP server, as that knows it
	links    links
	decision authz.Decision
	inquiry  inquiry
	lent     lent

	// By commit, if it spent something.
	receipt receipt
	counted counted
}

// receive starts an exchange, and the answer's headers.
func (g *Gate) receive(w http.ResponseWriter, r *http.Request, arrival Arrival) *exchange {
	// In place and first, so that no handler anywhere sees a caller's copy.
	strip(r.Header, isIdentityHeader)
	x := &exchange{
		request: r, arrived: g.now(), method: arrival.Method, caller: nobody, corsOrigin: g.cors.allowed(r), trustedProxy: arrival.TrustedProxy,
		body: body{request: r, writer: w, limit: g.maxBody, budget: g.bodies, sender: nobody.Claims},
	}
	g.cors.decorate(w.Header(), x.corsOrigin)
	x.url, x.badTarget = g.publicURL(r, arrival)
	x.judged = authz.Request{
		Method: r.Method, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery,
		Header: r.Header, URL: x.url, Body: x.body.bytes,
	}
	if isWebSocketConnect(r) {
		x.judged.Method = http.MethodGet
	}
	return x
}

// aftermath is the context for a record that must be written even if the caller has left.
func (x *exchange) aftermath() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(x.request.Context()), 10*time.Second)
}

// caller is who made a request. No step needs its key, so one that has none is a
// caller like any other.
type caller struct {
	verifier.Caller
	answer   *claims.Introspection // nil where the issuer is not asked
	identity Identity              // empty until the token is known to be live
	inGroups bool                  // those of the request's rule
}

// nobody makes every request until its token is verified, and those on a public
// route throughout. It claims nothing.
var nobody = caller{Caller: verifier.Caller{Claims: &claims.Claims{}}}

// verified reports whether the caller has shown a token, and its proof if it needs one.
func (c *caller) verified() bool { return c.Scheme != "" }

// identified reports whether the token is live too, and fit to tell the upstream of.
func (c *caller) identified() bool { return c.identity != Identity{} }

// forUpstream is what an [Upstream] is told of the caller.
func (c *caller) forUpstream() *Identity {
	if !c.identified() {
		return nil
	}
	return &c.identity
}

// payload is all that the verified token claims, as [claims.Find] takes it.
func (c *caller) payload() string {
	if c.Opaque {
		if c.answer == nil {
			return ""
		}
		return c.answer.Document
	}
	_, rest, _ := strings.Cut(c.Token, ".")
	payload, _, _ := strings.Cut(rest, ".")
	return payload
}

func (c *caller) forRules() authz.Caller {
	judged := authz.Caller{Claims: c.Claims, Fingerprint: c.Fingerprint, InGroups: c.inGroups, Payload: c.payload(), Username: c.identity.Username}
	if c.answer != nil {
		judged.Introspected = &c.answer.Claims
	}
	return judged
}
