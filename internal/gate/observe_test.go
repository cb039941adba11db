package gate

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/claims"
)

func TestCheckKeysFollowsTheIssuer(t *testing.T) {
	f := newFixture(t, nil)
	f.issuer.down.Store(true)
	if f.gate.CheckKeys(t.Context()) == nil {
		t.Error("ready without keys")
	}
	f.issuer.down.Store(false)
	f.clock.Add(2)
	if err := f.gate.CheckKeys(t.Context()); err != nil {
		t.Error(err)
	}
	f.issuer.down.Store(true)
	if err := f.gate.CheckKeys(t.Context()); err != nil {
		t.Errorf("with keys in memory: %v", err)
	}
	f.clock.Add(int64(time.Hour / time.Second))
	if f.gate.CheckKeys(t.Context()) == nil {
		t.Error("ready with keys that are too old to use")
	}
}

func TestEachJudgedRequestIsReportedOnce(t *testing.T) {
	var verdicts []Verdict
	f := newFixture(t, func(f *fixture, cfg *Config) {
		withIntrospection(time.Minute)(f, cfg)
		cfg.Rules = []authz.Rule{{Method: "GET", Path: "/health", Public: true}, {Method: "GET", Path: "/orders"}}
		cfg.Observe = func(_ *http.Request, v Verdict) { verdicts = append(verdicts, v) }
	})
	f.upstream = func(http.ResponseWriter, *http.Request, *Identity) error {
		f.clock.Add(1) // which is not the gate's time
		return nil
	}
	named := func(c *claims.Claims) { c.ID = "one" }
	f.issuer.answers.Store("opaque", claims.Introspection{Active: true, Claims: f.claims(func(c *claims.Claims) { c.ID = "opaque" })})

	f.send(f.get("/orders", named)).passes()
	f.send(request(http.MethodGet, "/health", "")).passes()
	f.send(request(http.MethodGet, "/orders", ""))
	f.send(f.get("/orders", named, func(c *claims.Claims) { c.Audience = claims.Audience{"bank"} }))
	f.send(f.get("/orders", named, func(c *claims.Claims) { c.Delegation = &claims.Delegation{Depth: 9} }))
	f.send(f.prove(request(http.MethodGet, "/orders", ""), "opaque")).passes()
	f.send(request(http.MethodGet, "/.well-known/oauth-protected-resource", ""))

	want := []Verdict{
		{Reason: "allowed", TokenID: "one"}, {Reason: "public"}, {Reason: "unauthorized"}, {Reason: "invalid_token"},
		{Reason: "delegation_too_deep", TokenID: "one"}, {Reason: "allowed"},
	}
	if !slices.Equal(verdicts, want) {
		t.Errorf("got %v, want %v", verdicts, want)
	}
}
