package caddymodule

import (
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-pact/caddy-pact/internal/gate"
)

// Credential says which of a person's credentials the API gets, and how.
type Credential struct {
	// One of the embedded issuer's connections. Required.
	Name string `json:"name"`

	// The header that carries it. Default: Authorization.
	Header string `json:"header,omitempty"`

	// The header's value, with one %s for the credential. Default: "Bearer %s"
	// for Authorization, and "%s" for any other header.
	Template string `json:"template,omitempty"`
}

// forGate withholds a header that Caddy would not redact. Its proxy logs the request that
// it has sent: at the level debug, and as a warning when an answer breaks off.
func (c *Credential) forGate(server *caddyhttp.Server) *gate.Credential {
	if c == nil {
		return nil
	}
	out := gate.Credential{Name: c.Name, Header: c.Header, Template: c.Template}.WithDefaults()
	out.Withheld = out.Header != "Authorization" || server != nil && server.Logs != nil && server.Logs.ShouldLogCredentials
	return &out
}
