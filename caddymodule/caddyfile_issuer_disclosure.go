package caddymodule

import "github.com/caddy-pact/caddy-pact/issuer"

func disclosureOptions(*issuer.Config) options { return nil }
