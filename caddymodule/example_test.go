package caddymodule_test

import (
	"fmt"

	"github.com/caddyserver/caddy/v2/caddyconfig"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/caddymodule"
)

// A program that writes Caddy's JSON config can make the handler from typed values.
func ExampleGate() {
	gate := &caddymodule.Gate{
		Issuers:   []caddymodule.TrustedIssuer{{URL: "https://auth.example.com"}},
		Audiences: []string{"shop"},
		Rules:     []authz.Rule{{Method: "GET", Path: "/health", Public: true}},
	}
	fmt.Printf("%s\n", caddyconfig.JSONModuleObject(gate, "handler", "pact_gate", nil))
	// Output: {"audiences":["shop"],"handler":"pact_gate","issuers":[{"url":"https://auth.example.com"}],"rules":[{"method":"GET","path":"/health","public":true}]}
}
