package authz

import (
	"fmt"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

// Check is one of the tests that [Policy.Authorize] applies.
type Check struct {
	// Name is for people to read, and may change.
	Name string
	// Err is nil if it passed.
	Err error
	// Parts say how each entry of the token fared under a detail, and within an
	// entry each binding. One entry is enough.
	Parts []Check
}

// Explain lists the checks of [Policy.Authorize] for the same arguments, but for groups
// and spending. It goes on after a failure wherever it can. It is for showing an
// operator why, and decides nothing.
func (p *Policy) Explain(route Route, r Request, caller Caller) []Check {
	if route.Public || caller.Claims == nil {
		return nil
	}
	checks := []Check{
		{Name: "the token names one agent throughout", Err: narrowing.CheckActor(caller.Claims, caller.Introspected)},
		{Name: fmt.Sprintf("delegation is within max_depth %d", p.maxDepth), Err: narrowing.CheckDepth(caller.Claims, p.maxDepth)},
	}
	if route.rule == nil {
		return checks
	}
	if route.Denied {
		return append(checks, Check{Name: "the rule is no deny", Err: forbidden(codeNoRule, "no token passes here")})
	}
	if route.MCP {
		return append(checks, p.explainMessage(route, r, caller)...)
	}
	r = route.rule.needs.keepingBody(r)
	checks = append(checks, p.checkRequired(route, r, caller)...)
	demands, err := p.demandsOf(route, r, caller.Claims)
	return p.explainAsks(append(checks, p.explainNeeds(route.rule.needs, demands, err, caller)...), route, r, caller.Claims)
}

func (p *Policy) explainMessage(route Route, r Request, caller Caller) []Check {
	route, err := p.MatchMessage(route, r)
	checks := []Check{{Name: "the MCP message is sound, and all that it names has a rule", Err: err}}
	if err == nil && len(route.uses) == 0 {
		return append(checks, p.explainNeeds(route.rule.needs, nil, nil, caller)...)
	}
	checks = append(checks, p.checkRequired(route, r, caller)...)
	for _, u := range route.uses {
		demands, err := u.demandsOf(route, r, caller.Claims)
		checks = append(checks, p.explainNeeds(u.needs, demands, err, caller)...)
	}
	return p.explainAsks(checks, route, r, caller.Claims)
}

// explainNeeds takes what demandsOf returned.
func (p *Policy) explainNeeds(n *needs, demands []demand, unfit error, caller Caller) []Check {
	token := caller.Claims
	var checks []Check
	if len(n.details) > 0 {
		checks = append(checks, Check{Name: "the request has every bound value, and no other that is not free", Err: unfit})
	}
	if n.Agent {
		checks = append(checks, Check{Name: "agent required", Err: n.checkAgent(token)})
	}
	if len(n.Scopes) > 0 {
		checks = append(checks, Check{Name: "scope " + strings.Join(n.Scopes, " "), Err: n.checkScopes(token)})
	}
	var stepUp []string
	if len(n.ACR) > 0 {
		stepUp = append(stepUp, "acr "+strings.Join(n.ACR, " "))
	}
	if n.MaxAge != nil {
		stepUp = append(stepUp, fmt.Sprintf("max_age %d", *n.MaxAge))
	}
	if stepUp != nil {
		checks = append(checks, Check{Name: strings.Join(stepUp, ", "), Err: n.checkAuthentication(token, p.now())})
	}
	for _, l := range n.claimed {
		checks = append(checks, verdict(l.line, l.checkClaim(caller)))
	}
	for _, d := range demands {
		checks = append(checks, d.explain(token))
	}
	return checks
}

func (d demand) explain(token *Claims) Check {
	check := Check{Name: "detail " + d.Type}
	_, check.Err = d.findApproval(token)
	grants, err := grantsFor(token, d.Type)
	if err != nil {
		return check
	}
	for i, candidate := range d.offered {
		if candidate.DetailType() != d.Type {
			continue
		}
		entry := Check{Name: fmt.Sprintf("authorization_details[%d]", i), Parts: d.explainEntry(candidate, grants)}
		for _, part := range entry.Parts {
			if entry.Err == nil {
				entry.Err = part.Err
			}
		}
		check.Parts = append(check.Parts, entry)
	}
	return check
}

func (d demand) explainEntry(entry *jsonvalue.Value, grants grants) []Check {
	var checks []Check
	for _, r := range d.readings {
		name := r.Request + " " + r.Operator + " " + r.Field
		if r.MinorUnits {
			name += " minor_units"
		}
		if r.Decimals != nil {
			name += fmt.Sprint(" ", *r.Decimals)
		}
		if r.Optional {
			name += " optional"
		}
		checks = append(checks, verdict(name, r.check(entry)))
	}
	const rest = "the entry is for this URL, and sets nothing that goes unchecked"
	d.readings = nil // which leaves the faults of no binding
	faults := d.faults(entry)
	if faults == nil {
		checks = append(checks, verdict(rest, nil))
	}
	for _, fault := range faults {
		checks = append(checks, verdict(rest, fault))
	}
	if grants != nil {
		checks = append(checks, verdict("the constraints in the token's capabilities", grants.check(entry)))
	}
	return checks
}

// verdict keeps a nil refusal from becoming an error.
func verdict(name string, fault *Refusal) Check {
	if fault == nil {
		return Check{Name: name}
	}
	return Check{Name: name, Err: fault}
}

// explainAsks adds whether each ask applies. None fails: asking is no refusal.
func (p *Policy) explainAsks(checks []Check, route Route, r Request, token *Claims) []Check {
	if !route.asks() {
		return checks
	}
	rulings, err := p.rulingsOf(route, r, token)
	if err != nil {
		return checks
	}
	m, err := p.readMatter(route, r, rulings)
	if err != nil {
		return append(checks, Check{Name: "the request can be shown to a person", Err: err})
	}
	for _, ruled := range rulings {
		for _, a := range ruled.needs.asks {
			name := "ask"
			if a.Group != "" {
				name = fmt.Sprintf("ask %d of %s", max(a.Count, 1), a.Group)
			}
			for _, when := range a.When {
				constants := make([]string, len(when.Values))
				for i, v := range when.Values {
					constants[i] = string(v)
				}
				name += ", when " + when.Request + " " + when.Operator + " " + strings.Join(constants, " ")
			}
			if a.applies(m.as(ruled)) {
				name += ": applies"
			} else {
				name += ": does not apply"
			}
			checks = append(checks, Check{Name: name})
		}
	}
	return checks
}
