package caddymodule

import "github.com/caddy-pact/caddy-pact/issuer"

func codeflowOptions(*issuer.Config) options { return nil }
