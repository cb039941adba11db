// Package authz decides whether a verified caller may make a request.
//
// [New] compiles [Rule] values into a [Policy]. For each request,
// [Policy.Match] finds the route, which says whether a token is needed at all,
// and [Policy.Authorize] holds the token against the route's [Requirements]:
// agent, scopes, step-up, and approvals (RFC 9396) bound to the request's own
// values. An approval is spent in a [Ledger] only once all else has passed, and
// [Policy.Decide] stops short of that.
// An [MCP] block holds the same requirements against the tools, resources and
// prompts that a Model Context Protocol message names.
//
// Whatever the API behind could read in another way than this package does is
// refused rather than guessed at. [Satisfies] lends the evaluator of typed
// constraints to issuers.
package authz

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/mcp"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// DefaultMaxBody is the default of [Config.MaxBody].
const DefaultMaxBody = 1 << 20

const defaultMaxDepth = 3

// Claims are the members of a verified access token.
type Claims = claims.Claims

// Refusal is the error that turns a request away: an HTTP status, an error
// code, a description, and what the caller could ask for instead.
type Refusal = refusal.Error

// MCPMessage is the JSON-RPC message of a request to an MCP endpoint.
type MCPMessage = mcp.Message

// MCPKind is a kind of thing that an MCP server lists.
type MCPKind = mcp.Kind

// Config describes a [Policy].
type Config struct {
	// Rules may be in any order. If all are public, any valid token passes
	// elsewhere; otherwise what matches no rule is refused.
	Rules []Rule
	// MCP are endpoints whose rules look into each message. They count as rules that are not public.
	MCP []MCP
	// EncodedSlashes lets %2F be part of a segment, unless the decoded path would meet another rule.
	EncodedSlashes bool
	// MaxDepth is the deepest delegation that passes. Nil is 3.
	MaxDepth *int
	// MaxBody is the most bytes of a checked body, as sent and unpacked. Zero is [DefaultMaxBody].
	MaxBody int64
	// Ledger is required if a rule can spend an approval. Without one, a token
	// whose grant limits the number of requests passes until it expires.
	Ledger Ledger
	// CountsRates promises that the caller holds requests to [Route.Rates]. Without it no rule may have a rate.
	CountsRates bool
	// Now defaults to [time.Now].
	Now func() time.Time
}

// Policy is a compiled set of rules. It is safe for concurrent use.
type Policy struct {
	routes      node
	closed      bool // what matches no rule is refused
	slashes     bool // a segment may hold %2F
	maxDepth    int
	maxBody     int64
	ledger      Ledger
	now         func() time.Time
	countsRates bool
	warnings    []string
}

// New compiles the rules. It does not touch the ledger.
func New(cfg Config) (*Policy, error) {
	p := &Policy{
		slashes: cfg.EncodedSlashes, maxDepth: defaultMaxDepth, maxBody: cmp.Or(cfg.MaxBody, DefaultMaxBody),
		ledger: cfg.Ledger, countsRates: cfg.CountsRates, now: cfg.Now,
	}
	if cfg.MaxDepth != nil {
		p.maxDepth = *cfg.MaxDepth
	}
	if p.now == nil {
		p.now = time.Now
	}
	if p.maxDepth < 0 || p.maxBody < 0 {
		return nil, errors.New("max_depth and max_body cannot be negative")
	}
	for i, r := range cfg.Rules {
		r.Source = cmp.Or(r.Source, fmt.Sprintf("rule %d", i+1))
		if err := p.add(r); err != nil {
			return nil, fmt.Errorf("%s: %w", r.Source, err)
		}
	}
	for i, m := range cfg.MCP {
		m.Source = cmp.Or(m.Source, fmt.Sprintf("mcp %d", i+1))
		if err := p.addMCP(m); err != nil {
			return nil, fmt.Errorf("%s: %w", m.Source, err)
		}
	}
	return p, nil
}

func (p *Policy) add(r Rule) error {
	compiled, err := compileRule(r)
	if err != nil {
		return err
	}
	if err := p.checkLedger(r.Details); err != nil && spends(r.Method) {
		return err
	}
	if err := p.checkCounted(compiled.needs); err != nil {
		return err
	}
	p.warnOfUnbound(r.Source, r.Path, compiled.needs)
	p.closed = p.closed || !r.Public
	return p.insert(compiled)
}

func (p *Policy) insert(r *rule) error {
	if !p.slashes && r.pattern.hasEncodedSlash() {
		return fmt.Errorf("%s has an encoded slash, which no request may have without encoded_slashes", r.Path)
	}
	return p.routes.insert(r)
}

// Warnings say what is allowed in the rules, but probably not meant. They are for
// people to read, and may change.
func (p *Policy) Warnings() []string { return slices.Sorted(slices.Values(p.warnings)) }

func (p *Policy) warnOfUnbound(source, path string, n *needs) {
	if n.unbound != nil {
		p.warnings = append(p.warnings, fmt.Sprintf(
			"%s: no detail binds %s in %s, so an approval passes only with the request's URL in its locations; bind each part as in path.id eq id, or allow any with free path.*",
			source, strings.Join(n.unbound, " or "), path))
	}
}

func (p *Policy) checkLedger(details []Detail) error {
	for _, d := range details {
		if p.ledger == nil && !d.Reusable {
			return fmt.Errorf("detail %s is spent by its use, which needs a ledger", d.Type)
		}
	}
	return nil
}
