package caddymodule

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// load has Caddy run a config, with no listener, whose issuer has one user; or with none, no app.
func load(t *testing.T, user string) *App {
	t.Helper()
	var apps string
	if user != "" {
		apps = `"pact":{"issuers":[{"url":"https://auth.test","users":[{"name":"` + user + `"}]}]}`
	}
	check(t, caddy.Load([]byte(`{"admin":{"disabled":true,"config":{"persist":false}},"apps":{`+apps+`}}`), true))
	t.Cleanup(func() { check(t, caddy.Stop()) })
	return activeApp()
}

// wantEnabled reads as another node would, without a request to this one.
func wantEnabled(t *testing.T, app *App, name string) {
	t.Helper()
	names, err := database.All(t.Context(), app.storage.db.Load(), database.Column[string], `SELECT name FROM users WHERE enabled`)
	if strings.Join(names, " ") != name {
		t.Errorf("enabled: %q, %v", names, err)
	}
}

func TestAnAcceptedConfigIsAppliedWithoutARequest(t *testing.T) {
	useDatabase(t)
	wantEnabled(t, load(t, "alice"), "alice")

	load(t, "") // has no app to notice its successor
	app := load(t, "bob")
	app.awaitApplied(t.Context())
	wantEnabled(t, app, "bob")

	wantEnabled(t, load(t, "carol"), "carol")
}

func TestAnAcceptedConfigServesOnlyTheOperatorUntilItIsApplied(t *testing.T) {
	useDatabase(t)
	app := load(t, "alice")
	app.stopJobs()
	failure := errors.New("the database is away")
	app.changes.Add(func(context.Context) error { return failure })
	app.unapplied.Store(true)
	status := func(serve http.HandlerFunc) int {
		w := httptest.NewRecorder()
		serve(w, httptest.NewRequest(http.MethodGet, "/pact/users", nil))
		return w.Code
	}
	if handler, admin := status(app.serveReady), status(app.serveAdmin); handler != http.StatusServiceUnavailable || admin != http.StatusOK {
		t.Errorf("a handler answered %d, and the admin API %d", handler, admin)
	}
	failure = nil
	if handler := status(app.serveReady); handler != http.StatusOK {
		t.Errorf("after recovery a handler answered %d", handler)
	}
}

func TestAConfigNotInForceServesOnlyUsersThatAnotherKeepsCurrent(t *testing.T) {
	useDatabase(t)
	app := load(t, "alice")
	load(t, "bob")
	app.unapplied.Store(true)
	if err := app.awaitCurrentUsers(t.Context()); err != nil {
		t.Errorf("beside a config with the same issuer: %v", err)
	}
	load(t, "")
	if app.awaitCurrentUsers(t.Context()) == nil {
		t.Error("it served users that no config keeps current")
	}
}
