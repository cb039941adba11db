package caddymodule

import "github.com/caddy-pact/caddy-pact/issuer"

func agentsOptions(*issuer.Config) options { return nil }
