// Package caddymodule plugs caddy-pact into Caddy. It holds configuration,
// lifecycle and the command caddy pact, and makes no protocol decision.
//
// [Gate] is the handler pact_gate, which guards an API, [Issuer] the handler
// pact_issuer, and [Ready] the handler pact_ready. [App] is the global option pact,
// which defines issuers and keeps all state across reloads. Their fields are the
// JSON config; most users write a Caddyfile and import the module's root package
// instead of this one.
package caddymodule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/deferred"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer"
)

// reloadGrace is how long a replaced config still takes requests. A reload does not
// wait for its old servers, whose open connections may each bring one more.
const reloadGrace = 5 * time.Second

// App owns what the handlers of one config share. A config with a pact_gate
// gets one without asking.
type App struct {
	// The issuers that run in this Caddy. A pact_issuer handler serves each, and
	// gates that name one consult it in process. Their secrets may hold {env.*}
	// and {file.*}.
	Issuers []issuer.Config `json:"issuers,omitempty"`

	// A PostgreSQL URL, which may hold {env.*} and {file.*}. Default: a SQLite file
	// in Caddy's data directory. Changing it takes a restart.
	Database string `json:"database,omitempty"`

	// Refuse to start on a missing or empty database, which a node with no data
	// directory would take for a first start. Leave it out for the first start.
	DatabaseMustExist bool `json:"database_must_exist,omitzero"`

	// A Redis URL, likewise. Nodes that share a database need it to share used
	// proofs, nonces and staged identity data; one node does not.
	Redis string `json:"redis,omitempty"`

	// The folder for the SQLite file and for used proofs. Default: pact in Caddy's
	// data directory. Changing it takes a restart.
	DataDir string `json:"data_dir,omitempty"`

	servers  servers
	sockets  sockets
	ctx      caddy.Context
	logger   *zap.Logger
	issuers  []*embeddedIssuer
	gates    []*Gate
	stopJobs func()

	// changes are what this config does to stored data, and unapplied says that some still wait.
	changes   deferred.Changes
	unapplied atomic.Bool

	// Start, or else Cleanup, closes ready.
	ready     chan struct{}
	markReady func()
	storage   *storage
	counted   atomic.Pointer[storage] // the same, for a scrape, which may come before the start
	// users counts running requests, and the config itself from Start to Cleanup.
	users atomic.Int64
}

// CaddyModule implements [caddy.Module].
func (*App) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "pact", New: func() caddy.Module { return new(App) }}
}

// Provision checks the config. It creates and dials nothing, since caddy
// validate runs it too, perhaps as another user and beside a live server.
func (a *App) Provision(ctx caddy.Context) error {
	a.ctx, a.logger = ctx, ctx.Logger()
	a.ready = make(chan struct{})
	a.markReady = sync.OnceFunc(func() { close(a.ready) })
	a.stopJobs = func() {}
	if err := a.provisionServers(); err != nil {
		return err
	}
	if err := a.registerMetrics(); err != nil {
		return err
	}
	return a.provisionIssuers()
}

// Start opens the storage and sets the handlers to work.
func (a *App) Start() (err error) {
	defer a.markReady()
	applyActive() // this config is checked against what the last one leaves
	if old := activeApp(); old != nil && old.DataDir != a.DataDir {
		return errors.New("data_dir cannot be changed by a reload; restart Caddy")
	}
	if a.storage, err = acquireStorage(a.ctx, cmp.Or(a.DataDir, filepath.Join(caddy.AppDataDir(), "pact")), a.servers, a.DatabaseMustExist); err != nil {
		return err
	}
	a.counted.Store(a.storage)
	if err := a.startHandlers(); err != nil {
		a.close()
		return err
	}
	a.stopJobs = background(a.runJobs)
	a.users.Store(1)
	return nil
}

func (a *App) startHandlers() error {
	for _, e := range a.issuers {
		if err := a.startIssuer(e); err != nil {
			return err
		}
	}
	for _, g := range a.gates {
		if err := g.start(); err != nil {
			return err
		}
	}
	return a.applyOrHold()
}

func (a *App) runJobs(ctx context.Context) {
	// Jobs write too: they rotate and retire keys as the config says.
	if !a.awaitApplied(ctx) {
		return
	}
	var running sync.WaitGroup
	for _, e := range a.issuers {
		running.Go(func() { e.server.Run(ctx) })
	}
	running.Wait()
}

// Stop ends the issuers' background jobs. Requests may still be running.
func (a *App) Stop() error {
	a.stopJobs()
	applyActive() // so that a reload has reached the other nodes when it returns
	return nil
}

// Cleanup lets go of the storage once the last request has finished. It also
// runs for a config that never started.
func (a *App) Cleanup() error {
	a.markReady()
	a.stopJobs()
	switch {
	case a.users.Load() == 0:
	case caddy.Exiting():
		// The process will not wait for streams, of this config or an older one,
		// and proofs left unsaved would look like a crash.
		retiring.Wait()
		return a.storage.Destruct()
	case a.storage.shared():
		time.AfterFunc(reloadGrace, a.leave)
	default:
		a.leave()
	}
	return nil
}

// enter is hold for a handler, which must not serve users whom the config has taken out.
func (a *App) enter(w http.ResponseWriter, r *http.Request) bool {
	if !a.hold(w, r) {
		return false
	}
	if err := a.awaitCurrentUsers(r.Context()); err != nil {
		a.leave()
		a.refuseUnready(w)
		return false
	}
	return true
}

func (a *App) refuseUnready(w http.ResponseWriter) {
	e := refusal.Unavailable("this server's config", nil)
	a.logger.Warn("request refused", zap.Int("status", e.Status), zap.String("error", e.Code), zap.String("reason", e.Reason))
	e.Write(w)
}

// hold waits for Start, which Caddy may call after its servers have begun to
// listen, and keeps everything open until leave. If it cannot, it answers 503.
func (a *App) hold(w http.ResponseWriter, r *http.Request) bool {
	select {
	case <-a.ready: // alone, this takes no lock
	default:
		select {
		case <-a.ready:
		case <-r.Context().Done():
		}
	}
	for {
		users := a.users.Load()
		if users == 0 {
			a.refuseUnready(w)
			return false
		}
		if a.users.CompareAndSwap(users, users+1) {
			return true
		}
	}
}

func (a *App) leave() {
	if a.users.Add(-1) == 0 {
		a.close()
	}
}

func (a *App) close() {
	for _, g := range a.gates {
		g.close()
	}
	if err := a.storage.release(); err != nil {
		a.logger.Error("closing storage", zap.Error(err))
	}
}

// appOf is [findApp] for a gate or an issuer, whose server keeps its sockets across reloads.
func appOf(ctx caddy.Context) (*App, error) {
	app, err := findApp(ctx)
	if err == nil {
		app.sockets.keepServerOf(ctx)
	}
	return app, err
}

// findApp returns a handler's app, which Caddy makes if none is configured.
func findApp(ctx caddy.Context) (*App, error) {
	module, err := ctx.App("pact")
	if err != nil {
		return nil, err
	}
	app := module.(*App)
	return app, app.sockets.survey(ctx)
}

// at adds the place in the Caddyfile, if there is one, as Caddy's parser does.
func at(source string, err error) error {
	if err == nil || source == "" {
		return err
	}
	return fmt.Errorf("%w, at %s", err, source)
}
