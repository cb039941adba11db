// Package pact is a Caddy plugin that opens ordinary HTTP APIs to AI agents.
// Importing it registers the directives pact_gate and pact_issuer and the
// global option pact:
//
//	xcaddy build --with github.com/caddy-pact/caddy-pact
//
// It exports nothing; the modules are in the package caddymodule.
package pact

import _ "github.com/caddy-pact/caddy-pact/caddymodule" // registers the modules
