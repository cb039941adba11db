// Command caddy is Caddy with this plugin, as xcaddy would assemble it. The
// integration tests build it when PACT_CADDY names no binary.
package main

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"

	_ "github.com/caddy-pact/caddy-pact"
)

func main() {
	caddycmd.Main()
}
