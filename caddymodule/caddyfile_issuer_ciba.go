package caddymodule

import "github.com/caddy-pact/caddy-pact/issuer"

func cibaOptions(*issuer.Config) options { return nil }
