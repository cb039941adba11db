package caddymodule

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func parseIssuerBlock(lines string) (*issuer.Config, error) {
	d := caddyfile.NewTestDispenser("issuer https://auth.example.com {\n" + lines + "\n}")
	d.Next()
	return parseIssuer(d)
}

func TestIssuerClientsAndResourcesAsJSON(t *testing.T) {
	cfg, err := parseIssuerBlock(`
		token_lifetime 1s
		max_depth 0
		dpop_nonce required
		resource shop {
			uri https://api.example.com
			scopes read
			scopes buy
			first_party
		}
		client job {
			secret {env.JOB}
			resources shop
			grant_types client_credentials token_exchange
			authorization_details_types purchase
			backchannel_logout_session_required true
		}`)
	if err != nil {
		t.Fatal(err)
	}
	got, _ := json.Marshal(cfg)
	want := `{"url":"https://auth.example.com","clients":[{"id":"job","secret":"{env.JOB}","resources":["shop"],` +
		`"grant_types":["client_credentials","token_exchange"],"authorization_details_types":["purchase"],"backchannel_logout_session_required":true}],` +
		`"resources":[{"id":"shop","uri":"https://api.example.com","scopes":["read","buy"],"first_party":true}],` +
		`"token_lifetime":1000000000,"max_depth":0,"dpop_nonce":"required"}`
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestIssuerMistakesNameTheirLine(t *testing.T) {
	for lines, want := range map[string][2]string{
		"\nprofile_version 2.0":                      {"profile_version", ":3"},
		"\nresource a {\nuri nowhere\n}":             {"absolute URI", ":3"},
		"client c {\ngrant_types implicit\n}":        {"expected one of: authorization_code", ":2"},
		"client c {\nsecret s\nsecrt s\n}":           {"unknown option", ":4"},
		"client c {\njwks nonsense\n}":               {"expected JSON", ":3"},
		"client c {\nsecret s\nresources nowhere\n}": {"not defined", ":1"},
	} {
		if _, err := parseIssuerBlock(lines); err == nil || !strings.Contains(err.Error(), want[0]) || !strings.Contains(err.Error(), "Testfile"+want[1]) {
			t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}
}

func TestConnectionInTheCaddyfile(t *testing.T) {
	parse := func(lines string) (*issuer.Config, error) {
		return parseIssuerBlock("connection " + strings.ReplaceAll(lines, ";", "\n") + "\n}")
	}
	cfg, err := parse("a {;api_key;};connection b {;discover https://b.test/mcp;};" +
		"connection c {;authorize_url https://c.test/a;token_url https://c.test/t;client id {env.S};scopes x y")
	if want := []issuer.Connection{{Name: "a", APIKey: true}, {Name: "b", Discover: "https://b.test/mcp"}, {
		Name: "c", AuthorizeURL: "https://c.test/a", TokenURL: "https://c.test/t", ClientID: "id", ClientSecret: "{env.S}", Scopes: []string{"x", "y"},
	}}; err != nil || !reflect.DeepEqual(cfg.Connections, want) {
		t.Errorf("got %+v, %v", cfg, err)
	}
	for lines, want := range map[string]string{
		"a/b {;api_key": "expected a name", "a {;api_key;scopes x": "api_key alone", "a {;token_url https://a.test": "all of",
		"a {;discover https://a.test;token_url https://a.test": "either discover", "a {;discover http://a.test": "must use https",
		"a {;api_key;};connection a {;api_key": "each name once",
	} {
		if _, err := parse(lines); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", lines, err, want)
		}
	}
}
