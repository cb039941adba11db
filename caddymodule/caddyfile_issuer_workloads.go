package caddymodule

import "github.com/caddy-pact/caddy-pact/issuer"

func workloadsOptions(*issuer.Config) options { return nil }
