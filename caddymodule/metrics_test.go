package caddymodule

import (
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
)

func TestCountingAVerdictAllocatesNothing(t *testing.T) {
	meter, verdict := &gateMeter{audience: t.Name()}, gate.Verdict{Reason: "allowed", Took: time.Millisecond}
	if allocations := testing.AllocsPerRun(100, func() { meter.count(verdict) }); allocations != 0 {
		t.Errorf("got %v allocations", allocations)
	}
}

// No config is running, so the first event holds up the rest, as a slow handler would.
func TestAFullEventQueueDropsRatherThanBlocks(t *testing.T) {
	observer, registry := &issuerObserver{url: "https://auth.test"}, prometheus.NewRegistry()
	registry.MustRegister(eventsDropped)
	for range 2 * maxQueuedEvents {
		observer.Announce(telemetry.Event{Name: telemetry.HostRevoked})
	}
	families, err := registry.Gather()
	if err != nil || families[0].GetMetric()[0].GetCounter().GetValue() < maxQueuedEvents-1 {
		t.Errorf("got %v, %v", families, err)
	}
}
