package flowtest

import (
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
)

func TestOnlyKnownKindsOfClientAreTrusted(t *testing.T) {
	for origin, want := range map[clients.Origin]struct{ configured, operators bool }{
		clients.Configured: {true, true}, clients.FirstUse: {false, true}, clients.Registered: {}, "": {}, "a later kind": {},
	} {
		if c := (&clients.Client{Origin: origin}); c.IsConfigured() != want.configured || c.IsOperators() != want.operators {
			t.Errorf("%q: configured %t, the operator's %t", origin, c.IsConfigured(), c.IsOperators())
		}
	}
}
