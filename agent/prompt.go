package agent

import (
	"context"
	"time"

	"github.com/caddy-pact/caddy-pact/agent/internal/account"
)

// Prompt says that the person has to sign in or to approve. Its text comes from
// servers, so defuse it before it reaches a terminal.
type Prompt struct {
	// URL is the page at which they answer. It is empty if the issuer publishes
	// none, and reaches the person in its own way.
	URL string
	// Issuer is who asks them. API is the origin that is to be called, if any.
	Issuer, API string
	// Message is the agent's own words, which the approval page shows too. It is
	// empty for a sign-in.
	Message string
	// Deadline is when the agent stops waiting.
	Deadline time.Time
	// Repeat means that they are asked because an earlier try of the request may
	// have been made. Message says so too.
	Repeat bool
}

type (
	promptKey  struct{}
	messageKey struct{}
)

// WithPrompt has show called for the requests under ctx, in place of Config.OnPrompt.
func WithPrompt(ctx context.Context, show func(Prompt)) context.Context {
	return context.WithValue(ctx, promptKey{}, show)
}

// WithMessage gives the requests under ctx a line that tells the person what
// they are for. The default is a request's method and URL, without the query.
func WithMessage(ctx context.Context, message string) context.Context {
	return context.WithValue(ctx, messageKey{}, message)
}

// prompter returns a function that gives p its link and deadline, and shows it.
func (a *Agent) prompter(ctx context.Context, p Prompt) account.Show {
	show, ok := ctx.Value(promptKey{}).(func(Prompt))
	if !ok {
		show = a.onPrompt
	}
	return func(link string, deadline time.Time) {
		p.URL, p.Deadline = link, deadline
		if show != nil {
			show(p)
		}
	}
}
