package gate

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/gate/tools"
	"github.com/caddy-pact/caddy-pact/internal/mcp"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// A call of an operation is two exchanges. The message proves who is calling and
// gets the answer. The request that it becomes takes the three steps as any other
// does, so only that one is counted, asked about and spent.

// inherited are the message's headers that its request has too. The rest are about the message.
var inherited = []string{
	"user-agent", "accept-language", "traceparent", "tracestate", "baggage", "x-request-id",
	"x-forwarded-for", "x-forwarded-proto", "x-forwarded-host",
}

// upstream answers the messages that call no tool.
func (s *toolServer) upstream(x *exchange) Upstream {
	return func(w http.ResponseWriter, r *http.Request, _ *Identity) error {
		// Before revision 2026-07-28, only a session's ID can remember that the client opens links.
		if x.links.inSession && x.route.Message.Method == "initialize" {
			w.Header().Set(mcp.SessionHeader, rand.Text())
		}
		s.ServeHTTP(w, r)
		return nil
	}
}

// serveCall takes over from [Gate.Serve] once a call's message has been decided on.
func (g *Gate) serveCall(w http.ResponseWriter, x *exchange, arrival Arrival, next Upstream) {
	if _, err := g.operationOf(x); err != nil {
		g.report(x, err)
		g.refuse(w, x, err)
		return
	}
	message := x.request.Clone(x.request.Context())
	x.body.restore(message)
	reply, err := g.toolsAt(x).Call(message, func() (*sdk.CallToolResult, error) { return g.call(x, arrival, next) })
	if err != nil {
		g.refuse(w, x, err)
		return
	}
	maps.Copy(w.Header(), reply.Header())
	g.decorate(w.Header(), x)
	w.WriteHeader(reply.Code)
	_, _ = reply.Body.WriteTo(w) // a failed write means that the caller has gone
}

func (g *Gate) call(x *exchange, arrival Arrival, next Upstream) (*sdk.CallToolResult, error) {
	answer := new(tools.Answer)
	inner, err := g.decideCall(answer, x, arrival)
	if inner != nil {
		defer inner.body.release()
	}
	if err == nil {
		err = g.commit(x.request.Context(), inner)
	}
	if g.report(x, err); err != nil {
		return nil, err
	}
	if err := g.collect(answer, inner, next); err != nil && !answer.IsCut() {
		answer = g.failedAnswer(inner, err)
	}
	return answer.Result(), nil
}

func (g *Gate) operationOf(x *exchange) (operation, error) {
	name := x.route.Message.Targets[0].Name
	o, known := g.toolsAt(x).operations[name]
	if !known {
		e := refusal.New(http.StatusForbidden, "no_matching_rule", "no rule allows the tool %.100q", name)
		e.Reason = "no rule allows the " + x.route.Message.Targets[0].Outline()
		return o, e
	}
	return o, nil
}

// decideCall makes the exchange for a call's request, and takes it through the first step.
// The exchange is nil if the call makes no request.
func (g *Gate) decideCall(w http.ResponseWriter, x *exchange, arrival Arrival) (inner *exchange, err error) {
	o, err := g.operationOf(x)
	if err != nil {
		return nil, err
	}
	x.route.Source = o.rule.Source
	made, err := o.Request(o.base, x.route.Message.Targets[0].Arguments, int(g.maxBody))
	if err != nil {
		return nil, badArguments(err.Error())
	}
	// The client would have asked for it below whatever prefix the server has stripped from the message's path.
	asked := *made.URL
	if prefix, ok := strings.CutSuffix(arrival.URL.Path, x.request.URL.Path); ok && prefix != "" {
		asked.Path = prefix + asked.Path
		asked.RawPath = strings.TrimSuffix(arrival.URL.EscapedPath(), x.request.URL.EscapedPath()) + asked.RawPath
	}
	arrival.Method, arrival.URL = o.Method, &asked
	inner = g.receive(w, g.subrequest(w, o.requestFor(x.request, made), arrival), arrival)
	switch route, err := g.policy.Match(inner.judged); {
	case err != nil:
		return nil, badArguments(refusal.From(err).Description)
	case route.Rule() != o.rule:
		return nil, badArguments("with these values the path is that of another rule")
	}
	inner.caller, inner.arrived, inner.links = x.caller, x.arrived, x.links
	inner.body.sentBy(x.caller.Claims)
	if _, err := inner.body.bytes(); err != nil {
		return inner, err
	}
	if err = g.decide(x.request.Context(), inner); err == nil {
		return inner, checkChosenHeaders(made, inner)
	}
	// The next token must still open the endpoint.
	if e, refused := errors.AsType[*refusal.Error](err); refused && (e.Scope != nil || e.Details != nil) {
		e.Scope = slices.Compact(slices.Sorted(slices.Values(slices.Concat(x.route.Scopes, e.Scope))))
	}
	return inner, err
}

// checkChosenHeaders refuses a call that would be made without one of its arguments, such as X-Dry-Run.
// A required header is left to the API to miss, since the operator may add it.
func checkChosenHeaders(made *tools.Request, x *exchange) error {
	kept := made.Header.Clone()
	limitHeaders(kept, x)
	for _, name := range made.Chosen {
		if kept.Values(name) == nil {
			return badArguments("this operation's rule does not let the header " + name + " reach the API")
		}
	}
	return nil
}

func badArguments(why string) error {
	return refusal.New(http.StatusUnprocessableEntity, mcp.InvalidArguments, "the arguments make no request: %s", why)
}

// requestFor puts a call's request on its message's connection and host.
func (o operation) requestFor(message *http.Request, made *tools.Request) *http.Request {
	r := message.Clone(message.Context())
	strip(r.Header, func(name string) bool {
		return !isAmong(name, inherited) && !isCredentialHeader(name)
	})
	maps.Copy(r.Header, made.Header)
	r.Method, r.URL, r.RequestURI, r.Pattern = o.Method, made.URL, made.URL.RequestURI(), o.Method+" "+o.base+o.Path
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(made.Body)), int64(len(made.Body))
	r.TransferEncoding, r.Trailer, r.Form, r.PostForm = nil, nil, nil, nil
	return r
}

// collect forwards a call's request. The panic by which a proxy gives up on an answer
// must not break the connection, which still owes the client a result.
func (g *Gate) collect(answer *tools.Answer, x *exchange, next Upstream) (err error) {
	defer func() {
		if cause := recover(); cause == http.ErrAbortHandler { //nolint:errorlint // net/http compares it so
			err = http.ErrAbortHandler
		} else if cause != nil {
			panic(cause)
		}
	}()
	return g.forward(answer, x, next)
}

// failedAnswer stands in for the server's error route, which would get the message and not the request.
func (g *Gate) failedAnswer(x *exchange, cause error) *tools.Answer {
	answer := new(tools.Answer)
	status, _ := g.failure(cause)
	if status < http.StatusInternalServerError {
		answer.WriteHeader(status)
		return answer
	}
	e := refusal.New(status, "outcome_unknown", "the API gave no whole answer; the request may have been made, so check before you repeat it")
	e.Cause = cause
	g.log("call failed", x, e, zap.Int("status", status))
	e.Write(answer)
	return answer
}
