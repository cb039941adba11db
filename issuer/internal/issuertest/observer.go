package issuertest

import (
	"context"
	"sync"

	"github.com/caddy-pact/caddy-pact/internal/telemetry"
)

// Observer keeps an issuer's events.
type Observer struct {
	telemetry.Discard
	CountPending func(context.Context) (int64, error)

	mu     sync.Mutex
	events []telemetry.Event
}

// Announce implements [telemetry.Observer].
func (o *Observer) Announce(e telemetry.Event) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.events = append(o.events, e)
}

// WatchPending implements [telemetry.Observer].
func (o *Observer) WatchPending(count func(context.Context) (int64, error)) { o.CountPending = count }

// TakeEvents returns those since the last call.
func (o *Observer) TakeEvents() (events []telemetry.Event) {
	o.mu.Lock()
	defer o.mu.Unlock()
	events, o.events = o.events, nil
	return events
}
