package discovery

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A document older than freshFor is fetched again in the background, and one
	// older than usableFor is not used, so a withdrawn key cannot live on.
	freshFor  = 5 * time.Minute
	usableFor = time.Hour
	// cooldown spaces the fetches that callers force with unknown keys.
	cooldown = 5 * time.Second
	// retryPause spaces the attempts on a server that is failing.
	retryPause = time.Second

	fetchTimeout = 5 * time.Second
	// retryPatience is how long callers wait for a server that failed last time.
	retryPatience = 500 * time.Millisecond
)

// cache holds one fetched document. Reading a usable one takes no lock and
// never waits. Nothing runs between calls, so there is nothing to close.
type cache[T any] struct {
	fetch func(context.Context) (T, error)
	now   func() time.Time

	mu    sync.Mutex // serializes writers of state
	state atomic.Pointer[state[T]]
}

// state is replaced whole, never changed.
type state[T any] struct {
	value     T
	fetchedAt time.Time
	forcedAt  time.Time
	err       error // of the last attempt
	failedAt  time.Time
	running   *attempt
}

type attempt struct {
	forced bool
	// waited is closed when the attempt ends or callers should stop waiting for it.
	waited <-chan struct{}
}

func newCache[T any](now func() time.Time, fetch func(context.Context) (T, error)) *cache[T] {
	if now == nil {
		now = time.Now
	}
	c := &cache[T]{fetch: fetch, now: now}
	c.state.Store(&state[T]{})
	return c
}

// get returns the document, waiting only when there is no usable one.
func (c *cache[T]) get(ctx context.Context) (T, error) {
	s, now := c.state.Load(), c.now()
	if !within(s.fetchedAt, now, usableFor) {
		return c.await(ctx, c.start(false))
	}
	if s.due(now, false) {
		c.start(false)
	}
	return s.value, nil
}

// refresh returns a document no older than the cooldown. Routine fetches do
// not count against it, or a key published just after one would be refused.
func (c *cache[T]) refresh(ctx context.Context) (T, error) {
	a := c.start(true)
	if a != nil && !a.forced {
		// That attempt may have read the document before it changed.
		if value, err := c.await(ctx, a); err != nil {
			return value, err
		}
		a = c.start(true)
	}
	return c.await(ctx, a)
}

func (s *state[T]) due(now time.Time, forced bool) bool {
	switch {
	case s.running != nil:
		return false
	case s.err != nil:
		return !within(s.failedAt, now, retryPause)
	case forced:
		return !within(s.forcedAt, now, cooldown)
	}
	return !within(s.fetchedAt, now, freshFor)
}

// start begins an attempt if one is due, and returns the running one, if any.
func (c *cache[T]) start(forced bool) *attempt {
	c.mu.Lock()
	defer c.mu.Unlock()
	s, now := *c.state.Load(), c.now()
	if !s.due(now, forced) {
		return s.running
	}
	patience := 2 * fetchTimeout
	if s.err != nil {
		patience = retryPatience
	}
	waiting, release := context.WithTimeout(context.Background(), patience)
	s.running = &attempt{forced: forced, waited: waiting.Done()}
	if forced {
		s.forcedAt = now
	}
	c.state.Store(&s)
	go func() {
		defer release()
		c.run()
	}()
	return s.running
}

// run fetches on behalf of every caller, and so under no caller's context.
func (c *cache[T]) run() {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	value, err := c.fetch(ctx)

	c.mu.Lock()
	defer c.mu.Unlock()
	s := *c.state.Load()
	s.running, s.err = nil, err
	if err != nil {
		s.failedAt = c.now()
	} else {
		s.value, s.fetchedAt = value, c.now()
	}
	c.state.Store(&s)
}

// await gives the outcome of a, or of the last attempt when a is nil.
func (c *cache[T]) await(ctx context.Context, a *attempt) (T, error) {
	var none T
	if a != nil {
		select {
		case <-a.waited:
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
	s := c.state.Load()
	if s.err != nil {
		return none, s.err
	}
	if !within(s.fetchedAt, c.now(), usableFor) {
		return none, errors.New("the server has not answered yet")
	}
	return s.value, nil
}

// within reports whether then is less than d ago. A clock that was set back
// extends nothing.
func within(then, now time.Time, d time.Duration) bool {
	age := now.Sub(then)
	return !then.IsZero() && age.Abs() < d
}
