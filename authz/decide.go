package authz

import (
	"context"
	"net/http"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

// Authorize allows the request, or returns a [*Refusal] and spends nothing. The
// route must be what [Policy.Match] gave for this request. The receipt is nil
// unless approvals were spent.
func (p *Policy) Authorize(ctx context.Context, route Route, r Request, caller Caller) (*Receipt, error) {
	decision, err := p.Decide(route, r, caller)
	if err != nil {
		return nil, err
	}
	return decision.Spend(ctx)
}

// Decide makes every check of [Policy.Authorize] but the one that needs the ledger,
// and changes nothing. The request is allowed only once [Decision.Spend] succeeds.
func (p *Policy) Decide(route Route, r Request, caller Caller) (Decision, error) {
	if route.rule != nil && route.rule.Public {
		return Decision{}, nil
	}
	if err := p.checkToken(caller); err != nil {
		return Decision{}, err
	}
	if route.rule == nil || route.Denied {
		if p.closed {
			return Decision{}, p.noRule(r)
		}
		return p.count(Decision{}, &needs{}, nil, false, caller)
	}
	r = route.rule.needs.keepingBody(r)
	route, err := p.MatchMessage(route, r)
	if err != nil {
		return Decision{}, err
	}
	for _, check := range p.checkRequired(route, r, caller) {
		if check.Err != nil {
			return Decision{}, check.Err
		}
	}
	if route.MCP {
		return p.decideMessage(route, r, caller)
	}
	if route.asks() {
		return p.decideAsking(route, r, caller)
	}
	// What no token could allow is refused first, so that nobody is asked in vain.
	demands, err := p.demandsOf(route, r, caller.Claims)
	if err != nil {
		return Decision{}, err
	}
	return p.grant(route.rule.needs, demands, spends(r.Method), caller)
}

func (p *Policy) checkToken(caller Caller) error {
	if caller.Claims == nil {
		return refusal.New(http.StatusUnauthorized, "", "this request needs an access token")
	}
	if err := narrowing.CheckActor(caller.Claims, caller.Introspected); err != nil {
		return err
	}
	if err := narrowing.CheckDepth(caller.Claims, p.maxDepth); err != nil {
		return err
	}
	return checkDetailCount(caller.Claims)
}

func (p *Policy) demandsOf(route Route, r Request, token *Claims) ([]demand, error) {
	if len(route.rule.needs.details) == 0 {
		return nil, nil
	}
	in, err := p.read(route, r)
	if err != nil {
		return nil, err
	}
	return route.rule.needs.demandsOf(in, token)
}

// grant holds the token against a request that some token could allow.
func (p *Policy) grant(needs *needs, demands []demand, spending bool, caller Caller) (Decision, error) {
	if len(needs.Groups) > 0 && !caller.InGroups {
		return Decision{}, asking.NotInGroups(needs.Groups)
	}
	if err := needs.checkCaller(caller.Claims, p.now()); err != nil {
		return Decision{}, needs.advise(err, demands)
	}
	for _, l := range needs.claimed {
		if unmet := l.checkClaim(caller); unmet != nil {
			return Decision{}, unmet
		}
	}
	approvals := make([]approval, len(demands))
	for i, d := range demands {
		var err error
		if approvals[i], err = d.findApproval(caller.Claims); err != nil {
			return Decision{}, needs.advise(err, demands)
		}
	}
	var d Decision
	if spending {
		d = p.spend(needs, demands, approvals, caller)
	}
	return p.count(d, needs, approvals, spending, caller)
}
