package caddymodule

import (
	"strings"
	"testing"
)

func TestServerURLsAreFilledInAndNotDialled(t *testing.T) {
	useDataDir(t)
	t.Setenv("PACT_TEST_PASSWORD", "hunter2")
	app, _ := provision(t, pactWith("database postgres://pact:{env.PACT_TEST_PASSWORD}@db.invalid/pact\nredis rediss://:{env.PACT_TEST_PASSWORD}@redis.invalid/2"))
	if want := (servers{"postgres://pact:hunter2@db.invalid/pact", "rediss://:hunter2@redis.invalid/2"}); app.servers != want {
		t.Errorf("got %v", app.servers)
	}
}

func TestServerMistakesNeverQuoteThePassword(t *testing.T) {
	useDataDir(t)
	t.Setenv("PACT_TEST_URL", "mysql://pact:hunter2@db.invalid")
	const database = "database postgres://db.invalid\n"
	for lines, want := range map[string]string{
		"redis redis://:hunter2@redis.invalid":                         "expected database postgres://… beside it",
		"database mysql://pact:hunter2@db.invalid":                     "expected postgres://",
		"database password=hunter2":                                    "Caddyfile:3",
		"database postgres://pact:hunter2%@db.invalid":                 "percent-encoded",
		"database postgres://pact:1/hunter2@db.invalid":                "percent-encoded",
		"database postgres://pact:1?hunter2@db.invalid":                "percent-encoded",
		"database postgres://pact:hunter2@db.invalid?sslmode=perhaps":  "valid parameters",
		"database postgres://pact:a hunter2@db.invalid":                "database",
		"database {env.PACT_TEST_URL}":                                 "expected postgres://",
		"database {env.PACT_TEST_UNSET}":                               "PACT_TEST_UNSET",
		database + "redis http://:hunter2@redis.invalid":               "expected redis://",
		database + "redis redis://:1/hunter2@redis.invalid":            "percent-encoded",
		database + "redis redis://:hunter2@redis.invalid?addr=other:1": "naming one server",
	} {
		if err := validate(pactWith(lines)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", lines, err, want)
		}
	}
}
