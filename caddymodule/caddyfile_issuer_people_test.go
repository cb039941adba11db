package caddymodule

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestPeopleOptionsAreRead(t *testing.T) {
	const hash = "$2a$04$e2OIMFz0lzEr.LeJPGAf4ueVWP6JLIvfOBAN97GtX3jYT1Bqwx4M6"
	logo := filepath.Join(t.TempDir(), "logo.svg")
	check(t, os.WriteFile(logo, []byte("<svg/>"), 0o600))
	got, err := parseIssuerBlock(`name "Acme Bank"
		logo ` + logo + `
		sign_in_lifetime 7d
		ca_file ca.pem
		user alice {
			password_hash ` + hash + `
		}
		user bob {
			password_hash {env.BOB}
		}
		user carol
		upstream https://login.test/ {
			client pact {env.SECRET}
			name Okta
			scopes groups
			username_claim email
			metadata_url https://login.test/p/metadata?app=1
			trust_email acme.test acme.example
			trust_unverified_email
		}`)
	check(t, err)
	want := &issuer.Config{URL: "https://auth.example.com"}
	want.Name, want.Logo, want.SignInLifetime = "Acme Bank", logo, issuer.Duration(7*24*time.Hour)
	want.CAFile = "ca.pem"
	want.Users = []issuer.User{{Name: "alice", PasswordHash: hash}, {Name: "bob", PasswordHash: "{env.BOB}"}, {Name: "carol"}}
	want.Upstream = &issuer.Upstream{
		URL: "https://login.test/", ClientID: "pact", ClientSecret: "{env.SECRET}", Name: "Okta", Scopes: []string{"groups"}, UsernameClaim: "email",
		MetadataURL: "https://login.test/p/metadata?app=1", TrustEmail: []string{"acme.test", "acme.example"}, TrustUnverifiedEmail: true,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestPeopleMistakesSayWhatWasExpected(t *testing.T) {
	const upstream = "upstream https://login.test {\nclient a b\n}\n"
	with := func(line string) string { return strings.Replace(upstream, "}", line+"\n}", 1) }
	for lines, want := range map[string]string{
		"user":                                   "expected: user NAME, at Testfile:2",
		"user a:b":                               `user "a:b": expected a name`,
		"user alice\nuser Alice":                 "user Alice: expected each name once",
		"user alice {\npassword_hash hunter2\n}": "expected a bcrypt or argon2id hash, as `caddy hash-password` prints, at Testfile:2",
		"user alice {\npassword hunter2\n}":      "expected one of: password_hash",
		"logo https://cdn.test/logo.png":         "logo: expected an image file",
		"sign_in_lifetime 1ms":                   "expected 1s or more",
		"upstream https://login.test":            "expected: client ID SECRET, at Testfile:2",
		"upstream http://login.test":             "plain http is for loopback only, at Testfile:2",
		"upstream https://login.test/{tenantid}": "is a pattern",
		with("metadata_url http://login.test/m"): "must use https",
		with("trust_email *.acme.test"):          "each domain in full",
		with("trust_email @acme.test"):           "each domain in full",
		with("trust_email acme.test"):            "has no effect",
		with("trust_unverified_email"):           "needs: trust_email",
		upstream + upstream:                      "upstream is already set on line 2",
	} {
		if _, err := parseIssuerBlock(lines); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}
}

func TestWebhookOption(t *testing.T) {
	cfg, err := parseIssuerBlock("webhook http://chat.internal/hook {\nsecret 0123456789abcdef01234567\n}\nwebhook {env.URL} {\nsecret {env.SECRET}\n}")
	want := []issuer.Webhook{{URL: "http://chat.internal/hook", Secret: "0123456789abcdef01234567"}, {URL: "{env.URL}", Secret: "{env.SECRET}"}}
	if err != nil || !slices.Equal(cfg.Webhooks, want) {
		t.Fatalf("got %+v, %v", cfg, err)
	}
	cfg, err = parseIssuerBlock("webhook https://chat.test/a {\nformat slack\nevents approval.decided\n}")
	if err != nil || cfg.Webhooks[0].Format != "slack" || !slices.Equal(*cfg.Webhooks[0].Events, []string{"approval.decided"}) {
		t.Fatalf("got %+v, %v", cfg, err)
	}
	for lines, want := range map[string]string{
		"webhook": "URL",
		"webhook https://chat.test/a {\nformat slack\nevents approval.lost\n}": "expected approval.requested or approval.decided",
		"webhook https://chat.test/a {\nformat slack\nsecret short\n}":         "expected a secret of 24 bytes or more",
		"webhook chat.test/hook":                                  "expected an http or https URL",
		"webhook https://chat.test/a":                             "expected a secret of 24 bytes or more",
		"webhook https://chat.test/a {\nsecret whsec_c2hvcnQ=\n}": "expected a secret of 24 bytes or more",
		"webhook https://chat.test/a {\nsecret whsec_!\n}":        "expected base64",
	} {
		if _, err := parseIssuerBlock(lines); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "Testfile:2") {
			t.Errorf("%q: got %v, want %q and the line", lines, err, want)
		}
	}
}

func TestDisclosureOptionsAreRead(t *testing.T) {
	cfg, err := parseIssuerBlock(`identity_ttl 1m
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
		if _, err := parseIssuerBlock(lines); err == nil || !strings.Contains(err.Error(), want[0]) || !strings.Contains(err.Error(), want[1]) {
			t.Errorf("%q gave %v, want %q", lines, err, want)
		}
	}
}
