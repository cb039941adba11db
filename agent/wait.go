package agent

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/agent/internal/account"
	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
	"github.com/caddy-pact/caddy-pact/internal/discovery"
	"github.com/caddy-pact/caddy-pact/internal/noprompt"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

const (
	// The pause between repeats is the gate's Retry-After, within these.
	minPause, maxPause = time.Second, time.Minute
	// lapseMargin is left for a repeat to travel. One that came too late would ask anew.
	lapseMargin = 3 * time.Second
)

var errCopyPassed = fmt.Errorf("%w by a copy of it: the approval that it waited for is gone, and no new one is waited for", ErrMaybeMade)

// wait is for an approval that the gate has asked for itself. Repeating the request collects it.
type wait struct {
	link     string
	deadline time.Time
	pause    time.Duration
	// own is the token, if any, whose details the gate took as the wait began.
	own *token
}

// await takes note of a gate's approval_pending, and returns when it is time to repeat the request.
func (c *call) await(p resource.Pending) error {
	ctx := c.request.Context()
	// Without its monotonic reading the clock also counts the time that the machine sleeps.
	deadline := c.agent.env.Now().Round(0).Add(p.ExpiresIn)
	switch {
	case noprompt.Marked(ctx):
		return noprompt.ErrNeedsApproval
	case c.wait == nil:
		c.wait = &wait{link: p.URL}
		if len(c.need.Details) > 0 { // the gate knows the repeat without them
			c.unspent, c.need.Agent, c.need.Details = false, true, nil
			if c.fresh {
				c.wait.own = c.token
			}
		}
		c.prompter(c.token.owner)(c.api.approvalLink(p.URL), deadline)
	case p.URL != c.wait.link && c.lapsed():
		return ErrTimedOut
	case p.URL != c.wait.link && p.Ended != "":
		return account.Ended(p.Ended)
	case p.URL != c.wait.link:
		return errCopyPassed
	}
	c.wait.deadline, c.wait.pause = deadline, min(max(p.RetryAfter, minPause), maxPause)
	return c.pause()
}

func (c *call) lapsed() bool { return !c.agent.env.Now().Before(c.wait.deadline.Add(-lapseMargin)) }

// outlastsWait reports whether the gate will let nothing pass, as under a rate, until the approval
// has lapsed. Its refusal then tells the caller more than a timeout would.
func (c *call) outlastsWait(header http.Header) bool {
	pause := resource.RetryAfter(header)
	return pause > maxPause && c.agent.env.Now().Add(pause).After(c.wait.deadline)
}

// pause waits until the next repeat, and renews a token that has expired by then. It outlasts an outage of the issuer.
func (c *call) pause() error {
	ctx := c.request.Context()
	for !c.lapsed() {
		if err := c.agent.env.Pause(ctx, c.wait.pause); err != nil {
			return err
		}
		c.sends, c.asked, c.tried, c.searched = 0, nil, nil, false
		if c.lapsed() || c.agent.env.Now().Before(c.token.ExpiresAt) {
			c.fresh, c.shared = false, false
			return nil
		}
		if err := c.renew(); !account.IsOutage(err) || ctx.Err() != nil {
			return err
		}
	}
	return ErrTimedOut
}

// renew replaces a token that has expired during the wait.
func (c *call) renew() error {
	old := c.token
	if !c.need.Agent && len(c.need.Scopes) == 0 {
		return c.introduceAs(old.owner)
	}
	if old == c.wait.own {
		c.wait.own = nil
		c.api.keep(&token{Token: old.Token, owner: old.owner, need: c.agentsNeed()}) // where approve looks for what it can renew
	}
	return c.approve()
}

// approvalLink passes only a page of an issuer that the API trusts. The API behind the gate could write any link.
func (p *api) approvalLink(link string) string {
	page, err := url.Parse(link)
	if err != nil || discovery.CheckURL(link) != nil || !slices.ContainsFunc(p.issuers, func(issuer string) bool {
		u, err := url.Parse(issuer)
		return err == nil && weburl.Origin(u) == weburl.Origin(page)
	}) {
		return ""
	}
	return link
}

func denial(reason string) error {
	if reason == "" {
		return ErrDenied
	}
	return fmt.Errorf("%w: %.500q", ErrDenied, reason)
}
