package caddymodule

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

func TestWorkloadOptionsAreRead(t *testing.T) {
	cfg, err := parseIssuerBlock(`attester https://vendor.test {
			name Vendor
			jwks_uri https://vendor.test/jwks
			clients a
			clients b
		}
		spiffe example.org {
			bundle_endpoint https://spire.test/bundle
			expire_unused 1s
			match /jobs/* {
				scopes read
				httpsig_key_binding_method runtime
				pending
			}
			match /plain
		}
		client a {
			spiffe_id spiffe://example.org/a
			jwks_uri https://a.test/jwks
			httpsig_bound_access_token_kid k
		}`)
	check(t, err)
	got, err := json.Marshal(cfg)
	check(t, err)
	const want = `{"url":"https://auth.example.com",` +
		`"clients":[{"id":"a","jwks_uri":"https://a.test/jwks","httpsig_bound_access_token_kid":"k","spiffe_id":"spiffe://example.org/a"}],` +
		`"attesters":[{"issuer":"https://vendor.test","name":"Vendor","jwks_uri":"https://vendor.test/jwks","clients":["a","b"]}],` +
		`"spiffe":[{"trust_domain":"example.org","bundle_endpoint":"https://spire.test/bundle","matches":[` +
		`{"path":"/jobs/*","pending":true,"scopes":["read"],"httpsig_key_binding_method":"runtime"},{"path":"/plain"}],"expire_unused":1000000000}]}`
	if string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestWorkloadMistakesNameTheirLine(t *testing.T) {
	const domain = "spiffe example.org {\nworkload_api unix:///run/agent.sock\n"
	for lines, want := range map[string][2]string{
		"attester":                             {"expected: attester ISSUER", ":2"},
		"attester a":                           {"one of jwks_uri and jwks_file", ":2"},
		"\nspiffe example.org":                 {"one of bundle_file, bundle_endpoint and workload_api", ":3"},
		domain + "match jobs\n}":               {"match jobs: expected a path", ":2"},
		domain + "match /a {\nsecret s\n}\n}":  {`unknown option "secret"`, ":5"},
		domain + "match /a {\npending x\n}\n}": {"too many arguments", ":5"},
	} {
		if _, err := parseIssuerBlock(lines); err == nil || !strings.Contains(err.Error(), want[0]) || !strings.Contains(err.Error(), "Testfile"+want[1]) {
			t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}
}
