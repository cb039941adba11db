package caddymodule

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
)

func TestEveryGateOptionReachesTheJSON(t *testing.T) {
	var g Gate
	err := g.UnmarshalCaddyfile(caddyfile.NewTestDispenser(`pact_gate {
		issuer https://a.test {
			jwks_uri https://a.test/keys
			introspect shop {env.SECRET} {
				endpoint https://a.test/ask
				max_stale 0
			}
		}
		issuer https://b.test
		audience shop store
		origin https://api.test
		accept dpop httpsig bearer
		max_depth 0
		clock_skew 5s
		max_body 2KiB
		dpop_nonce required
		forward_credentials
		signed_components content-type @query
		cors https://app.test
		public GET /live {
			websocket
		}
		allow POST /orders/:id {
			scope a
			scope b
			agent required
			acr gold
			rate 5/1d
			max_age 5m
			detail purchase {
				body.cents max amount.value minor_units
				path.id eq order
				free body.note query.*
				ignore description
				reusable
			}
		}
		mode observe
		rate 100/1m
	}`))
	if err != nil {
		t.Fatal(err)
	}
	var want Gate
	err = caddy.StrictUnmarshalJSON([]byte(`{
		"mode": "observe", "rate": "100/1m",
		"issuers": [
			{"url": "https://a.test", "jwks_uri": "https://a.test/keys", "introspect":
				{"client_id": "shop", "client_secret": "{env.SECRET}", "endpoint": "https://a.test/ask", "max_stale": 0}},
			{"url": "https://b.test"}],
		"audiences": ["shop", "store"], "origin": "https://api.test", "accept": ["dpop", "httpsig", "bearer"],
		"max_depth": 0, "clock_skew": "5s", "max_body": 2048, "dpop_nonce_required": true, "forward_credentials": true,
		"signed_components": ["content-type", "@query"], "cors": ["https://app.test"], "source": "Testfile:1",
		"rules": [
			{"method": "GET", "path": "/live", "public": true, "websocket": true, "source": "Testfile:20"},
			{"method": "POST", "path": "/orders/:id", "scopes": ["a", "b"], "agent_required": true, "acr": ["gold"], "rate": "5/1d",
				"max_age": 300, "source": "Testfile:23", "details": [{
					"type": "purchase", "free": ["body.note", "query.*"], "ignore": ["description"], "reusable": true,
					"bindings": [
						{"request": "body.cents", "op": "max", "field": "amount.value", "minor_units": true},
						{"request": "path.id", "op": "eq", "field": "order"}]}]}]}`), &want)
	if err != nil {
		t.Fatal(err)
	}
	var got Gate
	written := caddyconfig.JSON(&g, nil)
	if err := json.Unmarshal(written, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %s, %v", written, err)
	}
}

func TestGateMistakesSayWhereAndWhatWasExpected(t *testing.T) {
	useDataDir(t)
	const detail = "allow POST /a {\ndetail purchase {\n"
	for _, c := range []struct{ lines, line, want string }{
		{"deny GET /a {\nscope a\n}", "5", "takes no block"},
		{"allow GET /a%2Fb", "5", "encoded_slashes"},
		{"allow GET /a {\nrequire query.a not_in {env.A}\n}", "6", "not filled in"},
		{"allow GET /a {\nclaim age over 18\n}", "6", "not an operator"},
		{detail + "bdy.a eq a\n}\n}", "7", "not a request value"},
		{detail + "body.a eq a optional 2\n}\n}", "7", "unexpected"},
		{"audiences shop", "5", "expected one of: accept, allow, audience,"},
		{"issuer http://auth.test", "5", "must use https"},
		{"issuer https://auth.test", "5", "already listed"},
		{"issuer https://b.test {\njwks_uri /keys\n}", "6", "absolute https URL"},
		{"issuer https://b.test {\nintrospect shop\n}", "6", "expected: introspect ID SECRET"},
		{"issuer https://b.test {\nintrospect shop {env.PACT_TEST_UNSET}\n}", "2", "env.PACT_TEST_UNSET"},
		{"origin https://api.test/v1", "5", "without a path"},
		{"cors app.test", "5", "not an origin"},
		{"accept DPoP", "5", "expected dpop, httpsig or bearer"},
		{"accept bearer\ndpop_nonce required", "2", "expected dpop under accept"},
		{"accept dpop\nsigned_components date", "2", "expected httpsig under accept"},
		{"mode trial", "5", "observe"},
		{"mode observe\ncredential github", "2", "cannot stand beside credential"},
		{"mode observe\nmcp /mcp {\nopenapi api.yaml\n}", "2", "cannot stand beside openapi"},
		{"rate 100", "5", "expected N/DURATION"},
		{"allow GET /a {\nrate 0/1m\n}", "6", "expected N/DURATION"},
		{"mcp /mcp {\ntool a {\nrate 1/1ms\n}\n}", "7", "expected N/DURATION"},
		{"public GET /a {\nrate 1/1m\n}", "6", `unknown option "rate"`},
		{"dpop_nonce on", "5", "required"},
		{"max_body 2GiB", "5", "up to 1GiB"},
		{"signed_components @nothing", "5", "@authority"},
		{"allow /a", "5", "expected: allow METHOD PATH"},
		{"allow get /a", "5", "in capitals"},
		{"allow GET /a /b", "5", "too many arguments"},
		{"allow GET /a\nallow GET /a", "6", "Caddyfile:5"},
		{"public GET /a {\nscope read\n}", "6", "expected one of: websocket"},
		{"allow GET /a {\nagent\n}", "6", "required"},
		{"allow GET /a {\nmax_age 1.5s\n}", "6", "whole seconds"},
		{"allow GET /a {\nmax_age 0\n}", "6", "from one second"},
		{detail + "body.a lte b\n}\n}", "7", "expected eq, min, max, in or not_in"},
		{detail + "body.a max\n}\n}", "7", "OPERATOR APPROVED-FIELD"},
		{detail + "body.a max b cents\n}\n}", "7", "expected minor_units"},
		{detail + "path.id eq b\n}\n}", "7", "needs a segment :id"},
		{detail + "total max b\n}\n}", "7", "expected a request value such as body.NAME"},
		{detail + "fre body.a\n}\n}", "7", "unknown option"},
		{detail + "free note\n}\n}", "7", "expected body.NAME"},
	} {
		err := validate(siteWith(c.lines))
		if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), "Caddyfile:"+c.line) {
			t.Errorf("%q: got %v, want %q on line %s", c.lines, err, c.want, c.line)
		}
	}
	for lines, want := range map[string]string{"audience shop": "no issuer", "issuer https://auth.test": "no audience"} {
		if err := validate("http://127.0.0.1 {\npact_gate {\n" + lines + "\n}\n}"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}
}

func TestSecretsAreExpandedOnceOrUsedAsTyped(t *testing.T) {
	file := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(file, []byte("from a file\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PACT_TEST_SECRET", "{env.HOME}")
	for text, want := range map[string]string{
		"{env.PACT_TEST_SECRET}": "{env.HOME}", "{file." + file + "}": "from a file", `a{b}\{`: `a{b}\{`,
		"{env.PACT_TEST_UNSET}": "", "x{file." + file + ".missing}": "",
	} {
		if got, err := expandSecret(text); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func FuzzGateCaddyfile(f *testing.F) {
	f.Add("issuer https://a.test {\nintrospect a b\n}\nallow POST /a {\ndetail p {\nbody.a eq b\n}\n}")
	f.Add("allow GET /a { } x\nmax_body")
	f.Fuzz(func(t *testing.T, lines string) {
		tokens, err := caddyfile.Tokenize([]byte("pact_gate {\n"+lines+"\n}"), "Caddyfile")
		var g Gate
		if err != nil || g.UnmarshalCaddyfile(caddyfile.NewDispenser(tokens)) != nil {
			return
		}
		for _, rule := range g.Rules {
			if err := rule.Validate(); err != nil {
				t.Errorf("accepted a bad rule: %v", err)
			}
		}
	})
}
