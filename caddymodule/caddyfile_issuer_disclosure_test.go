package caddymodule

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func parseDisclosure(lines string) (*issuer.Config, error) {
	d := caddyfile.NewTestDispenser("issuer https://auth.test {\n" + lines + "\n}")
	d.Next()
	return parseIssuer(d)
}

func TestDisclosureOptionsAreRead(t *testing.T) {
	cfg, err := parseDisclosure(`identity_ttl 1m
		ciba_identity_ttl 2m
		tier none
		tier gold {
			acr urn:example:gold
			checks document age
			checks liveness
			verified
		}`)
	if err != nil {
		t.Fatal(err)
	}
	want := []issuer.Tier{{Name: "none"}, {Name: "gold", ACR: "urn:example:gold", Checks: []string{"document", "age", "liveness"}, Verified: true}}
	if !reflect.DeepEqual(cfg.Tiers, want) || cfg.IdentityTTL.Or(0) != time.Minute || cfg.CIBAIdentityTTL.Or(0) != 2*time.Minute {
		t.Errorf("got %+v, %v and %v", cfg.Tiers, cfg.IdentityTTL, cfg.CIBAIdentityTTL)
	}
}

func TestDisclosureMistakesSayWhereAndWhatWasExpected(t *testing.T) {
	for lines, want := range map[string][2]string{
		"tier":                       {"Testfile:2", "expected: tier NAME"},
		"tier gold {\nchecks age\n}": {"Testfile:2", "the first tier is everyone's"},
		"tier none\ntier gold":       {"Testfile:3", "needs a check"},
		"tier none\ntier none":       {"Testfile:3", "repeats"},
		"tier none {\nacr plain\n}":  {"Testfile:2", "acr must be a URI"},
		"identity_ttl 2h":            {"Testfile:", "identity_ttl: expected between 1s and 1h"},
		"ciba_identity_ttl 1ms":      {"Testfile:", "ciba_identity_ttl: expected between 1s and 1h"},
	} {
		if _, err := parseDisclosure(lines); err == nil || !strings.Contains(err.Error(), want[0]) || !strings.Contains(err.Error(), want[1]) {
			t.Errorf("%q gave %v, want %q", lines, err, want)
		}
	}
}
