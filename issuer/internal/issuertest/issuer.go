// Package issuertest runs an issuer in process, on loopback, with a clock that
// tests move, and plays its clients.
package issuertest

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// Issuer is a running issuer.
type Issuer struct {
	T testing.TB
	// URL is on localhost, which unlike an IP address can have passkeys.
	URL      string
	Config   issuer.Config
	Metadata web.Metadata
	Storage  *issuer.Storage
	DB       *database.DB
	Logs     *observer.ObservedLogs
	Observer Observer
	// DoubleTaps has its browsers press every button twice: see [PageForm.DoubleTap].
	DoubleTaps bool

	server    atomic.Pointer[issuer.Server]
	clock     atomic.Int64
	logger    *zap.Logger
	stopJobs  func()
	transport *http.Transport
}

// Start serves cfg until the test ends. It fills in the secrets, and puts its
// own origin in front of cfg.URL, which is thus empty or a path.
func Start(t testing.TB, cfg issuer.Config) *Issuer {
	t.Helper()
	i, listener := listen(t, databasetest.Open(t), time.Now())
	i.URL = strings.Replace(listener.URL, "127.0.0.1", "localhost", 1) + cfg.URL
	cfg.URL = i.URL
	cfg.Secret, cfg.PairwiseSecret = strings.Repeat("s", 32), strings.Repeat("p", 32)
	must(t, i.Reload(cfg))
	return i
}

// Resume serves cfg exactly as it is, on a database that may be an earlier
// issuer's, from the time now. Whatever its clients and browsers send comes to it.
func Resume(t testing.TB, cfg issuer.Config, db *database.DB, now time.Time) *Issuer {
	t.Helper()
	i, listener := listen(t, db, now)
	i.URL = cfg.URL
	i.transport.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, listener.Listener.Addr().String())
	}
	must(t, i.Reload(cfg))
	return i
}

func listen(t testing.TB, db *database.DB, now time.Time) (*Issuer, *httptest.Server) {
	t.Helper()
	core, logs := observer.New(zap.DebugLevel)
	// Not the default one, whose connections end whenever another test closes a server.
	transport := &http.Transport{MaxIdleConnsPerHost: 50, ExpectContinueTimeout: time.Second}
	i := &Issuer{T: t, DB: db, Logs: logs, logger: zap.New(core), stopJobs: func() {}, transport: transport}
	i.clock.Store(now.Truncate(time.Second).UnixNano())
	proofs, err := replay.Open(replay.Config{Now: i.Now})
	must(t, err)
	i.Storage = &issuer.Storage{DB: i.DB, Replay: proofs}

	listener := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { i.Server().ServeHTTP(w, r) }))
	t.Cleanup(func() {
		transport.CloseIdleConnections()
		listener.Close()
		i.stopJobs()
	})
	return i, listener
}

// Reload replaces the server by one with another configuration, on the same storage.
func (i *Issuer) Reload(cfg issuer.Config) error {
	i.T.Helper()
	server, err := issuer.New(i.T.Context(), cfg, issuer.Env{Storage: i.Storage, Logger: i.logger, Now: i.Now, Observer: &i.Observer})
	if err != nil {
		return err
	}
	i.stopJobs()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		server.Run(ctx)
		close(done)
	}()
	i.stopJobs = func() {
		cancel()
		<-done
	}
	i.server.Store(server)
	i.Config, i.Metadata = cfg, web.Metadata{}
	i.Get(strings.TrimSuffix(i.URL, "/") + "/.well-known/openid-configuration").Want(http.StatusOK).Decode(&i.Metadata)
	return nil
}

// Reconfigure reloads with a changed copy of the configuration, which must be accepted.
func (i *Issuer) Reconfigure(change func(*issuer.Config)) {
	i.T.Helper()
	cfg := i.Config
	cfg.Clients, cfg.Resources, cfg.Attesters = slices.Clone(cfg.Clients), slices.Clone(cfg.Resources), slices.Clone(cfg.Attesters)
	cfg.Capabilities, cfg.HostPolicies = slices.Clone(cfg.Capabilities), slices.Clone(cfg.HostPolicies)
	if cfg.Upstream != nil {
		cfg.Upstream = new(*cfg.Upstream)
	}
	change(&cfg)
	must(i.T, i.Reload(cfg))
}

// Restart is a reload that loses what was only in the issuer's memory.
func (i *Issuer) Restart() {
	i.T.Helper()
	i.Storage = &issuer.Storage{DB: i.DB, Replay: i.Storage.Replay}
	must(i.T, i.Reload(i.Config))
}

// Server returns the issuer that is serving now.
func (i *Issuer) Server() *issuer.Server { return i.server.Load() }

// Now is the issuer's time, which stands still unless it is advanced.
func (i *Issuer) Now() time.Time { return time.Unix(0, i.clock.Load()) }

// Advance moves the clock.
func (i *Issuer) Advance(d time.Duration) { i.clock.Add(int64(d)) }

// Admin calls the operator's API with a JSON body, which may be empty.
func (i *Issuer) Admin(method, path, body string) *Response {
	r := httptest.NewRequest(method, path, strings.NewReader(body))
	r.Header.Set("Content-Type", "application/json")
	w := httptest.NewRecorder()
	i.Server().Admin().ServeHTTP(w, r)
	return &Response{T: i.T, Status: w.Code, Header: w.Header(), Body: w.Body.Bytes()}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
