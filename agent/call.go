package agent

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/agent/internal/account"
	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
	"github.com/caddy-pact/caddy-pact/internal/callwatch"
	"github.com/caddy-pact/caddy-pact/internal/sendonce"
)

// maxOutrun is how often a request shares a token in vain before it asks for its own.
const maxOutrun = 2

// call is one request on its way, through as many attempts as it takes.
type call struct {
	agent   *Agent
	request *http.Request
	origin  string

	api   *api   // nil until the API is known to be agreed to
	token *token // that of the attempt at hand; nil for one without
	tried []*token
	// fresh means that token was obtained during this call, and not found in the cache.
	fresh bool
	// need is all that the API has asked for so far, and asked the keys of those
	// needs that have been approved.
	need  resource.Need
	asked []string
	// searched means that a kept token has been tried in place of a new approval.
	searched bool
	sends    int
	// shared means that token was obtained during this call, and that others may have it too.
	// outrun counts such tokens that the others had used up.
	shared bool
	outrun int

	// unspent means that token has an approval for this request to spend, and spared that an earlier try left it.
	unspent, spared bool
	// repeats means that an earlier try may have been made.
	repeats bool
	wait    *wait // nil unless the gate has asked for an approval

	// learns means that this is the agent's first call of the API, whose refusals show all that its route needs.
	learns bool
	// guessed means that need is foreseen, and that the API has not said so.
	guessed bool
}

// begin starts from a kept token, if there is one.
func (c *call) begin() error {
	if c.api == nil {
		c.foresee()
		return nil
	}
	kept := c.kept(func(*token) bool { return true })
	if kept == nil {
		return nil
	}
	// Another process may have logged out.
	stands, err := c.agent.stands(kept.owner, c.origin)
	if stands {
		c.use(kept, false)
	} else {
		c.api.drop(kept)
	}
	return err
}

func (c *call) kept(fits func(*token) bool) *token {
	return c.api.closest(c.agent.env.Now(), c.request.Method, c.request.URL.Path, func(t *token) bool {
		return fits(t) && !slices.Contains(c.tried, t)
	})
}

func (c *call) use(t *token, fresh bool) {
	c.token, c.fresh, c.tried, c.shared, c.unspent, c.spared = t, fresh, append(c.tried, t), false, false, false
	t.users.Add(1)
}

// step makes one attempt. If next is nil, the response is the call's last. Otherwise
// next prepares another attempt, or returns the error that ends the call.
func (c *call) step() (_ *http.Response, next func() error) {
	if c.wait != nil && c.lapsed() {
		return nil, failWith(ErrTimedOut)
	}
	response, err := c.attempt()
	switch {
	case c.wait != nil && isUnsent(err):
		return nil, c.pause
	case c.wait != nil && err != nil:
		return nil, failWith(fmt.Errorf("%w, if it was approved meanwhile: %w", ErrMaybeMade, err))
	case err != nil:
		return nil, failWith(err)
	}
	if c.wait != nil {
		if code := resource.Undelivered(response); code != "" && code != resource.CodeUnreachable && !c.outlastsWait(response.Header) {
			return response, c.pause
		}
	}
	c.sends++
	if next = c.after(resource.ReadRefusal(response), response.Header); next == nil {
		c.end(response.StatusCode)
		c.learn(response.StatusCode)
		if c.wait != nil {
			callwatch.Of(c.request.Context()).Sent()
		}
	}
	return response, next
}

func failWith(err error) func() error { return func() error { return err } }

func (c *call) send() (response *http.Response, err error) {
	ctx, guard := c.request.Context(), &sendonce.Guard{}
	if ctx.Err() != nil {
		return nil, unsentError{context.Cause(ctx)}
	}
	if c.wait != nil || !c.reads() {
		ctx, guard = sendonce.Watch(ctx, nil)
	}
	attempt := c.request.Clone(ctx)
	if attempt.GetBody != nil {
		if attempt.Body, err = attempt.GetBody(); err != nil {
			return nil, unsentError{err}
		}
	}
	if c.token != nil {
		attempt.Header.Del("Accept-Encoding") // net/http unpacks, as a refusal needs, only what it asked for itself
		if err := c.token.Binding.Prove(attempt, c.token.Value, c.api.peer); err != nil {
			return nil, unsentError{err}
		}
	}
	if c.wait == nil {
		callwatch.Of(ctx).Sent()
	}
	switch response, err = c.agent.env.HTTP.Transport.RoundTrip(attempt); {
	case err == nil:
		response.Request = c.request // the caller gets to see no token
	case guard.Stopped():
		err = sendonce.ErrUnanswered
	case guard.Unsent() && (c.unspent || c.wait != nil):
		err = unsentError{err}
	}
	return response, err
}

// after decides what follows an answer, and returns the next of [call.step].
func (c *call) after(refused resource.Refusal, header http.Header) func() error {
	// A guess is dropped before another try, but is no reason for one: the answer must allow it.
	introduce := func() error {
		if c.guessed {
			return c.startOver(c.token.owner)
		}
		return c.introduce(refused.MetadataURL)
	}
	switch {
	case c.token == nil && refused.Challenged:
		return introduce
	case c.token == nil:
		return nil
	case refused.Code == resource.CodePending:
		c.api.peer.Learn(header, refused.Code)
		return func() error { return c.await(refused.Pending) }
	case refused.Code == resource.CodeDenied && c.wait != nil && c.lapsed(): // a repeat that was held to the end
		return failWith(ErrTimedOut)
	case refused.Code == resource.CodeDenied && refused.Pending.Ended != "":
		return failWith(account.Ended(refused.Pending.Ended))
	case refused.Code == resource.CodeDenied:
		return failWith(denial(refused.Pending.Reason))
	case refused.Code == resource.CodeSpent && c.wait != nil:
		return failWith(errCopyPassed)
	case c.sends >= maxSends:
		return nil
	case c.api.peer.Learn(header, refused.Code):
		return func() error { return nil }
	case c.guessed && refused.Code != resource.CodeSpent && refused.Approvable():
		c.api.drop(c.token)
		return introduce
	case refused.Challenged && refused.Code == "invalid_token":
		return c.afterInvalidToken(introduce)
	case refused.Code == resource.CodeSpent:
		c.api.drop(c.token)
		if c.spared { // the try that left it has spent it after all
			c.agent.doubt(c.token.owner, c.markKeys(), nil)
		} else if c.fresh { // nothing but this very request can have spent it
			return nil
		}
		if c.guessed || !refused.Approvable() {
			return introduce
		}
	case !refused.Approvable(), c.wait != nil && refused.Code == "insufficient_authorization_details":
		return nil
	}
	if c.token.owner.Unattended() && refused.Need.TakesPerson() {
		return nil
	}
	if c.need = c.need.With(refused.Need); c.wait != nil {
		c.need.Details = nil
	}
	if len(c.asked) == maxApprovals || slices.Contains(c.asked, c.need.Key()) {
		return nil
	}
	return c.approve
}

// afterInvalidToken replaces a token that has been used up or revoked, unless it was new and this request's alone.
func (c *call) afterInvalidToken(introduce func() error) func() error {
	// Under another path the token may only have met another audience.
	if c.token.path == c.request.URL.Path {
		c.api.drop(c.token)
	}
	// A grant may count requests, and then its token serves only some of those that share it.
	if c.shared && c.token.need.Agent && c.token.users.Load() > 1 {
		c.outrun++
		if c.guessed {
			return introduce
		}
		c.unask(c.token.need)
		return c.approve
	}
	if c.fresh && !c.spared {
		return nil
	}
	return introduce
}

// end keeps a token once its request is done with it. Its details may be reusable; if
// not, the API will say that they are spent.
func (c *call) end(status int) {
	if c.fresh && status != http.StatusUnauthorized && status != http.StatusForbidden && status < http.StatusInternalServerError {
		c.api.keep(c.token)
	}
}
