package relay

import (
	"context"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/cmd/pact-agent/internal/pending"
)

// waiter is a request that waits for a call, and tells the user what that needs.
type waiter struct {
	*request
	relay *relay
	// ctx is the request's, by which the SDK knows its log level.
	ctx context.Context
	// served means that it has taken the outcome.
	served bool

	mu           sync.Mutex
	lastProgress *float64
}

func (w *waiter) await(c *call) (members, error) {
	if answer, ok := w.inputs[approvalInput].(*mcp.ElicitResult); ok && answer.Action == "decline" {
		c.Decline()
	}
	c.answer(w.inputs)
	ctx, stop := context.WithCancel(w.ctx) // which withdraws an elicitation that is still open
	defer stop()
	var (
		p       *prompt
		first   bool
		news    <-chan struct{} = c.prompted
		unshown                 = make(chan struct{}, 1)
		waited  <-chan time.Time
	)
	for !pending.Closed(c.Done()) {
		select {
		case <-c.Done():
		case <-w.relay.life.Done():
			return nil, w.relay.life.Err()
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-waited:
			return nil, c.holdup(p)
		case <-unshown:
			return nil, c.holdup(p)
		case <-c.questioned:
			if open := c.openQuestions(); len(open) > 0 {
				return c.inputRequired(open), nil
			}
		case <-news:
			p, first = c.takePrompt()
			if news = p.replaced; waited == nil {
				waited = time.After(w.relay.Wait)
			}
			switch elicit := first && w.elicits && p.URL != ""; {
			case pending.Closed(c.Done()):
			case elicit && w.stateless:
				return c.inputRequired(mcp.InputRequestMap{approvalInput: elicitation(p, "")}), nil
			case elicit:
				go w.elicit(ctx, c, p, unshown)
			case first && w.progressToken == nil:
				return nil, c.holdup(p) // the result is the only way to the user
			}
			if !c.Running() {
				w.notify(mcp.ProgressNotificationParams{Message: Invitation(p.Prompt)})
			}
		}
	}
	w.served = true
	return c.result, c.Err
}

func (c *call) inputRequired(inputs mcp.InputRequestMap) members {
	return members{"inputRequests": encode(inputs), "requestState": encode(c.ID)}
}

func elicitation(p *prompt, id string) *mcp.ElicitParams {
	return &mcp.ElicitParams{Mode: "url", URL: p.URL, ElicitationID: id, Message: "This needs approval: " + p.Message}
}

// elicit has the client open the link. The user's "accept" approves nothing: only the issuer's page does.
func (w *waiter) elicit(ctx context.Context, c *call, p *prompt, unshown chan<- struct{}) {
	answer, err := w.session.Elicit(ctx, elicitation(p, p.id))
	switch {
	case ctx.Err() == nil && err == nil && answer.Action == "decline":
		c.Decline()
	// The user's "accept" may have crossed the withdrawal, and then the client waits to hear of the end.
	case ctx.Err() != nil, err == nil && answer.Action == "accept":
		select {
		case <-c.Done():
		case <-p.replaced:
		}
		_ = w.session.NotifyElicitationComplete(w.relay.life, &mcp.ElicitationCompleteParams{ElicitationID: p.id}) // it fails only if the client has left
	default:
		signal(unshown)
	}
}

// notify sends progress if the client asked for it, and if it increases, as it must.
func (w *waiter) notify(p mcp.ProgressNotificationParams) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.progressToken == nil || w.lastProgress != nil && p.Progress <= *w.lastProgress {
		return
	}
	w.lastProgress, p.ProgressToken = &p.Progress, w.progressToken
	_ = w.session.NotifyProgress(w.relay.life, &p) // it fails only if the client has left
}
