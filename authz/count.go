package authz

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// errUsedUp is a 401, so that any client asks for a new token. Tokens are what the issuer counts.
func errUsedUp() error {
	return refusal.InvalidToken("the token is used up: its grant limits the number of requests, so ask for a new one")
}

// count adds to a decision what the request takes of a token whose grant limits how often
// it is used. Each entry of such a token is good for one request, and so is a token without any.
func (p *Policy) count(d Decision, n *needs, approvals []approval, spending bool, caller Caller) (Decision, error) {
	if p.ledger == nil {
		return d, nil
	}
	for _, counted := range caller.Claims.Counted {
		ofType := slices.IndexFunc(approvals, func(a approval) bool { return a.Type == counted.Action })
		var entries []entry
		switch {
		case ofType >= 0 && spending && !approvals[ofType].Reusable:
			continue // it spends an entry as it is
		case ofType >= 0:
			entries = approvals[ofType].entries
		case !n.drawsOn(counted):
			continue
		case counted.PerEntry:
			all, err := readEntries(caller.Claims)
			if err != nil {
				return Decision{}, err
			}
			for i, e := range all {
				if e.DetailType() == counted.Action {
					entries = append(entries, entry{e, all[:i]})
				}
			}
			if entries == nil {
				return Decision{}, refusal.InvalidToken("the token's grant counts requests by entries of authorization_details that it lacks: exchange it for one that has them")
			}
		}
		keys := keysOf(entries, caller)
		if entries == nil {
			issuer, approval := caller.Claims.Issuer, approvalID(caller)
			keys = []EntryKey{sha256.Sum256(fmt.Appendf(nil, "counted:%q%q%q", issuer, approval, counted.Action))}
		}
		if d.choices == nil {
			d = Decision{policy: p, token: caller.Claims, ifSpent: errUsedUp}
		}
		d.choices = append(d.choices, keys)
	}
	return d, nil
}

// drawsOn reports whether a request under the rule is a use of the capability. Where the
// rule names no scope and no detail, the API behind may be the one that reads the token's scopes.
func (n *needs) drawsOn(counted claims.Counted) bool {
	if len(n.Scopes)+len(n.details) == 0 {
		return !counted.PerEntry
	}
	return slices.ContainsFunc(n.Scopes, func(scope string) bool { return slices.Contains(counted.Scope, scope) })
}
