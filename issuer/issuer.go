// Package issuer is the authorization server: OAuth 2.1 and OpenID Connect under
// the VEIL and PACT profiles, as a plain [http.Handler].
//
// Make a [Server] with [New], serve it at its URL, and keep [Server.Run] going
// beside it. Caddy's pact_issuer does just that. This package only holds the
// configuration and puts the parts together, a file for each concern.
package issuer

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/fetch"
	"github.com/caddy-pact/caddy-pact/internal/profile"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clientauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/grants"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/outbox"
	"github.com/caddy-pact/caddy-pact/issuer/internal/throttle"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// Env is what a [Server] runs on.
type Env struct {
	// Storage is required. Servers may share it, as the old and the new one do
	// across a change of configuration.
	Storage *Storage
	Logger  *zap.Logger
	Now     func() time.Time
	// Observer is how this module's Caddy app gets metrics and events. Programs leave it nil.
	Observer telemetry.Observer
}

// Server is one issuer.
type Server struct {
	cfg      Config
	storage  *Storage
	log      *zap.Logger
	now      func() time.Time
	observer telemetry.Observer

	site     *oauth.Site
	admin    *http.ServeMux
	secret   *secret.Root
	fetch    *http.Client // guarded: for URLs that the operator did not choose
	keys     *keyring.Keyring
	clients  *clients.Registry
	auth     *clientauth.Authenticator
	tokens   *tokens.Service
	grants   *grants.Endpoint
	throttle *throttle.Throttle
	outbox   *outbox.Outbox
	// jobs run until their context ends.
	jobs []func(context.Context)

	peopleParts
	agentsParts
	disclosureParts
	codeflowParts
	cibaParts
}

// New checks the configuration and makes what is missing of the issuer's keys.
// With a secret other than the one that they were sealed under, it fails and
// changes nothing.
func New(ctx context.Context, cfg Config, env Env) (*Server, error) {
	s := &Server{cfg: cfg, storage: env.Storage, log: cmp.Or(env.Logger, zap.NewNop()), now: env.Now, admin: http.NewServeMux()}
	if s.now == nil {
		s.now = time.Now
	}
	s.observer = cmp.Or[telemetry.Observer](env.Observer, telemetry.Discard{})
	// Each step may use what those before it made.
	for _, step := range []func(context.Context) error{
		s.check, s.changeSecret, s.mountCore, s.mountKeys, s.mountPeople, s.mountAgents, s.mountClientAdmin,
		s.mountWorkloads, s.mountDisclosure, s.mountCodeflow, s.mountCIBA, s.mountGrants, s.mountDashboard, s.mountMonitoring, s.applyConfig,
	} {
		if err := step(ctx); err != nil {
			return nil, fmt.Errorf("issuer %s: %w", cfg.URL, err)
		}
	}
	return s, nil
}

func (s *Server) check(context.Context) error {
	if s.storage == nil {
		return errNoStorage
	}
	return cmp.Or(s.cfg.Validate(), s.cfg.validateSecrets())
}

func (s *Server) mountCore(ctx context.Context) error {
	cfg, db := &s.cfg, s.storage.DB
	parties, err := cfg.parties()
	if err != nil {
		return err
	}
	if s.site, err = oauth.NewSite(cfg.URL, s.log); err != nil {
		return err
	}
	if s.secret, err = secret.New([]byte(cfg.Secret)); err != nil {
		return err
	}
	if s.keys, err = keyring.Open(ctx, keyring.Config{
		DB: db, Issuer: cfg.URL, Secret: s.secret, Rotation: time.Duration(cfg.KeyRotation), Overlap: time.Duration(cfg.KeyOverlap), Now: s.now,
		Observer: s.observer,
	}); err != nil {
		return err
	}
	s.fetch = fetch.NewClient(cfg.AllowPrivateFetch)
	s.clients = clients.NewRegistry(parties, db, s.fetch, s.now)
	s.throttle = throttle.New(throttle.Config{DB: db, Issuer: cfg.URL, Secret: s.secret, Now: s.now})
	s.auth = clientauth.New(clientauth.Config{
		Site: s.site, Clients: s.clients, Replay: s.storage.Replay, Throttle: s.throttle, RequireNonce: cfg.DPoPNonce != "", Now: s.now,
	})
	s.tokens = &tokens.Service{
		Issuer: cfg.URL, DB: db, Keys: s.keys, Clients: s.clients, Auth: s.auth, Secret: s.secret,
		PairwiseSecret: []byte(cfg.PairwiseSecret), Lifetime: cfg.TokenLifetime.Or(defaultTokenLifetime), Now: s.now,
	}
	s.grants = grants.Mount(s.site, s.tokens)
	s.outbox = outbox.New(outbox.Config{DB: db, Issuer: cfg.URL, Secret: s.secret, Logger: s.log, Now: s.now})
	s.jobs = append(s.jobs, s.outbox.Run)

	s.site.Metadata.ProfileVersion = cmp.Or(cfg.ProfileVersion, profile.Version)
	s.site.Metadata.Scopes = append(parties.APIScopes(), oauth.MachineScopes...)
	return nil
}

// ServeHTTP serves the endpoints and pages. It needs the request's whole path,
// with that of the issuer's URL still in front.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.site.ServeHTTP(w, r) }

// Owns reports whether path is one of the issuer's, for a site that serves more.
func (s *Server) Owns(path string) bool { return s.site.Owns(path) }

// Admin is the operator's API, with paths such as /users and /keys. It
// authenticates nobody, so only the operator may be able to reach it.
func (s *Server) Admin() http.Handler { return s.admin }

// handleAdmin adds a route to [Server.Admin].
func (s *Server) handleAdmin(pattern string, e oauth.Endpoint) {
	s.admin.Handle(pattern, s.site.Serve(e))
}
