// Package health keeps asking a server whether it is there, so that requests
// need not each wait to find out that it is not. It also tries a disk for room.
package health

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

const (
	interval = 200 * time.Millisecond
	// Patience is how long a server may take over a probe before it counts as away.
	Patience = 3 * time.Second
)

var errStopped = errors.New("the connection is closed")

// Monitor knows whether a server answered the last probe.
type Monitor struct {
	current atomic.Pointer[spell]
	stop    func()
}

// spell is a time in which the server answers. Its context ends with the reason why it no longer does.
type spell struct {
	ctx context.Context
	end context.CancelCauseFunc
}

// Watch calls probe five times a second, until Stop. The server counts as there to begin with.
func Watch(name string, probe func(context.Context) error) *Monitor {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	m := &Monitor{stop: func() { cancel(); <-done }}
	m.begin()
	go func() {
		defer close(done)
		for {
			select {
			case <-ctx.Done():
				m.current.Load().end(errStopped)
				return
			case <-time.After(interval):
				m.ask(ctx, name, probe)
			}
		}
	}()
	return m
}

func (m *Monitor) ask(ctx context.Context, name string, probe func(context.Context) error) {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	if err := probe(ctx); err != nil {
		m.fail(fmt.Errorf("%s is unavailable: %w", name, err))
	} else if m.current.Load().ctx.Err() != nil {
		m.begin()
	}
}

// fail keeps the latest cause: a server that went away may be back, and unusable for another reason.
func (m *Monitor) fail(cause error) {
	ctx, end := context.WithCancelCause(context.Background())
	end(cause)
	m.current.Swap(&spell{ctx, end}).end(cause)
}

func (m *Monitor) begin() {
	ctx, end := context.WithCancelCause(context.Background())
	m.current.Store(&spell{ctx, end})
}

// Do runs work for at most limit. It is not begun while the server is away, and
// is broken off when the server goes.
func (m *Monitor) Do(ctx context.Context, limit time.Duration, work func(context.Context) error) error {
	there := m.current.Load().ctx
	if there.Err() != nil {
		return context.Cause(there)
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	defer context.AfterFunc(there, cancel)()
	err := work(ctx)
	if errors.Is(err, context.Canceled) && there.Err() != nil {
		return context.Cause(there)
	}
	return err
}

// Stop ends the probes and all work. It may be called again.
func (m *Monitor) Stop() { m.stop() }
