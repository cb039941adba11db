package relay

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/cmd/pact-agent/internal/pending"
)

// call is a request on its way to the server.
type call struct {
	pending.Call
	relay   *relay
	request *request
	result  members
	// prompted is closed at the first prompt.
	prompted chan struct{}
	// questioned has a signal while the server may have questions that no request has taken to the client.
	questioned chan struct{}

	mu        sync.Mutex
	prompt    *prompt
	waiters   map[*waiter]bool
	questions map[string]*question
}

// prompt is one of the approvals that a call needs, one after the other.
type prompt struct {
	agent.Prompt
	id       string
	replaced chan struct{}
	// shown means that a request has taken on telling the user. It is under call.mu.
	shown bool
}

// follow returns the outcome of the call that q begins or joins, or what is holding it up.
func (r *relay) follow(ctx context.Context, q *request) (members, error) {
	w := &waiter{relay: r, request: q, ctx: ctx}
	fresh := &call{
		Call: pending.Call{Key: q.key(), Acts: q.method == callTool}, relay: r, request: q,
		prompted: make(chan struct{}), questioned: make(chan struct{}, 1), waiters: map[*waiter]bool{w: true}, questions: map[string]*question{},
	}
	c, err := r.calls.Enter(ctx, fresh, q.state)
	if err != nil {
		return nil, err
	}
	late := r.calls.Stale(c)
	c.mu.Lock()
	c.waiters[w] = true
	c.mu.Unlock()
	result, err := w.await(c)
	c.mu.Lock()
	delete(c.waiters, w)
	c.mu.Unlock()
	switch {
	case w.served:
		r.calls.Leave(c, pending.Served)
	case ctx.Err() != nil:
		r.calls.Leave(c, pending.Cancelled)
	default:
		r.calls.Leave(c, pending.Away)
	}
	if err == nil && w.served && late && c.Acts {
		result = withNote(result, lateNote(c.Began))
	}
	return result, err
}

type callKey struct{}

// callOf returns the call that ctx is for, or nil.
func callOf(ctx context.Context) *call {
	c, _ := ctx.Value(callKey{}).(*call)
	return c
}

// Run implements [pending.Runner].
func (c *call) Run(ctx context.Context) (err error) {
	// The result has been read, but a stream cut short would cost its connection.
	defer func() { time.AfterFunc(time.Second, c.Release) }()
	ctx = agent.WithPrompt(agent.WithMessage(context.WithValue(ctx, callKey{}, c), c.request.purpose), func(p agent.Prompt) {
		c.relay.Report(Invitation(p))
		c.ask(p)
	})
	meta := mcp.Meta{}
	maps.Copy(meta, c.request.meta)
	if c.request.progressToken != nil {
		meta["progressToken"] = c.ID
	}
	c.result, err = c.relay.upstream.exchange(ctx, c.request, meta)
	return err
}

// holdup says why the call has no outcome yet.
func (c *call) holdup(p *prompt) error {
	if c.Running() {
		return errRunning
	}
	return pendingError{p.Prompt}
}

func (c *call) ask(p agent.Prompt) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.prompt == nil {
		close(c.prompted)
	} else {
		close(c.prompt.replaced)
	}
	c.prompt = &prompt{Prompt: p, id: rand.Text(), replaced: make(chan struct{})}
}

// takePrompt returns the latest, and whether the caller is the one to show it.
func (c *call) takePrompt() (p *prompt, first bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	first, c.prompt.shown = !c.prompt.shown, true
	return c.prompt, first
}

func (c *call) waiting() []*waiter {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.waiters))
}

// progress passes the server's to the requests that wait for that call.
func (r *relay) progress(p mcp.ProgressNotificationParams) {
	for _, c := range r.calls.All() {
		if p.ProgressToken == c.ID {
			for _, w := range c.waiting() {
				w.notify(p)
			}
		}
	}
}
