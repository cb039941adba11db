package gate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/mcp"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Credential has each admitted request carry its person's own credential for the API.
type Credential struct {
	// Name is that of the issuer's connection.
	Name string
	// Header is Authorization unless set. Template holds one %s, and is "Bearer %s" for that header and "%s" for others.
	Header, Template string
	// Withheld keeps the header out of the request, for a server that would log it. Its transport must use [RoundTrip].
	Withheld bool
}

// WithDefaults fills in the header and the template.
func (c Credential) WithDefaults() Credential {
	c.Header = http.CanonicalHeaderKey(cmp.Or(c.Header, "Authorization"))
	if c.Header == "Authorization" {
		c.Template = cmp.Or(c.Template, "Bearer %s")
	}
	c.Template = cmp.Or(c.Template, "%s")
	return c
}

// Validate reports a header that could not carry a credential to the API.
func (c Credential) Validate() error {
	switch c = c.WithDefaults(); {
	case c.Name == "":
		return errors.New("credential: expected the name of one of the issuer's connections")
	case !httpguts.ValidHeaderFieldName(c.Header):
		return fmt.Errorf("credential: %q is not a header's name", c.Header)
	case isIdentityHeader(c.Header) || isAmong(c.Header, harmless) ||
		spellsOneOf(c.Header, "host", "te", "trailer", "transfer-encoding", "keep-alive", "proxy-connection"):
		return fmt.Errorf("credential: %s has another job; expected a header such as Authorization or X-Api-Key", c.Header)
	case strings.Count(c.Template, "%s") != 1 || !httpguts.ValidHeaderFieldValue(c.Template):
		return errors.New(`credential: expected a template of one line with one %s, such as "token %s"`)
	}
	return nil
}

func (g *Gate) useCredential(cfg Config) error {
	if cfg.Credential == nil {
		return nil
	}
	if g.credential = new(cfg.Credential.WithDefaults()); cfg.ForwardCredentials && isCredentialHeader(g.credential.Header) {
		return fmt.Errorf("credential and forward_credentials would both send %s; expected one of them", g.credential.Header)
	}
	return g.credential.Validate()
}

// lent is the person's credential for one request. It is zero if the request carries none.
type lent struct {
	source asking.Connections
	caller asking.Caller
	value  string
}

// decideCredential ends [Gate.decide], whose verdict so far it is given. A missing
// connection comes before any refusal that would have an agent ask its person in vain.
func (g *Gate) decideCredential(ctx context.Context, x *exchange, verdict error) (err error) {
	if g.credential == nil || g.toolsAt(x) != nil { // the gate's own MCP server needs none; its calls' requests do
		return verdict
	}
	if verdict != nil {
		if e := refusal.From(verdict); !lacksDetails(e) && e.Code != "agent_required" {
			return verdict
		}
	}
	if method := x.request.Method; strings.EqualFold(method, http.MethodTrace) || strings.EqualFold(method, "TRACK") {
		return refusal.New(http.StatusForbidden, "method_not_allowed", "the answer to this method would repeat the person's credential")
	}
	if x.lent = (lent{source: g.trusted[x.caller.Claims.Issuer].Connections, caller: g.askingCaller(x)}); x.lent.source == nil {
		return asking.NoPerson("this token's issuer is neither the embedded one nor its upstream")
	}
	if lack := g.addSubjectClaim(x, &x.lent.caller); lack != "" {
		return asking.NoPerson(lack)
	}
	x.lent.value, err = g.borrow(ctx, x)
	return cmp.Or(err, verdict)
}

// borrow returns the credential as it is now, or "" for a request that carries none.
func (g *Gate) borrow(ctx context.Context, x *exchange) (string, error) {
	if x.lent.source == nil {
		return "", nil
	}
	return x.lent.source.Credential(ctx, x.lent.caller, g.credential.Name)
}

// checkConnected is for an open stream, which has no more use for a provider that is down.
func (g *Gate) checkConnected(ctx context.Context, x *exchange) error {
	if _, err := g.borrow(ctx, x); err != nil && refusal.From(err).Status < http.StatusInternalServerError {
		return err
	}
	return nil
}

// rejected is the refusal that stands for the API's 401.
func (g *Gate) rejected(x *exchange) error {
	x.links = links{offers: mcp.Offers{Declined: true}} // no elicitation, whose state would pass for the server's
	return x.lent.source.Rejected(x.request.Context(), x.lent.caller, g.credential.Name, x.lent.value)
}
