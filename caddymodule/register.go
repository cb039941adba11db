package caddymodule

import (
	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

func init() {
	caddy.RegisterModule(new(App))
	caddy.RegisterModule(new(Gate))
	caddy.RegisterModule(new(Issuer))

	httpcaddyfile.RegisterGlobalOption("pact", parseApp)
	httpcaddyfile.RegisterHandlerDirective("pact_issuer", func(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
		i := new(Issuer)
		return i, i.UnmarshalCaddyfile(h.Dispenser)
	})
	httpcaddyfile.RegisterHandlerDirective("pact_gate", func(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
		g := new(Gate)
		return g, g.UnmarshalCaddyfile(h.Dispenser)
	})
	// Before invoke is before handle and route, which may hold the proxy. The
	// issuer comes first, or a gate in its site would guard the token endpoint.
	httpcaddyfile.RegisterDirectiveOrder("pact_issuer", httpcaddyfile.Before, "invoke")
	httpcaddyfile.RegisterDirectiveOrder("pact_gate", httpcaddyfile.Before, "invoke")
}

var (
	_ caddy.App          = (*App)(nil)
	_ caddy.Provisioner  = (*App)(nil)
	_ caddy.CleanerUpper = (*App)(nil)
	_ caddy.Provisioner  = (*Gate)(nil)
	_ caddy.Provisioner  = (*Issuer)(nil)
)
