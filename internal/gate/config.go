package gate

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/budget"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
	"github.com/caddy-pact/caddy-pact/internal/rate"
	"github.com/caddy-pact/caddy-pact/introspect"
	"github.com/caddy-pact/caddy-pact/verifier"
)

// LargestMaxBody bounds Config.MaxBody, since a checked body is held in memory.
const LargestMaxBody = 1 << 30

// Config is the operator's settings, as docs/reference/gate.md describes them, and what
// the server lends to the gate.
type Config struct {
	Issuers            []Issuer
	Audiences          []string
	Origin             string
	Accept             []string
	MaxDepth           *int
	ClockSkew          time.Duration
	MaxBody            int64
	RequireNonce       bool
	ForwardCredentials bool
	SignedComponents   []string
	CORS               []string
	Rules              []authz.Rule
	EncodedSlashes     bool
	MCP                []authz.MCP
	Refusals           string
	Hold               *time.Duration
	Credential         *Credential
	Mode               string
	Rate               string

	Replay replay.Store
	Ledger authz.Ledger
	// Rates keeps the counts, and may be shared. Nil is a store of its own.
	Rates rate.Store
	// Bodies bounds the memory of the bodies that are read, and may be shared. Nil is a budget of its own.
	Bodies *budget.Budget
	// Embedded are the URLs of the issuers in this process.
	Embedded []string

	// SeesWholeSite reports whether requests for the well-known metadata path
	// come to this gate. Nil means that they do.
	SeesWholeSite func() bool
	// Subrequest prepares the request that a tool call becomes for the server's
	// later handlers. It starts with the context of the call's message, and its Pattern names the operation.
	Subrequest func(http.ResponseWriter, *http.Request, Arrival) *http.Request
	// Undelivered reports whether an [Upstream]'s error proves that the request
	// never left. Only then is its approval given back. Nil means never.
	Undelivered func(*http.Request, error) bool
	// Failure returns the status with which the server answers an [Upstream]'s error, and
	// whether it has a route that may write more than that. Nil means 502, and that it has.
	Failure func(error) (status int, routed bool)
	// Observe, if set, hears of each request that is judged, before it is answered or passed on.
	Observe func(*http.Request, Verdict)
	// StreamCheck is how often an open stream's token is judged anew. Default 1s.
	StreamCheck time.Duration

	Logger *zap.Logger
	Now    func() time.Time
}

// Issuer is an issuer whose tokens pass.
type Issuer struct {
	URL string
	// Keys, when set, replaces JWKSURI and discovery.
	JWKSURI string
	Keys    verifier.KeySource
	// RootCAs, when set, are trusted for its metadata and keys.
	RootCAs *x509.CertPool
	Dialect claims.Dialect
	// Source, when set, is asked whether each token is live.
	Source   introspect.Source
	MaxStale time.Duration
	// Opaque says that Source is also asked about tokens that are no JWT. Its
	// answers must then name URL as their issuer, as those of [introspect.Remote] do.
	Opaque bool
	// Approver, when set, can ask the people behind its tokens. SubjectClaim names them in place of sub.
	Approver     asking.Approver
	SubjectClaim string
	// Connections, when set, has those people's credentials.
	Connections asking.Connections
}

// CheckScheme accepts the words of Config.Accept.
func CheckScheme(name string) error {
	if name == "" || schemeOf(name) != name {
		return fmt.Errorf("%q is not a scheme: expected dpop, httpsig or bearer", name)
	}
	return nil
}

// New checks the settings and makes a gate. It dials nothing and touches no storage.
func New(cfg Config) (*Gate, error) {
	cfg.setDefaults()
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	g := &Gate{
		accept:             cfg.Accept,
		metadata:           newMetadata(cfg),
		firstDialect:       cfg.dialectOf(""),
		scopes:             cfg.scopes(),
		mcpMetadata:        newMCPMetadata(cfg),
		forms:              forms{standard: cfg.Refusals != "", embedded: cfg.Embedded, asking: cfg.askingServers()},
		replay:             cfg.Replay,
		trusted:            map[string]Issuer{},
		audiences:          cfg.Audiences,
		hold:               *cfg.Hold,
		maxBody:            cfg.MaxBody,
		bodies:             cfg.Bodies,
		forwardCredentials: cfg.ForwardCredentials,
		seesWholeSite:      cfg.SeesWholeSite,
		subrequest:         cfg.Subrequest,
		undelivered:        cfg.Undelivered,
		failure:            cfg.Failure,
		observe:            cfg.Observe,
		streamCheck:        cfg.StreamCheck,
		now:                cfg.Now,
		logger:             cfg.Logger,
	}
	if err := g.build(cfg); err != nil {
		g.Close()
		return nil, err
	}
	g.bodies.Fit(cfg.MaxBody)
	return g, nil
}

func (cfg *Config) setDefaults() {
	if len(cfg.Accept) == 0 {
		cfg.Accept = []string{schemeDPoP, schemeHTTPSig}
	}
	cfg.Accept = slices.Compact(slices.Sorted(slices.Values(cfg.Accept)))
	cfg.MaxBody = cmp.Or(cfg.MaxBody, authz.DefaultMaxBody)
	cfg.Hold = cmp.Or(cfg.Hold, new(DefaultHold))
	cfg.StreamCheck = cmp.Or(cfg.StreamCheck, time.Second)
	cfg.Logger = cmp.Or(cfg.Logger, zap.NewNop())
	if cfg.Bodies == nil {
		cfg.Bodies = new(budget.Budget)
	}
	if cfg.SeesWholeSite == nil {
		cfg.SeesWholeSite = func() bool { return true }
	}
	if cfg.Subrequest == nil {
		cfg.Subrequest = func(_ http.ResponseWriter, r *http.Request, _ Arrival) *http.Request { return r }
	}
	if cfg.Failure == nil {
		cfg.Failure = func(error) (int, bool) { return http.StatusBadGateway, true }
	}
	if cfg.Undelivered == nil {
		cfg.Undelivered = func(*http.Request, error) bool { return false }
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
}

func (cfg *Config) validate() error {
	for _, scheme := range cfg.Accept {
		if err := CheckScheme(scheme); err != nil {
			return fmt.Errorf("accept: %w", err)
		}
	}
	switch {
	case len(cfg.Issuers) == 0:
		return errors.New("no issuer: expected at least one, as in: issuer https://auth.example.com")
	case len(cfg.Audiences) == 0:
		return errors.New("no audience: expected the aud of this API's tokens, as in: audience shop")
	case cfg.MaxBody < 0 || cfg.MaxBody > LargestMaxBody:
		return errors.New("max_body: expected a size of up to 1GiB")
	case cfg.Refusals != "" && cfg.Refusals != "standard":
		return fmt.Errorf("refusals %q: expected standard", cfg.Refusals)
	case *cfg.Hold < 0 || *cfg.Hold > LongestHold:
		return errors.New("hold: expected a duration of up to 10m")
	case cfg.RequireNonce && !slices.Contains(cfg.Accept, schemeDPoP):
		return errors.New("dpop_nonce has no effect: expected dpop under accept")
	case len(cfg.SignedComponents) > 0 && !slices.Contains(cfg.Accept, schemeHTTPSig):
		return errors.New("signed_components has no effect: expected httpsig under accept")
	}
	return cmp.Or(cfg.validateMode(), cfg.checkScopePrefixes())
}

func (g *Gate) build(cfg Config) (err error) {
	if cfg.Mode == ModeObserve {
		g.putOnTrial(&cfg)
	}
	if err := g.useCredential(cfg); err != nil {
		return err
	}
	if g.rates, err = newRates(cfg); err != nil {
		return err
	}
	if cfg.Origin != "" {
		if g.origin, err = ParseOrigin(cfg.Origin); err != nil {
			return fmt.Errorf("origin: %w", err)
		}
	}
	for _, raw := range cfg.CORS {
		origin, err := ParseCORSOrigin(raw)
		if err != nil {
			return fmt.Errorf("cors: %w", err)
		}
		g.cors = append(g.cors, origin)
	}
	if cfg.MCP, err = serversForRules(cfg.MCP); err != nil {
		return err
	}
	g.policy, err = authz.New(authz.Config{Rules: cfg.Rules, MCP: cfg.MCP, EncodedSlashes: cfg.EncodedSlashes, MaxDepth: cfg.MaxDepth, MaxBody: cfg.MaxBody, Ledger: cfg.Ledger, CountsRates: true, Now: cfg.Now})
	if err != nil {
		return err
	}
	for _, issuer := range cfg.Issuers {
		g.trusted[issuer.URL] = issuer
		if err := g.liveness.add(issuer, cfg.Now); err != nil {
			return fmt.Errorf("issuer %s: %w", issuer.URL, err)
		}
		if err := g.trust(issuer, cfg); err != nil {
			return err
		}
	}
	if err := g.loadTools(cfg.MCP); err != nil {
		return err
	}
	g.verifier, err = verifier.New(g.verifierConfig(cfg))
	return err
}

func (g *Gate) verifierConfig(cfg Config) verifier.Config {
	v := verifier.Config{
		Issuers: g.issuers, Audiences: cfg.Audiences, ClockSkew: cfg.ClockSkew, RequireNonce: cfg.RequireNonce,
		SignedComponents: cfg.SignedComponents, Replay: cfg.Replay, Now: cfg.Now,
	}
	for _, scheme := range cfg.Accept {
		v.Schemes = append(v.Schemes, verifier.Scheme(scheme))
	}
	for _, issuer := range cfg.Issuers {
		if issuer.Opaque {
			v.Opaque = g.liveness.resolve
		}
	}
	return v
}
