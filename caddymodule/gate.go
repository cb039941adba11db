package caddymodule

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/budget"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/fetch"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/store/spending"
	"github.com/caddy-pact/caddy-pact/introspect"
)

// Gate lets a request through to the next handler only with a live token, a
// proof of its key, and whatever the matching rule demands.
type Gate struct {
	// The issuers whose tokens pass. At least one is required.
	Issuers []TrustedIssuer `json:"issuers,omitempty"`

	// This API's names, one of which a token's aud must hold. Required.
	Audiences []string `json:"audiences,omitempty"`

	// The scheme and host that clients call, when a balancer stands in front.
	// Default: the request's own, with X-Forwarded-Proto and X-Forwarded-Host
	// believed only from the server's trusted_proxies.
	Origin string `json:"origin,omitempty"`

	// The schemes that pass, of dpop, httpsig and bearer. Default: dpop and httpsig.
	Accept []string `json:"accept,omitempty"`

	// How many times a token's authority may have been handed on. Default: 3.
	MaxDepth *int `json:"max_depth,omitempty"`

	// How far the clocks of issuers and clients may be off. Default: 30s.
	ClockSkew caddy.Duration `json:"clock_skew,omitempty"`

	// The most bytes of a body that a rule or a signature reads. Default: 1 MiB.
	MaxBody int64 `json:"max_body,omitempty"`

	// Requires a nonce from this server in every DPoP proof.
	RequireNonce bool `json:"dpop_nonce_required,omitempty"`

	// Passes token, proof and signature on to the upstream.
	ForwardCredentials bool `json:"forward_credentials,omitempty"`

	// Components that a message signature must cover beyond the usual ones,
	// such as content-type.
	SignedComponents []string `json:"signed_components,omitempty"`

	// Origins whose scripts may call the API, or * for any.
	CORS []string `json:"cors,omitempty"`

	// Who may make which requests. If all are public, any valid token passes
	// elsewhere; otherwise a request that matches none is refused.
	Rules []authz.Rule `json:"rules,omitempty"`

	// Lets %2F be part of a path's segment, unless the decoded path would meet another rule.
	EncodedSlashes bool `json:"encoded_slashes,omitempty"`

	// MCP servers, with rules for their tools, resources and prompts.
	MCP []authz.MCP `json:"mcp,omitempty"`

	// With "standard", every caller is refused in MCP's own forms, and on other
	// routes learns of missing authorization details by a 401 challenge.
	Refusals string `json:"refusals,omitempty"`

	// How long a request under ask is kept open for its answer. Zero answers at
	// once. Default: 25s.
	Hold *caddy.Duration `json:"hold,omitempty"`

	// Sends each person's own credential for the API with their requests.
	Credential *Credential `json:"credential,omitempty"`

	// With "observe", the gate passes every request on, and only logs what it would do.
	Mode string `json:"mode,omitempty"`

	// How many requests of one subject and client may pass in a time, such as "100/1m".
	// Public routes are not counted.
	Rate string `json:"rate,omitempty"`

	// Where the gate was written, such as "Caddyfile:12", for errors.
	Source string `json:"source,omitempty"`

	app       *App
	config    gate.Config
	approvers map[string]*embeddedIssuer // by the URL of a trusted issuer
	pipeline  *gate.Gate                 // from the app's Start on
}

// TrustedIssuer is an issuer whose tokens a gate accepts. One that is embedded
// in this Caddy is consulted in process and needs only its URL.
type TrustedIssuer struct {
	// The issuer exactly as its tokens name it in iss. With jwks_uri, it need not be a URL.
	URL string `json:"url"`

	// Where its keys are. Default: discovered.
	JWKSURI string `json:"jwks_uri,omitempty"`

	// Asks the issuer whether each token is live, and admits opaque tokens.
	Introspection *Introspection `json:"introspect,omitempty"`

	// For ask: the claim of its JWTs that names the person as the embedded issuer's
	// upstream does, such as Entra's oid. Default: sub.
	SubjectClaim string `json:"subject_claim,omitempty"`

	// The claim that holds a token's scopes, such as roles or realm_access.roles.
	// Default: scope, or else scp.
	ScopeClaim string `json:"scope_claim,omitempty"`

	// What clients write before a scope when they ask this issuer for it, such as
	// api://shop/. Rules name scopes without it, and tokens may have it or not.
	ScopePrefix string `json:"scope_prefix,omitempty"`

	// The claim that must hold one of the gate's audiences, such as Cognito's client_id. Default: aud.
	AudienceClaim string `json:"audience_claim,omitempty"`

	// A file of certificate authorities that calls to this issuer trust beside the system's.
	CAFile string `json:"ca_file,omitempty"`
}

// Introspection is how a gate asks an issuer about a token (RFC 7662).
type Introspection struct {
	// The gate's credentials at the issuer. Both may hold {env.*} and {file.*}.
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`

	// Where to ask. Default: discovered.
	Endpoint string `json:"endpoint,omitempty"`

	// How long an answer is reused, and so how late a revocation may take hold.
	// Zero asks every time. Default: 10s.
	MaxStale *caddy.Duration `json:"max_stale,omitempty"`
}

// CaddyModule implements [caddy.Module].
func (*Gate) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.pact_gate", New: func() caddy.Module { return new(Gate) }}
}

// Provision checks the config and signs the gate up to be started with the app.
func (g *Gate) Provision(ctx caddy.Context) (err error) {
	if g.app, err = appOf(ctx); err != nil {
		return err
	}
	return at(g.Source, g.provision(ctx))
}

func (g *Gate) provision(ctx caddy.Context) error {
	if err := g.configure(ctx); err != nil {
		return err
	}
	for _, trusted := range g.config.Issuers {
		if g.app.owner(trusted.URL) != nil && trusted.Dialect != (claims.Dialect{}) {
			return fmt.Errorf("issuer %s: scope_claim, scope_prefix and audience_claim are for an outside issuer, and this one is embedded", trusted.URL)
		}
	}
	warnings, err := tryOut(g.config)
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		g.config.Logger.Warn(warning)
	}
	if err := g.findApprovers(); err != nil {
		return err
	}
	if err := g.equipProxies(ctx); err != nil {
		return err
	}
	for _, lack := range g.lacks() {
		g.config.Logger.Warn(lack)
	}
	g.app.gates = append(g.app.gates, g)
	return nil
}

func (g *Gate) configure(ctx caddy.Context) error {
	server, _ := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	g.config = gate.Config{
		Audiences:          g.Audiences,
		Origin:             g.Origin,
		Accept:             g.Accept,
		MaxDepth:           g.MaxDepth,
		ClockSkew:          time.Duration(g.ClockSkew),
		MaxBody:            g.MaxBody,
		RequireNonce:       g.RequireNonce,
		ForwardCredentials: g.ForwardCredentials,
		SignedComponents:   g.SignedComponents,
		CORS:               g.CORS,
		Rules:              g.Rules,
		EncodedSlashes:     g.EncodedSlashes,
		MCP:                g.MCP,
		Refusals:           g.Refusals,
		Hold:               (*time.Duration)(g.Hold),
		Credential:         g.Credential.forGate(server),
		Mode:               g.Mode,
		Rate:               g.Rate,
		SeesWholeSite:      sync.OnceValue(func() bool { return server != nil && seesWholeSite(server.Routes, g) }),
		Subrequest:         subrequest,
		Undelivered:        undelivered,
		Failure:            failureAt(server),
		Observe:            observeGate(strings.Join(g.Audiences, " "), server != nil && server.Logs != nil),
		Logger:             ctx.Logger(),
	}
	for _, trusted := range g.Issuers {
		issuer, err := trusted.outside()
		if err != nil {
			return fmt.Errorf("issuer %s: %w", trusted.URL, err)
		}
		g.config.Issuers = append(g.config.Issuers, issuer)
	}
	return nil
}

// outside is the issuer as it is reached over the network.
func (t TrustedIssuer) outside() (issuer gate.Issuer, err error) {
	issuer = gate.Issuer{URL: t.URL, JWKSURI: t.JWKSURI, MaxStale: introspect.DefaultMaxStale, SubjectClaim: t.SubjectClaim}
	issuer.Dialect = claims.Dialect{ScopeClaim: t.ScopeClaim, ScopePrefix: t.ScopePrefix, AudienceClaim: t.AudienceClaim}
	if issuer.RootCAs, err = fetch.Roots(t.CAFile); err != nil {
		return issuer, err
	}
	i := t.Introspection
	if i == nil {
		return issuer, nil
	}
	if i.MaxStale != nil {
		issuer.MaxStale = time.Duration(*i.MaxStale)
	}
	remote := introspect.RemoteConfig{Issuer: t.URL, Endpoint: i.Endpoint, RootCAs: issuer.RootCAs}
	if remote.ClientID, err = expandSecret(i.ClientID); err != nil {
		return issuer, fmt.Errorf("introspect ID: %w", err)
	}
	if remote.ClientSecret, err = expandSecret(i.ClientSecret); err != nil {
		return issuer, fmt.Errorf("introspect SECRET: %w", err)
	}
	issuer.Opaque = true
	issuer.Source, err = introspect.Remote(remote)
	return issuer, err
}

// tryOut finds every mistake in a config without the app's storage, by making a
// gate that never serves.
func tryOut(cfg gate.Config) (warnings []string, err error) {
	cfg.Ledger = spending.New(nil)
	trial, err := gate.New(cfg)
	if err != nil {
		return nil, err
	}
	defer trial.Close()
	return trial.Warnings(), nil
}

// heldBodies is one budget for the process, since all gates, of old and new configs, draw on the same memory.
var heldBodies budget.Budget

func (g *Gate) start() (err error) {
	for i := range g.config.Issuers {
		trusted := &g.config.Issuers[i]
		if e := g.approvers[trusted.URL]; e != nil {
			trusted.Approver, trusted.Connections = e.server.Approver(), e.server.Connections()
		}
		if e := g.app.embedded(trusted.URL); e != nil {
			trusted.Keys, trusted.Source, trusted.Opaque = e.server.Keys(), e.server.Introspection(), false
		} else if e := g.app.embeddedStandard(trusted.URL); e != nil {
			trusted.Keys, trusted.Source, trusted.Opaque = e.server.Keys(), e.server.StandardIntrospection(), false
		}
	}
	g.config.Bodies = &heldBodies
	for _, e := range g.app.issuers {
		g.config.Embedded = append(g.config.Embedded, e.config.URL)
	}
	g.config.Replay, g.config.Rates = g.app.storage.replay, g.app.storage.rates
	g.config.Ledger = spending.New(g.app.storage.database)
	g.pipeline, err = gate.New(g.config)
	return at(g.Source, err)
}

func (g *Gate) observes() bool { return g.Mode == gate.ModeObserve }

func (g *Gate) close() {
	if g.pipeline != nil {
		g.pipeline.Close()
	}
}
