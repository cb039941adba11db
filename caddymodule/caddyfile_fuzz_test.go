package caddymodule

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
)

// Whatever the global option accepts must reach the server unchanged, which is by way of JSON.
func FuzzAppCaddyfile(f *testing.F) {
	for _, lines := range []string{
		"max_depth 2\nsession_idle 30m\ntoken_lifetime 10m\nsecret {env.S}\nallow_private_fetch",
		"user alice {\npassword_hash x\n}\nupstream https://b.test {\nclient a b\n}",
		"resource shop {\nuri https://api.test\nscopes a b\nfirst_party\n}",
		"client c {\nagent\nredirect_uris http://127.0.0.1/cb\ngrant_types ciba\nscopes openid\n}",
		"capability buy {\napproval none\nfallback session\ninput_schema `{}`\n}",
		"host_policy purchase {\nconstraint amount.value max 50\nconstraint a in b 1 true\ndaily_amount 100 USD\ndaily_count 5\ncooldown 10s\n}",
		"attester https://v.test {\njwks_uri https://v.test/k\n}\nspiffe d.test {\nbundle_file f\nmatch /a/* {\npending\n}\n}",
	} {
		f.Add("issuer https://a.test {\n" + lines + "\n}")
	}
	f.Add("database postgres://db.test/pact\nredis redis://redis.test")
	f.Fuzz(func(t *testing.T, lines string) {
		tokens, err := caddyfile.Tokenize([]byte("pact {\n"+lines+"\n}"), "Caddyfile")
		if err != nil {
			return
		}
		parsed, err := parseApp(caddyfile.NewDispenser(tokens), nil)
		if err != nil {
			if !strings.Contains(err.Error(), "Caddyfile:") {
				t.Fatalf("%v names no line", err)
			}
			return
		}
		written := parsed.(httpcaddyfile.App).Value
		var app App
		if err := json.Unmarshal(written, &app); err != nil {
			t.Fatalf("%q does not load: %v", written, err)
		}
		if again, err := json.Marshal(&app); err != nil || !bytes.Equal(again, written) {
			t.Fatalf("%s loads as %s (%v)", written, again, err)
		}
	})
}
