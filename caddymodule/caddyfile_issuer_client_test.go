package caddymodule

import (
	"reflect"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestRegistrationOptionsAreRead(t *testing.T) {
	for lines, want := range map[string]*issuer.Registration{
		"":                                      nil,
		"registration open":                     {Open: true},
		"registration open {\nscopes openid\n}": {Open: true, Scopes: []string{"openid"}},
		`resource shop
		registration {
			initial_token {env.TOKEN}
			scopes openid
			scopes orders:read
			resources shop
			grant_types authorization_code ciba
			id_token_algorithms RS256
			agent
			max_clients 5
		}`: {
			InitialToken: "{env.TOKEN}", Scopes: []string{"openid", "orders:read"}, Resources: []string{"shop"},
			GrantTypes: []string{"authorization_code", "ciba"}, IDTokenAlgorithms: []string{"RS256"}, Agent: true, MaxClients: 5,
		},
	} {
		got, err := parseIssuerBlock(lines)
		check(t, err)
		if !reflect.DeepEqual(got.Registration, want) {
			t.Errorf("%s: got %+v", lines, got.Registration)
		}
	}
}

func TestRegistrationMistakesSayWhatWasExpected(t *testing.T) {
	for lines, want := range map[string]string{
		"registration":     `expected either "open" or an initial_token, at Testfile:2`,
		"registration yes": `expected "open", or a block`,
		"registration open {\ninitial_token x\n}":           `expected either "open" or an initial_token`,
		"registration open {\ngrant_types password\n}":      `grant_types "password": expected`,
		"registration open {\nid_token_algorithms HS256\n}": `id_token_algorithms "HS256": expected`,
		"registration open {\nresources shop\n}":            `"shop" is not defined`,
	} {
		if _, err := parseIssuerBlock(lines); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}
}

func TestStandardClientsAreRead(t *testing.T) {
	const shop = "resource shop {\nscopes read\n}\n"
	for lines, want := range map[string]*issuer.StandardClients{
		"":                 nil,
		"standard_clients": {},
		shop + "standard_clients {\nregistration closed\nallow https://a.example/ http://localhost\nallow editor://app\nscopes read\nresources shop\n}": {
			Registration: "closed", Allow: []string{"https://a.example/", "http://localhost", "editor://app"}, Scopes: []string{"read"}, Resources: []string{"shop"},
		},
	} {
		got, err := parseIssuerBlock(lines)
		check(t, err)
		if !reflect.DeepEqual(got.StandardClients, want) {
			t.Errorf("%s: got %+v", lines, got.StandardClients)
		}
	}
	for lines, want := range map[string]string{
		"standard_clients {\nregistration never\n}":           "closed",
		"standard_clients {\nallow a.example\n}":              "expected the start of a URL",
		"standard_clients {\nallow https://*.example\n}":      "expected the start of a URL",
		"standard_clients {\nresources shop\n}":               `"shop" is not defined`,
		shop + "standard_clients {\nscopes proof:age\n}":      "expected a scope of a resource",
		"client app {\nstandard\nsecret x\n}":                 "needs the issuer's standard_clients",
		"client app {\nredirect_uris editor://app.name/cb\n}": "redirect URI",
	} {
		if _, err := parseIssuerBlock(lines); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}
}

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
