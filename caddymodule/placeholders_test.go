package caddymodule

import (
	"testing"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddy-pact/caddy-pact/internal/gate"
)

func TestPlaceholdersTellOfTheLastGatesCaller(t *testing.T) {
	const all = "{http.auth.user.id} {http.pact.subject} {http.pact.actor} {http.pact.client} {http.pact.scope} {http.pact.issuer} {http.pact.username} {http.pact.other}"
	repl := caddy.NewReplacer()
	setPlaceholders(repl, &gate.Identity{Subject: "s", Actor: "a", Client: "c", Scope: "r w", Issuer: "i", Username: "u"})
	if got := repl.ReplaceKnown(all, "-"); got != "s s a c r w i u {http.pact.other}" {
		t.Errorf("after one gate: %s", got)
	}
	setPlaceholders(repl, &gate.Identity{Subject: "{env.HOME}"})
	if got := repl.ReplaceKnown(all, "-"); got != "{env.HOME} {env.HOME} - - - - - {http.pact.other}" {
		t.Errorf("after two gates: %s", got)
	}
}
