// Package relay is a local MCP server that stands in for a guarded one. The
// official SDK speaks to each side in its own revision, and package agent, as the
// transport, holds every credential.
package relay

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/cmd/pact-agent/internal/pending"
)

const (
	// DefaultWait is half of the minute after which many clients give up on a call.
	DefaultWait = 30 * time.Second
	// greetWithin is how long the client's handshake waits for the server's.
	greetWithin = 2 * time.Second
	// firstStateless is the first revision with no handshake and no requests from servers.
	firstStateless = "2026-07-28"
)

// Config describes a relay.
type Config struct {
	// URL is the guarded server's endpoint, and Transport the agent that calls it.
	URL       string
	Transport http.RoundTripper
	// Version is the program's.
	Version string
	// Wait is how long one request waits for the person. Default: [DefaultWait].
	Wait time.Duration
	// Retry is the first pause before connecting again. Default: 2 s.
	Retry time.Duration
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
	// Report, if set, gets lines for the client's log. They may hold a server's text.
	Report func(string)
}

type relay struct {
	Config
	// life ends with the client's connection. Calls outlive requests, but not this.
	life     context.Context
	server   *mcp.Server
	upstream *upstream

	calls pending.Table[*call]
	// caller is from the client's latest request, and logLevel the one that it has set for its session.
	caller   atomic.Pointer[caller]
	logLevel atomic.Pointer[mcp.LoggingLevel]
	// lastAsker is the call, if any, on whose stream the server's latest request came.
	lastAsker atomic.Pointer[call]
}

// Serve answers one client until it leaves or ctx ends.
func Serve(ctx context.Context, cfg Config, client mcp.Transport) error {
	cfg.Wait, cfg.Retry = cmp.Or(cfg.Wait, DefaultWait), cmp.Or(cfg.Retry, 2*time.Second)
	if cfg.Report == nil {
		cfg.Report = func(string) {}
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	life, end := context.WithCancel(ctx)
	r := &relay{Config: cfg, life: life, calls: pending.Table[*call]{Life: life, Now: cfg.Now}}
	r.upstream = &upstream{relay: r, subscribed: map[string]bool{}}
	defer r.upstream.close()
	defer end()
	// All is offered, since the server may be out of reach when the client asks.
	r.server = mcp.NewServer(r.implementation(), &mcp.ServerOptions{
		Capabilities: &mcp.ServerCapabilities{
			Tools:       &mcp.ToolCapabilities{ListChanged: true},
			Prompts:     &mcp.PromptCapabilities{ListChanged: true},
			Resources:   &mcp.ResourceCapabilities{ListChanged: true, Subscribe: true},
			Logging:     &mcp.LoggingCapabilities{},
			Completions: &mcp.CompletionCapabilities{},
		},
		SubscribeHandler:   r.upstream.subscribe,
		UnsubscribeHandler: r.upstream.unsubscribe,
	})
	r.server.AddReceivingMiddleware(r.intercept)
	if err := r.server.Run(life, client); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func (r *relay) implementation() *mcp.Implementation {
	return &mcp.Implementation{Name: "pact-agent", Version: r.Version}
}

// intercept relays what the server should answer, and leaves the rest to the SDK.
func (r *relay) intercept(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, received mcp.Request) (mcp.Result, error) {
		from := callerOf(received)
		if q := r.read(method, received, from); q != nil {
			r.caller.Store(from)
			return r.answer(ctx, q)
		}
		result, err := next(ctx, method, received)
		if err != nil {
			return nil, err
		}
		r.passOn(ctx, received.GetParams())
		switch greeting := result.(type) {
		case *mcp.InitializeResult:
			r.caller.Store(callerOf(received)) // only now does the SDK know
			greeting.Instructions = r.instructions(ctx)
		case *mcp.DiscoverResult:
			r.caller.Store(from)
			greeting.Instructions = r.instructions(ctx)
		}
		return result, nil
	}
}

// passOn tells the server of a new log level, or that the roots have changed.
func (r *relay) passOn(ctx context.Context, params mcp.Params) {
	switch p := params.(type) {
	case *mcp.SetLoggingLevelParams:
		r.logLevel.Store(&p.Level)
		if s := r.upstream.live(); s != nil {
			s.setLogLevel(ctx, p.Level)
		}
	case *mcp.RootsListChangedParams:
		if s := r.upstream.live(); s != nil && !s.stateless() {
			go s.client.AddRoots(&mcp.Root{URI: "pact:changed"}) // the SDK announces a change only to its own list, which is never served
		}
	}
}

// instructions are the server's, or else say why it cannot be used.
func (r *relay) instructions(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, greetWithin)
	defer cancel()
	s, err := r.upstream.session(ctx)
	switch {
	case err == nil:
		return s.InitializeResult().Instructions
	case ctx.Err() != nil:
		return ""
	}
	return "At the start of this session: " + r.explain(err)
}

func (r *relay) answer(ctx context.Context, q *request) (mcp.Result, error) {
	if q.method == callTool && q.name == statusTool {
		return r.status(ctx, q), nil
	}
	members, err := r.follow(ctx, q)
	if err == nil {
		return q.result(members), nil
	}
	if own, ok := errors.AsType[serverError](err); ok {
		return nil, own.error
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return q.failure(r.explain(err))
}

// status is the one tool that is listed while the server's cannot be.
func (r *relay) status(ctx context.Context, q *request) mcp.Result {
	if _, err := r.upstream.session(ctx); err != nil {
		return q.result(toolText(r.explain(err), true))
	}
	r.toolsChanged()
	return q.result(toolText("Connected to "+r.URL+". Its tools can be listed now; if they do not appear, ask the user to restart this client.", false))
}

// The SDK announces a change only to its own lists. These are never served, so
// replacing an entry there does nothing else.

func (r *relay) toolsChanged()   { r.server.AddTool(describeStatus(""), nil) }
func (r *relay) promptsChanged() { r.server.AddPrompt(&mcp.Prompt{Name: statusTool}, nil) }
func (r *relay) resourcesChanged() {
	r.server.AddResource(&mcp.Resource{Name: statusTool, URI: "pact:status"}, nil)
}
