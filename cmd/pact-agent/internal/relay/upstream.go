package relay

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/cmd/pact-agent/internal/pending"
)

const (
	// connectWithin is how long a request waits for a connection, which goes on being made.
	connectWithin = 15 * time.Second
	maxRetry      = 30 * time.Second
	// maxReopenings is high because a gate ends a stream with each token, and the SDK
	// ends a session whose stream ends this often. Its backoff overflows not far above.
	maxReopenings = 50
)

// upstream keeps a session with the server, and makes a new one when that ends.
type upstream struct {
	*relay

	mu         sync.Mutex
	current    *session
	pause      time.Duration // before the next attempt that no request asks for
	missed     bool          // the client's lists may be out of date
	reported   string        // the latest line about the connection
	subscribed map[string]bool
}

// session is one attempt to connect, and what came of it.
type session struct {
	// These are set once ready is closed.
	*mcp.ClientSession
	client *mcp.Client
	offers mcp.ServerCapabilities
	err    error

	ready, asked chan struct{}
	prompt       atomic.Pointer[agent.Prompt]
	knowsTools   atomic.Bool
	restraint    restraint
	logLevel     atomic.Value
	// taskOnly says of each listed tool, by name, whether it runs only as a task.
	taskOnly sync.Map
}

// session returns the live one. Its errors are an [unsentError].
func (u *upstream) session(ctx context.Context) (*session, error) {
	s := u.attempt()
	err := errors.New("it is slow to answer")
	select {
	case <-s.ready:
	case <-s.asked:
		err = pendingError{*s.prompt.Load()}
	case <-time.After(connectWithin):
	case <-ctx.Done():
		return nil, unsentError{ctx.Err()}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if pending.Closed(s.ready) {
		if err = s.err; err == nil {
			return s, nil
		}
	}
	u.missed = true
	return nil, unsentError{err}
}

// live returns nil unless there is a session now.
func (u *upstream) live() *session {
	u.mu.Lock()
	defer u.mu.Unlock()
	if s := u.current; s != nil && pending.Closed(s.ready) && s.err == nil {
		return s
	}
	return nil
}

func (u *upstream) attempt() *session {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.current == nil {
		u.current = &session{ready: make(chan struct{}), asked: make(chan struct{})}
		go u.run(u.current)
	}
	return u.current
}

func (u *upstream) run(s *session) {
	err := u.connect(s)
	u.mu.Lock()
	s.err = err
	u.mu.Unlock()
	if err != nil {
		u.reportOnce(u.explain(unsentError{s.err}))
		u.drop(s)
		close(s.ready)
		return
	}
	u.reportOnce("Connected to " + u.URL)
	u.mu.Lock()
	missed, uris := u.missed, slices.Collect(maps.Keys(u.subscribed))
	u.missed, u.pause = false, 0
	close(s.ready)
	u.mu.Unlock()
	s.setLogLevel(u.life, orZero(u.logLevel.Load()))
	for _, uri := range uris {
		u.resubscribe(s, uri)
	}
	if missed {
		u.toolsChanged()
		u.promptsChanged()
		u.resourcesChanged()
	}
	_ = s.Wait() // however it ended, there is to be another
	u.drop(s)
}

func (u *upstream) connect(s *session) (err error) {
	can := orZero(u.caller.Load()).can
	s.client = mcp.NewClient(u.implementation(), &mcp.ClientOptions{
		Capabilities:   &can,
		MultiRoundTrip: &mcp.MultiRoundTripOptions{Disabled: true},
		ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) {
			s.knowsTools.Store(false)
			u.toolsChanged()
		},
		PromptListChangedHandler:   func(context.Context, *mcp.PromptListChangedRequest) { u.promptsChanged() },
		ResourceListChangedHandler: func(context.Context, *mcp.ResourceListChangedRequest) { u.resourcesChanged() },
		ResourceUpdatedHandler: func(ctx context.Context, r *mcp.ResourceUpdatedNotificationRequest) {
			_ = u.server.ResourceUpdated(ctx, &mcp.ResourceUpdatedNotificationParams{URI: orZero(r.Params).URI}) // it never fails
		},
	})
	s.client.AddReceivingMiddleware(u.serveServer)
	ctx := agent.WithPrompt(agent.WithMessage(u.life, "Connect to "+u.URL), func(p agent.Prompt) {
		u.Report(Invitation(p))
		if s.prompt.Swap(&p) == nil {
			close(s.asked)
		}
	})
	// After any failure the SDK tries the older handshake, which would ask the person again.
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	s.restraint.next, s.restraint.unapproved = u.Transport, abort
	listening := &transport{next: &s.restraint, relay: u.relay, session: s, streamEnded: func() { u.drop(s) }}
	endpoint := &mcp.StreamableClientTransport{Endpoint: u.URL, HTTPClient: &http.Client{Transport: listening}, MaxRetries: maxReopenings}
	if s.ClientSession, err = s.client.Connect(ctx, endpoint, nil); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	s.offers = orZero(s.InitializeResult().Capabilities)
	return nil
}

// drop lets the calls in s finish, and sees to it that another session follows.
func (u *upstream) drop(s *session) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.current != s {
		return
	}
	u.current, u.missed, u.pause = nil, true, min(max(2*u.pause, u.Retry), maxRetry)
	go s.close()
	if pending.Closed(s.asked) && s.err != nil || s.restraint.rebuffed.Load() {
		return // the person is asked again only for something that the client wants
	}
	time.AfterFunc(u.pause, func() {
		if u.life.Err() == nil {
			u.attempt()
		}
	})
}

func (u *upstream) reportOnce(text string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.reported != text && u.life.Err() == nil {
		u.Report(text)
	}
	u.reported = text
}

func (u *upstream) close() {
	u.mu.Lock()
	s := u.current
	u.current = nil
	u.mu.Unlock()
	if s == nil {
		return
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		s.close()
	}()
	select {
	case <-closed:
	case <-time.After(greetWithin): // a server that hangs must not keep the process
	}
}

func (s *session) close() {
	if <-s.ready; s.err == nil {
		_ = s.Close() // a session that cannot be ended will lapse
	}
}
