package caddymodule

import "github.com/caddy-pact/caddy-pact/issuer"

func peopleOptions(*issuer.Config) options { return nil }
