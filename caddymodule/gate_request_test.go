package caddymodule

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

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

func TestOnlyAFirstAttemptThatFoundNoUpstreamIsUndelivered(t *testing.T) {
	const retries = "http.reverse_proxy.retries"
	dial := caddyhttp.Error(http.StatusBadGateway, reverseproxy.DialError{})
	for name, c := range map[string]struct {
		err          error
		placeholders map[string]int
		want         bool
	}{
		"dial failed":       {dial, map[string]int{retries: 0}, true},
		"none healthy":      {caddyhttp.Error(http.StatusServiceUnavailable, errors.New("no upstreams available")), map[string]int{retries: 0}, true},
		"after a retry":     {dial, map[string]int{retries: 1}, false},
		"after an answer":   {dial, map[string]int{retries: 0, "http.reverse_proxy.status_code": 200}, false},
		"no proxy":          {dial, nil, false},
		"connection broken": {caddyhttp.Error(http.StatusBadGateway, os.ErrClosed), map[string]int{retries: 0}, false},
	} {
		repl := caddy.NewEmptyReplacer()
		for key, value := range c.placeholders {
			repl.Set(key, value)
		}
		r := httptest.NewRequestWithContext(context.WithValue(t.Context(), caddy.ReplacerCtxKey, repl), http.MethodPost, "/", nil)
		if undelivered(r, c.err) != c.want {
			t.Errorf("%s: want %t", name, c.want)
		}
	}
}
