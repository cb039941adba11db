package agents

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

const (
	maxConstraints = 32
	// maxConstraintBytes keeps a token that carries them under a gate's limit.
	maxConstraintBytes = 2 << 10
	maxCooldown        = 30 * day

	// AmountField is the field of an entry that limits on money bound.
	AmountField   = "amount.value"
	currencyField = "amount.currency"
)

// Terms bound what a grant lets pass. A zero field sets no bound. A day is any 24 hours.
type Terms struct {
	Constraints []claims.Constraint `json:"constraints"`
	DailyCount  int64               `json:"daily_count,omitzero"`
	DailyAmount policy.Money        `json:"daily_amount,omitzero"`
	CooldownSec int64               `json:"cooldown_sec,omitzero"`
	// Like and Audience hold a standing grant to the request that it was made from, and to its resource.
	Like     *Likeness `json:"like,omitzero"`
	Audience string    `json:"audience,omitzero"`
}

// Cooldown is the least time between two requests.
func (t Terms) Cooldown() time.Duration { return time.Duration(t.CooldownSec) * time.Second }

func (t Terms) check() error {
	size := 0
	for _, c := range t.Constraints {
		size += len(c.Field) + len(c.Value)
	}
	switch amount := t.DailyAmount; {
	case len(t.Constraints) > maxConstraints || size > maxConstraintBytes:
		return fmt.Errorf("expected at most %d constraints, of %d bytes in all", maxConstraints, maxConstraintBytes)
	case t.DailyCount < 0:
		return errors.New("daily_count: expected a positive number")
	case !amount.IsZero() && (!amount.Value.IsPositive() || amount.Currency == ""):
		return errors.New("daily_amount: expected a positive amount and its currency, such as 100 USD")
	case t.CooldownSec < 0 || t.CooldownSec > int64(maxCooldown/time.Second):
		return errCooldown
	}
	return checkConstraints(t.Constraints)
}

// checkConstraints returns the evaluator's complaint in full. It is no refusal
// yet, since its reader may be an operator, a person or an agent.
func checkConstraints(constraints []claims.Constraint) error {
	if err := authz.ValidateConstraints(constraints); err != nil {
		return errors.New(refusal.From(err).Description)
	}
	return nil
}

// And returns terms that let pass only what both t and u do. Only t may have a Like or an Audience.
func (t Terms) And(u Terms) Terms {
	t.Constraints = conjoin(t.Constraints, u.Constraints)
	t.CooldownSec = max(t.CooldownSec, u.CooldownSec)
	if t.DailyCount == 0 || u.DailyCount != 0 && u.DailyCount < t.DailyCount {
		t.DailyCount = u.DailyCount
	}
	switch {
	case u.DailyAmount.IsZero():
	case t.DailyAmount.IsZero():
		t.DailyAmount = u.DailyAmount
	case t.DailyAmount.Currency != u.DailyAmount.Currency:
		t.DailyAmount.Value = decimal.Zero // no amount is in both currencies
	default:
		t.DailyAmount.Value = decimal.Min(t.DailyAmount.Value, u.DailyAmount.Value)
	}
	return t
}

// [Store.NarrowGrant] refuses a looser bound with one of these.
var (
	ErrWiderEach     = wider("the amount each time")
	ErrWiderDaily    = wider("the daily amount")
	ErrWiderCount    = wider("the daily count")
	ErrWiderCooldown = wider("the cooldown")
)

func wider(bound string) error {
	return invalid("that would widen %s; a grant can only be narrowed", bound)
}

// checkTighter refuses a bound of t that is looser than the same bound of current.
func (t Terms) checkTighter(current Terms) error {
	amount, limit := t.DailyAmount, current.DailyAmount
	switch {
	case current.DailyCount != 0 && t.DailyCount > current.DailyCount:
		return ErrWiderCount
	case !amount.IsZero() && !limit.IsZero() && (amount.Currency != limit.Currency || amount.Value.GreaterThan(limit.Value)):
		return ErrWiderDaily
	case t.CooldownSec != 0 && t.CooldownSec < current.CooldownSec:
		return ErrWiderCooldown
	}
	for _, c := range t.Constraints {
		if slices.ContainsFunc(current.Constraints, func(old claims.Constraint) bool { return implies(old, c) && !implies(c, old) }) {
			if c.Field == AmountField {
				return ErrWiderEach
			}
			return wider("the bound on " + c.Field)
		}
	}
	return nil
}

// conjoin returns all of a and b, less those that another makes needless.
func conjoin(a, b []claims.Constraint) []claims.Constraint {
	all := slices.Clone(a)
	for _, c := range b {
		if !slices.ContainsFunc(all, func(kept claims.Constraint) bool { return implies(kept, c) }) {
			all = append(slices.DeleteFunc(all, func(kept claims.Constraint) bool { return implies(c, kept) }), c)
		}
	}
	return all
}

// implies reports whether a is plainly as tight as b: the same, or a closer min or max.
func implies(a, b claims.Constraint) bool {
	if a.Field != b.Field || a.Operator != b.Operator {
		return false
	}
	x, xOK := bound(a)
	y, yOK := bound(b)
	return bytes.Equal(a.Value, b.Value) || xOK && yOK && (a.Operator == "max" && x.Cmp(y) <= 0 || a.Operator == "min" && x.Cmp(y) >= 0)
}

// bound returns the number in a min or max constraint.
func bound(c claims.Constraint) (decimal.Decimal, bool) {
	value, err := jsonvalue.Parse(c.Value)
	if err != nil || c.Operator != "min" && c.Operator != "max" {
		return decimal.Zero, false
	}
	number, err := value.Decimal()
	return number, err == nil
}
