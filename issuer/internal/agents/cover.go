package agents

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/units"
)

// cover gives each execution the first active grant that it fits and that has
// room left after the executions before it. It writes nothing, and returns why
// an execution has no grant.
func (s *Store) cover(ctx context.Context, tx *database.Tx, grants []Grant, executions []execution) (reason string, err error) {
	for i := range executions {
		e := &executions[i]
		var misses []miss
		for j := 0; j < len(grants) && e.grant == nil; j++ {
			g := &grants[j]
			if g.Capability != e.Capability || g.Status != Active {
				continue
			}
			m, err := g.misfit(*e)
			if err == nil && m.why == "" {
				m.why, err = s.lacksRoom(ctx, tx, g, *e, executions[:i])
			}
			switch {
			case err != nil:
				return "", err
			case m.why == "":
				e.grant = g
			default:
				misses = append(misses, m)
			}
		}
		if e.grant == nil {
			return explain(misses), nil
		}
	}
	return "", nil
}

// lacksRoom says which of the grant's limits e would pass, after the executions before it in its request.
func (s *Store) lacksRoom(ctx context.Context, tx *database.Tx, g *Grant, e execution, before []execution) (string, error) {
	for _, b := range g.budgets() {
		u, err := s.usage(ctx, tx, b)
		if err != nil {
			return "", err
		}
		u.add(e, b)
		for _, other := range before {
			if !slices.Contains(b.accounts, other.grant.account) {
				continue
			}
			if b.CooldownSec > 0 {
				return fmt.Sprintf("It asks for several things at once, and automatic approvals must be %s apart.", units.Duration(b.Cooldown())), nil
			}
			u.add(other, b)
		}
		if why := b.exceeded(u, s.now()); why != "" {
			return why, nil
		}
	}
	return "", nil
}

func (u *Usage) add(e execution, b budget) {
	u.Count++
	if e.Amount.Currency == b.DailyAmount.Currency {
		u.Amount = u.Amount.Add(e.Amount.Value)
	}
}

// misfit says why e is outside the grant, whatever has been used of it.
func (g *Grant) misfit(e execution) (miss, error) {
	if why, err := g.unlike(e); err != nil || why != "" {
		return miss{grant: g, why: why}, err
	}
	m := miss{grant: g, near: true}
	if at := slices.IndexFunc(g.Constraints, func(c claims.Constraint) bool { return c.Field == AmountField && !e.meets(c) }); at >= 0 {
		m.why = outside(g.Constraints[at], g.Currency())
	} else if !e.meets(g.proposed...) {
		m.why = "It is outside the limits that the agent set for itself."
	}
	return m, nil
}

// unlike says why no other amount would make e fit. It quotes nothing that the
// agent wrote, since the person reads it as our word.
func (g *Grant) unlike(e execution) (string, error) {
	if g.Unreadable {
		return "The agent's standing permission could not be read.", nil
	}
	constraints := g.Effective()
	if err := checkConstraints(constraints); err != nil {
		return "", violated(g.Capability, err)
	}
	limit := g.DailyAmount
	if e.Detail == nil && (len(constraints) > 0 || !limit.IsZero()) {
		return "The request gives no details to check against the agent's limits.", nil
	}
	for _, c := range g.Constraints {
		if c.Field != AmountField && !e.meets(c) {
			return outside(c, limit.Currency), nil
		}
	}
	switch {
	case !limit.IsZero() && e.Amount.Currency != limit.Currency:
		return fmt.Sprintf("Only amounts in %s are approved automatically.", limit.Currency), nil
	case g.Audience != "" && g.Audience != e.audience:
		return fmt.Sprintf("Its standing permission is for use at %s only.", g.Audience), nil
	}
	return g.Like.differs(e.Detail), nil
}

func (e Entry) meets(constraints ...claims.Constraint) bool {
	return len(constraints) == 0 || authz.Satisfies(e.Detail, constraints) == nil
}

// plainField is too little to hold a sentence. The fields of a standing grant
// come from an approved entry, and so were named by the agent.
var plainField = regexp.MustCompile(`^[\w.*]{1,32}$`)

// outside words a failed constraint. currency is the only one that the grant covers, if any.
func outside(c claims.Constraint, currency string) string {
	field := c.Field
	if !plainField.MatchString(field) {
		return notAllowed(field)
	}
	number, ok := bound(c)
	limit := number.String()
	if field == AmountField {
		field, limit = "amount", units.Money(number, currency)
	}
	switch {
	case ok && c.Operator == "max":
		return fmt.Sprintf("Automatic approval needs the %s to be at most %s.", field, limit)
	case ok:
		return fmt.Sprintf("Automatic approval needs the %s to be at least %s.", field, limit)
	}
	return notAllowed(field)
}

func notAllowed(field string) string {
	if !plainField.MatchString(field) {
		return "It is outside the agent's standing permission."
	}
	return fmt.Sprintf("The %s is not one that is approved automatically.", field)
}

// exceeded says which limit u is past, in the order of PACT's "Enforcement sequence".
func (t Terms) exceeded(u Usage, now time.Time) string {
	switch {
	case t.CooldownSec > 0 && now.Before(u.Last.Add(t.Cooldown())):
		return fmt.Sprintf("It comes less than %s after the last automatic approval.", units.Duration(t.Cooldown()))
	case t.DailyCount > 0 && u.Count > t.DailyCount:
		return fmt.Sprintf("It would pass the daily limit of %s.", units.Count(t.DailyCount, "automatic approval"))
	case !t.DailyAmount.IsZero() && u.Amount.GreaterThan(t.DailyAmount.Value):
		return fmt.Sprintf("It would pass the daily limit of %s.", t.DailyAmount)
	}
	return ""
}
