package caddymodule

import (
	"sync"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"

	"github.com/caddy-pact/caddy-pact/internal/telemetry"
)

const (
	maxQueuedEvents = 1024
	// startPatience is how long an event waits for its config to finish starting.
	startPatience = 10 * time.Second
)

type issuerEvent struct {
	issuer string
	telemetry.Event
}

// eventQueue keeps requests from waiting for handlers, which Caddy runs in the
// emitter's goroutine. It belongs to the process, so a reload neither empties it
// nor waits for it.
var eventQueue = sync.OnceValue(func() chan<- issuerEvent {
	queue := make(chan issuerEvent, maxQueuedEvents)
	go func() {
		for e := range queue {
			e.emit()
		}
	}()
	return queue
})

func enqueue(e issuerEvent) {
	select {
	case eventQueue() <- e:
	default:
		eventsDropped.Inc()
	}
}

// emit goes through the active config: only there are all subscriptions in place.
func (e issuerEvent) emit() {
	for end := time.Now().Add(startPatience); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		active := caddy.ActiveContext()
		app, err := active.AppIfConfigured("pact")
		if err != nil {
			continue
		}
		// Without this app nobody has subscribed.
		if events, err := active.AppIfConfigured("events"); err == nil {
			events.(*caddyevents.App).Emit(app.(*App).ctx, e.Name, e.data())
		}
		return
	}
	eventsDropped.Inc()
}

func (e issuerEvent) data() map[string]any {
	data := map[string]any{}
	for name, value := range map[string]string{
		"issuer": e.issuer, "trace_id": e.TraceID, "client_id": e.ClientID, "agent_session": e.AgentSession, "host_id": e.HostID,
		"by": e.By, "strength": e.Strength, "grant": e.AgentGrant, "capability": e.Capability, "kid": e.KeyID, "alg": e.Algorithm,
	} {
		if value != "" {
			data[name] = value
		}
	}
	return data
}
