package agent

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/agent/internal/account"
	"github.com/caddy-pact/caddy-pact/agent/internal/home"
	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/noprompt"
	"github.com/caddy-pact/caddy-pact/internal/sendonce"
)

// A request that spends an approval is an order. It is known by what was approved, so
// that a retry is the same order whatever its headers, its spacing or its JSON-RPC id.
// Guessed details may be wrong and still pass, so where either try is guessed, the
// same URL and body make the same order too.

const (
	// doubtLasts is how long the repeat of an order that may have been made needs the person.
	doubtLasts = 24 * time.Hour
	// With no person it can only be refused, so that ends sooner.
	unattendedDoubtLasts = 15 * time.Minute
)

// spare is an approval that was not spent, because its order did not reach the API.
type spare struct {
	account.Spare
	owner home.Account
}

// unsentError is a failure before any of the request had left.
type unsentError struct{ error }

func (e unsentError) Unwrap() error { return e.error }

func isUnsent(err error) bool {
	_, unsent := errors.AsType[unsentError](err)
	return unsent
}

func (c *call) reads() bool {
	return c.request.Method == http.MethodGet || c.request.Method == http.MethodHead
}

func digest(parts ...any) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", parts)))
}

func (c *call) orderKey() string {
	return digest(c.request.Method, resourceOf(c.request.URL), resource.Need{Details: c.need.Details}.Key())
}

// requestKey stands for the URL and body, in a try that was guessed or was not.
func (c *call) requestKey(guessed bool) string {
	body, _ := c.smallBody()
	if parsed, err := jsonvalue.Parse(body); err == nil {
		body = []byte(parsed.Canonical())
	}
	return digest(strconv.FormatBool(guessed), c.request.Method, resourceOf(c.request.URL), c.request.URL.RawQuery, body)
}

// markKeys are what a retry finds this try by, should it get no answer.
func (c *call) markKeys() []string { return []string{c.orderKey(), c.requestKey(c.guessed)} }

// earlierKeys are those of the earlier tries that this one would repeat.
func (c *call) earlierKeys() []string {
	keys := []string{c.orderKey(), c.requestKey(true)}
	if c.guessed {
		keys = append(keys, c.requestKey(false))
	}
	return keys
}

// spareKey leaves an approval to the agent that it was given to, within the limits that it set itself.
func (c *call) spareKey() string {
	description, _ := json.Marshal(c.agent.env.Session) // it holds only text and JSON
	return digest(c.orderKey(), c.need.Key(), description)
}

// order finds the approval that an earlier try has left, or else asks for one.
// After a try that may have been made, only the person can allow another.
func (c *call) order(owner home.Account, need resource.Need) error {
	ctx := c.request.Context()
	settle, err := c.agent.doubts(ctx, owner, c.earlierKeys())
	if err != nil {
		return err
	}
	if c.repeats = settle != nil; c.repeats && c.guessed {
		return noprompt.ErrNeedsApproval
	} else if c.repeats && owner.Unattended() {
		return fmt.Errorf("%w by an earlier try, so it is not sent again within %s of that", ErrMaybeMade, unattendedDoubtLasts)
	}
	spared := false
	err = c.obtain("", owner, need, func(acct *account.Account, show account.Show) (*account.Token, error) {
		if !c.repeats {
			if left, err := c.agent.takeSpare(ctx, acct, owner, c.spareKey()); left != nil || err != nil {
				spared = true
				return left, err
			}
		}
		return acct.Ask(ctx, account.Question{Resource: resourceOf(c.request.URL), Need: need, Message: c.message(), Show: show, InPerson: c.repeats, Silent: c.guessed})
	})
	if errors.Is(err, account.ErrNotInPerson) {
		return fmt.Errorf("%w by an earlier try, and %w", ErrMaybeMade, err)
	} else if err != nil {
		return err
	}
	if c.unspent, c.spared = !c.reads(), spared; spared { // it may have been revoked, and then this request has yet to ask
		c.unask(need)
	}
	if settle != nil {
		settle()
	}
	return nil
}

// attempt sends the request once, and keeps track of what becomes of its approval.
func (c *call) attempt() (*http.Response, error) {
	if !c.unspent {
		return c.send()
	}
	owner, keys := c.token.owner, c.markKeys()
	mark, _ := c.agent.env.Home.Orders(owner).Mark(keys) // without one, doubt is kept in memory
	response, err := c.send()
	switch {
	case isUnsent(err), err == nil && resource.Undelivered(response) != "":
		c.agent.keepSpare(spare{account.Spare{Key: c.spareKey(), Token: c.token.Token}, owner})
		c.fresh = false
	case err != nil:
		c.agent.doubt(owner, keys, mark)
		return nil, fmt.Errorf("%w, and its approval counts as spent: %w", ErrMaybeMade, err)
	case response.StatusCode >= http.StatusInternalServerError || response.Header.Get(sendonce.OutcomeHeader) == sendonce.OutcomeUnknown:
		c.agent.doubt(owner, keys, mark)
		response.Header.Set(sendonce.OutcomeHeader, sendonce.OutcomeUnknown)
		return response, nil
	case response.StatusCode >= http.StatusOK && response.StatusCode < http.StatusMultipleChoices:
		// The outcome may be in the body, as it is in MCP.
		response.Body = &watchedBody{response.Body, func() { c.agent.doubt(owner, keys, nil) }}
	}
	if mark != nil {
		mark.Erase()
	}
	return response, err
}

// watchedBody calls broken, once, if it cannot be read to its end.
type watchedBody struct {
	io.ReadCloser
	broken func()
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if broken := b.broken; err != nil && broken != nil {
		if b.broken = nil; err != io.EOF {
			broken()
		}
	}
	return n, err
}

// doubt records that an order may have been made, by its mark if it has one.
func (a *Agent) doubt(owner home.Account, keys []string, mark *home.Mark) {
	if mark == nil {
		mark, _ = a.env.Home.Orders(owner).Mark(keys) // the directory may be read-only
	}
	if mark != nil {
		mark.Leave()
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, key := range keys {
		a.unmarked[key] = time.Now()
	}
}

// doubts returns nil unless the order may have been made. Calling settle forgets that it may.
func (a *Agent) doubts(ctx context.Context, owner home.Account, keys []string) (settle func(), err error) {
	since := time.Now().Add(-doubtLasts) // by the clock that dates files
	if owner.Unattended() {
		since = time.Now().Add(-unattendedDoubtLasts)
	}
	a.mu.Lock()
	remembered := slices.ContainsFunc(keys, func(key string) bool { return a.unmarked[key].After(since) })
	a.mu.Unlock()
	if !remembered {
		return a.env.Home.Orders(owner).Unanswered(ctx, keys, since)
	}
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		for _, key := range keys {
			delete(a.unmarked, key)
		}
	}, nil
}

func (a *Agent) keepSpare(s spare) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.spares = append(a.liveSpares(), s)
}

// liveSpares drops the others. The caller holds a.mu.
func (a *Agent) liveSpares() []spare {
	a.spares = slices.DeleteFunc(a.spares, func(s spare) bool { return !a.env.Now().Before(s.ExpiresAt) })
	return a.spares
}

// takeSpare returns nil if neither this agent nor one that has ended has a spare for key.
func (a *Agent) takeSpare(ctx context.Context, acct *account.Account, owner home.Account, key string) (own *account.Token, err error) {
	a.mu.Lock()
	if i := slices.IndexFunc(a.liveSpares(), func(s spare) bool { return s.owner == owner && s.Key == key }); i >= 0 {
		own = a.spares[i].Token
		a.spares = slices.Delete(a.spares, i, i+1)
	}
	a.mu.Unlock()
	if own != nil {
		return own, nil
	}
	return acct.Inherit(ctx, key)
}
