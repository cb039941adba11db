package gate

import (
	"context"
	"net/http"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/sendonce"
)

// forward is the third step. It hands a committed request to the upstream.
func (g *Gate) forward(w http.ResponseWriter, x *exchange, next Upstream) error {
	if server := g.toolsAt(x); server != nil {
		next = server.upstream(x)
	}
	next = g.hideChallenges(x, g.addCredential(x, g.recordStatus(x, next)))
	if x.route.MCP {
		next = g.editAnswers(x, next)
	}
	ctx, end := context.WithCancel(x.request.Context())
	defer end()

	var once *sendonce.Guard
	if x.receipt != nil {
		if ctx.Err() != nil { // the caller left while the approval was being spent
			g.refund(w, x, ctx.Err())
			return nil
		}
		ctx, once = sendonce.Watch(ctx, end)
	}

	// Once for an answer that the server writes after next has failed, and again
	// over the headers of one that the upstream gives.
	g.decorate(w.Header(), x)
	stream := streamWatch{gate: g, exchange: x, end: end}
	defer stream.stop()
	webSocket := isWebSocket(x.request)
	out := g.outgoing(ctx, x)
	if webSocket {
		stream.start(ctx)
	}
	answer := &responseWriter{ResponseWriter: w, once: once, onHeader: func() {
		g.decorate(w.Header(), x)
		if !webSocket && isEventStream(w.Header()) {
			stream.start(ctx)
		}
	}}
	err := next(answer, out, x.caller.forUpstream())
	if once.Stopped() {
		err = sendonce.ErrUnanswered
	}

	switch {
	case err == nil || x.receipt == nil || answer.onHeader == nil:
		return err
	case !once.Connected() && g.undelivered(out, err):
		g.refund(w, x, err)
		return nil
	}
	return g.reportSpent(w, x, err)
}

// reportSpent says that a request which has failed may have been made: in a header,
// and in the body too unless the server has a route of its own for the error.
func (g *Gate) reportSpent(w http.ResponseWriter, x *exchange, cause error) error {
	status, routed := g.failure(cause)
	if status < http.StatusInternalServerError {
		return cause
	}
	w.Header().Set(sendonce.OutcomeHeader, sendonce.OutcomeUnknown)
	if x.corsOrigin != "" {
		addOnce(w.Header(), "Access-Control-Expose-Headers", sendonce.OutcomeHeader)
	}
	if routed {
		return cause
	}
	e := refusal.New(status, "outcome_unknown", "the API gave no answer; the approval is spent and the request may have been made, so check before you ask again")
	e.Cause = cause
	g.refuse(w, x, e)
	return nil
}

// outgoing is the request as the upstream may see it.
func (g *Gate) outgoing(ctx context.Context, x *exchange) *http.Request {
	out := x.request.WithContext(ctx)
	x.body.restore(out)
	if !isWebSocket(out) {
		declineUpgrade(out.Header)
	}
	limitConnection(out.Header)
	strip(out.Header, isPathOverride)
	if !g.forwardCredentials && (x.caller.verified() || bringsToken(out.Header)) {
		strip(out.Header, isCredentialHeader)
	}
	limitHeaders(out.Header, x)
	x.caller.identity.addTo(out.Header)
	return out
}

// decorate adds the gate's headers to an answer that is not its own.
func (g *Gate) decorate(h http.Header, x *exchange) {
	g.cors.decorate(h, x.corsOrigin)
	if x.caller.NextNonce != "" {
		h.Set("DPoP-Nonce", x.caller.NextNonce)
	}
}

// refund gives back the approval of a request that never left, and answers it.
// The error stops here: a server's error route could still deliver the request.
func (g *Gate) refund(w http.ResponseWriter, x *exchange, cause error) {
	ctx, cancel := x.aftermath()
	defer cancel()
	g.uncount(x)
	outcome := refusal.Loggable("the approval is unspent, so try again")
	if err := x.receipt.Refund(ctx); err != nil {
		g.logger.Error("giving back an approval", zap.String("rule", x.route.Source), zap.Error(err))
		outcome = "the approval could not be given back"
	}
	e := refusal.New(http.StatusBadGateway, "upstream_unreachable", "the request did not reach the API; %s", outcome)
	e.Cause = cause
	g.refuse(w, x, e)
}
