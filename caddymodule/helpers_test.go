package caddymodule

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func missing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, os.ErrNotExist)
}

// useDataDir gives Caddy an empty data directory, and returns ours inside it.
func useDataDir(t *testing.T) string {
	t.Setenv("XDG_DATA_HOME", t.TempDir())
	previous := caddy.DefaultStorage
	caddy.DefaultStorage = &certmagic.FileStorage{Path: caddy.AppDataDir()}
	t.Cleanup(func() { caddy.DefaultStorage = previous })
	return filepath.Join(caddy.AppDataDir(), "pact")
}

// useDatabase is [useDataDir] with an empty database in it, which spares a start the migrations.
func useDatabase(t *testing.T) string {
	dir := useDataDir(t)
	databasetest.WriteSQLite(t, filepath.Join(dir, "pact.db"))
	return dir
}

// provision loads a Caddyfile without listening. Nothing has started yet.
func provision(t *testing.T, text string) (*App, caddy.Context) {
	t.Helper()
	cfg, err := adapt(text)
	if err != nil {
		t.Fatal(err)
	}
	ctx, err := caddy.ProvisionContext(cfg)
	if err != nil {
		t.Fatal(err)
	}
	app, err := appOf(ctx)
	if err != nil {
		t.Fatal(err)
	}
	return app, ctx
}

func adapt(text string) (*caddy.Config, error) {
	adapted, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(text), map[string]any{"filename": "Caddyfile"})
	if err != nil {
		return nil, err
	}
	cfg := new(caddy.Config)
	if err := json.Unmarshal(adapted, cfg); err != nil {
		return nil, err
	}
	cfg.Admin = &caddy.AdminConfig{Disabled: true, Config: &caddy.ConfigSettings{Persist: new(false)}}
	cfg.Logging = &caddy.Logging{Logs: map[string]*caddy.CustomLog{"default": {BaseLog: caddy.BaseLog{Level: "FATAL"}}}}
	return cfg, nil
}

func validate(text string) error {
	cfg, err := adapt(text)
	if err != nil {
		return err
	}
	return caddy.Validate(cfg)
}

// siteWith puts lines on line 5 of a Caddyfile that is valid without them.
func siteWith(lines string) string {
	return "http://127.0.0.1 {\npact_gate {\nissuer https://auth.test\naudience shop\n" + lines + "\n}\n}"
}

func pactWith(lines string) string { return "{\npact {\n" + lines + "\n}\n}\n" }

// issuerWith is a Caddyfile whose issuer block holds lines.
func issuerWith(lines string) string {
	return "{\npact {\nissuer http://127.0.0.1/auth {\n" + lines + "\n}\n}\n}\n"
}

// startAndStop returns the issuer's secrets, or why it did not start.
func startAndStop(t *testing.T, text string) (secrets [2]string, err error) {
	app, _ := provision(t, text)
	err = app.Start()
	check(t, app.Cleanup())
	return [2]string{app.issuers[0].config.Secret, app.issuers[0].config.PairwiseSecret}, err
}

// startLogged is [startAndStop], and returns the warnings of the start too.
func startLogged(t *testing.T, text string) (secrets [2]string, warnings *observer.ObservedLogs) {
	t.Helper()
	app, _ := provision(t, text)
	core, warnings := observer.New(zap.WarnLevel)
	app.logger = zap.New(core)
	check(t, errors.Join(app.Start(), app.Cleanup()))
	return [2]string{app.issuers[0].config.Secret, app.issuers[0].config.PairwiseSecret}, warnings
}
