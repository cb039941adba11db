// Package gate is the path of a request through pact_gate, in plain net/http. It
// has three steps, with a file each. Decide finds who is calling (verifier),
// whether the token is live (introspect) and whether it may make this request
// (authz). Commit spends what that costs. Forward hands it to the upstream.
package gate

import (
	"net/http"
	"net/url"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/budget"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
	"github.com/caddy-pact/caddy-pact/internal/yield"
	"github.com/caddy-pact/caddy-pact/verifier"
)

// Gate guards one upstream. It is safe for concurrent use.
type Gate struct {
	trusted  map[string]Issuer // by URL
	issuers  []verifier.Issuer
	verifier *verifier.Verifier
	liveness liveness
	policy   *authz.Policy
	replay   replay.Store
	rates    rates

	onTrial  bool // under mode observe
	patience time.Duration

	audiences []string
	hold      time.Duration
	crowd     crowd

	origin             *url.URL
	accept             []string
	cors               cors
	metadata           metadata
	mcpMetadata        map[string]metadata // by the path of each mcp block
	scopes             []string            // all that the rules name
	firstDialect       claims.Dialect
	forms              forms
	maxBody            int64
	bodies             *budget.Budget
	forwardCredentials bool
	credential         *Credential

	toolServers map[string]*toolServer // by the path of each mcp block with openapi
	warnings    []string

	subrequest    func(http.ResponseWriter, *http.Request, Arrival) *http.Request
	seesWholeSite func() bool
	undelivered   func(*http.Request, error) bool
	failure       func(error) (status int, routed bool)
	observe       func(*http.Request, Verdict)
	streamCheck   time.Duration
	now           func() time.Time
	logger        *zap.Logger
}

// Upstream serves an admitted request. The identity is nil on a public route, and under mode observe.
type Upstream func(http.ResponseWriter, *http.Request, *Identity) error

// Serve answers a request itself or hands it to next. It writes its own
// refusals; an error that it returns is next's, unchanged, or else sendonce.ErrUnanswered.
func (g *Gate) Serve(w http.ResponseWriter, r *http.Request, arrival Arrival, next Upstream) error {
	yield.ToOthers()
	if g.onTrial {
		return g.serveOnTrial(w, r, arrival, next)
	}
	x := g.receive(w, r, arrival)
	defer x.body.release()
	if g.answerOwn(w, x) {
		return nil
	}
	err := g.decide(r.Context(), x)
	if err == nil && g.callsOperation(x) {
		g.serveCall(w, x, arrival, next)
		return nil
	}
	if err == nil {
		err = g.commit(r.Context(), x)
	}
	g.report(x, err)
	if err != nil {
		g.turnAway(w, x, err)
		return nil
	}
	yield.ToOthers()
	return g.forward(w, x, next)
}

// answerOwn answers a request that is for the gate itself and meets no check: a
// preflight, or one for metadata. It reports whether this was one.
func (g *Gate) answerOwn(w http.ResponseWriter, x *exchange) bool {
	if x.badTarget != nil {
		return false
	}
	if x.corsOrigin != "" && isPreflight(x.request) {
		answerPreflight(w, x.request)
		return true
	}
	resource, ok := g.describedResource(x.method, x.url)
	if ok {
		g.serveMetadata(w, x.request, resource)
	}
	return ok
}

// Warnings say what is allowed in the config, but probably not meant.
func (g *Gate) Warnings() []string { return append(g.policy.Warnings(), g.warnings...) }

// Close releases the caches. No request may be running.
func (g *Gate) Close() {
	if g.verifier != nil {
		_ = g.verifier.Close() // only a replay store on disk can fail, and that is the server's
	}
	g.liveness.close()
}
