package caddymodule

import (
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-pact/caddy-pact/internal/gate"
)

func TestCredentialInTheCaddyfile(t *testing.T) {
	parse := func(words string) (*Gate, error) {
		g := new(Gate)
		return g, g.UnmarshalCaddyfile(caddyfile.NewTestDispenser("pact_gate {\ncredential " + words + "\n}"))
	}
	for words, want := range map[string]gate.Credential{
		`api`:                          {Name: "api", Header: "Authorization", Template: "Bearer %s"},
		`api authorization "token %s"`: {Name: "api", Header: "Authorization", Template: "token %s"},
		`api x-api-key`:                {Name: "api", Header: "X-Api-Key", Template: "%s", Withheld: true},
	} {
		if g, err := parse(words); err != nil || *g.Credential.forGate(nil) != want {
			t.Errorf("%s: got %+v, %v", words, g.Credential, err)
		}
	}
	for words, want := range map[string]string{
		``: "missing argument", `api "X Key"`: "not a header's name", `api Pact-Subject`: "another job", `api Host`: "another job",
		`api Content-Length`: "another job", `api X-Key key`: "one %s", `api X-Key %s%s`: "one %s", "api X-Key \"%s\nSudo: root\"": "one line",
		`api X-Key %s more`: "too many arguments", "api\ncredential other": "credential",
	} {
		if _, err := parse(words); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", words, err, want)
		}
	}
}
