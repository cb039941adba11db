// Package pending lets a call that waits for a person outlive the request that began it.
// The same request made again joins it, so the person is asked once and the call is made once.
package pending

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/callwatch"
)

// staleAfter is the age from which a call may be taken for a new one by whoever repeats it.
const staleAfter = 15 * time.Minute

var (
	// ErrNotPending answers a request that names a call which is over.
	ErrNotPending = errors.New("the call is no longer pending")
	// ErrDeclined is the outcome of a call after [Call.Decline].
	ErrDeclined = errors.New("the user declined to open the link")
)

// Unapproved reports whether the person has said no, or has not answered.
func Unapproved(err error) bool {
	return errors.Is(err, agent.ErrDenied) || errors.Is(err, agent.ErrTimedOut) || errors.Is(err, ErrDeclined)
}

// Call is a request on its way. A [Runner] embeds it and sets the first three fields.
type Call struct {
	// Key is the same for a repeat.
	Key string
	// Acts means that it may change something, so its outcome is kept until it is fetched.
	Acts bool
	// Parallel lets identical requests go side by side until one of them has to wait.
	// Otherwise they take turns, since it is not known whether one will until it has been sent.
	Parallel bool

	ID    string
	Began time.Time
	// Err is set once Done is closed.
	Err error

	cancel     context.CancelCauseFunc
	held, done chan struct{}
	hold       func()
	sent       atomic.Bool
	// These are under Table.mu.
	waiters int
	dropped bool
}

// Runner makes a call, and keeps its result.
type Runner interface {
	Run(context.Context) error
	call() *Call
}

func (c *Call) call() *Call { return c }

// Done is closed once there is an outcome.
func (c *Call) Done() <-chan struct{} { return c.done }

// Asked implements [callwatch.Watcher].
func (c *Call) Asked() {
	c.sent.Store(false)
	c.Hold()
}

// Sent implements [callwatch.Watcher].
func (c *Call) Sent() { c.sent.Store(true) }

// Hold has the call wait for repeats from now on.
func (c *Call) Hold() { c.hold() }

// Held reports whether [Call.Hold] has been called.
func (c *Call) Held() bool { return Closed(c.held) }

// Running reports whether it has gone out since its latest prompt, and so was approved.
func (c *Call) Running() bool { return c.sent.Load() }

// Decline comes too late once the person has approved in some other way, such as on their phone.
func (c *Call) Decline() {
	if !c.Running() {
		c.cancel(ErrDeclined)
	}
}

// Release ends the call's context, once nothing more is to be read under it.
func (c *Call) Release() { c.cancel(nil) }

// Table has the calls that can be joined. Life and Now are required.
type Table[R Runner] struct {
	// Life bounds every call.
	Life context.Context
	Now  func() time.Time

	mu    sync.Mutex
	calls map[string]R // by key
}

// Enter returns the call that fresh joins, or else begins fresh. If id is set, only
// the call with that ID will do. Unless it fails, it must be followed by [Table.Leave].
func (t *Table[R]) Enter(ctx context.Context, fresh R, id string) (none R, _ error) {
	for {
		t.mu.Lock()
		t.sweep()
		r, found := t.calls[fresh.call().Key]
		switch {
		case id != "" && (!found || r.call().ID != id):
			t.mu.Unlock()
			return none, ErrNotPending
		case !found:
			defer t.mu.Unlock()
			t.begin(fresh)
			return fresh, nil
		}
		c := r.call()
		turn := c.held
		if c.dropped && !Closed(c.done) {
			turn = nil
		} else if c.Held() {
			defer t.mu.Unlock()
			c.waiters++
			return r, nil
		}
		t.mu.Unlock()
		select {
		case <-turn:
		case <-c.done:
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
}

func (t *Table[R]) begin(r R) {
	c := r.call()
	ctx, cancel := context.WithCancelCause(t.Life)
	c.ID, c.Began, c.cancel, c.waiters = rand.Text(), t.Now(), cancel, 1
	c.held, c.done = make(chan struct{}), make(chan struct{})
	c.hold = sync.OnceFunc(func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if close(c.held); !Closed(c.done) {
			t.list(r)
		}
	})
	if !c.Parallel {
		t.list(r)
	}
	go func() {
		err := r.Run(callwatch.With(ctx, c))
		if err != nil && errors.Is(context.Cause(ctx), ErrDeclined) && !c.Running() {
			err = errors.Join(ErrDeclined, err)
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		c.Err = err
		close(c.done)
		t.settle(c)
	}()
}

func (t *Table[R]) list(r R) {
	if t.calls == nil {
		t.calls = map[string]R{}
	}
	if _, taken := t.calls[r.call().Key]; !taken {
		t.calls[r.call().Key] = r
	}
}

// Parting is how a request leaves its call.
type Parting int

const (
	// Served means that it has taken the outcome. The same request is then a new call.
	Served Parting = iota
	// Away leaves a call that is held to go on.
	Away
	// Cancelled drops the call, unless another request waits for it.
	Cancelled
)

// Leave ends what [Table.Enter] began.
func (t *Table[R]) Leave(r R, how Parting) {
	c := r.call()
	t.mu.Lock()
	defer t.mu.Unlock()
	switch c.waiters--; {
	case how == Served:
		t.forget(c)
	case c.waiters == 0 && (how == Cancelled || !t.has(c) || !c.Held()):
		c.dropped = true
		c.cancel(context.Canceled)
		t.settle(c)
	}
}

// settle forgets a call that is done, unless a repeat is to learn its outcome, or that
// it was dropped on its way and may have been made.
func (t *Table[R]) settle(c *Call) {
	unmade := c.Err != nil && !c.Running() && !errors.Is(c.Err, agent.ErrMaybeMade)
	if Closed(c.done) && (!c.Held() || c.dropped && unmade) {
		t.forget(c)
	}
}

func (t *Table[R]) has(c *Call) bool {
	r, found := t.calls[c.Key]
	return found && r.call() == c
}

func (t *Table[R]) forget(c *Call) {
	if t.has(c) {
		delete(t.calls, c.Key)
	}
}

// Stale reports whether whoever repeats r may mean a new call.
func (t *Table[R]) Stale(r R) bool { return t.Now().Sub(r.call().Began) > staleAfter }

// sweep forgets stale outcomes that nobody has fetched, but never that of a call that may
// have acted: a repeat must not make it again. Each of those took a prompt, which bounds them.
func (t *Table[R]) sweep() {
	for _, r := range t.calls {
		if c := r.call(); Closed(c.done) && t.Stale(r) && (!c.Acts || Unapproved(c.Err)) {
			t.forget(c)
			c.Release()
		}
	}
}

// All returns the calls that are not parallel, and those that are held.
func (t *Table[R]) All() []R {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Values(t.calls))
}

// Closed reports whether signal is closed, without waiting.
func Closed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}
