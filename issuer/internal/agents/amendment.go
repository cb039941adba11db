package agents

import (
	"cmp"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// amendment is the bounds that a person has added to all host policies for one
// client and capability. Its JSON form is how it is stored.
type amendment struct {
	Terms
	// Money has the bounds on amounts, by currency.
	Money []moneyBounds `json:"money,omitempty"`
}

type moneyBounds struct {
	Currency string `json:"currency"`
	// Spares are the currencies that had policies when the person set these bounds. One that the
	// operator adds later is held to them, so that no change of configuration lifts them.
	Spares []string `json:"spares,omitempty"`
	Terms
}

// and adds bounds that were set on a policy for that currency, or for any if it is empty.
// offered are the currencies of all the capability's policies.
func (a amendment) and(tighter Terms, currency string, offered []string) amendment {
	currency = cmp.Or(tighter.DailyAmount.Currency, currency)
	if currency == "" {
		a.Terms = a.And(tighter)
		return a
	}
	money := Terms{DailyAmount: tighter.DailyAmount}
	a.Terms = a.And(Terms{DailyCount: tighter.DailyCount, CooldownSec: tighter.CooldownSec})
	for _, c := range tighter.Constraints {
		if c.Field == AmountField {
			money.Constraints = append(money.Constraints, c)
		} else {
			a.Constraints = conjoin(a.Constraints, []claims.Constraint{c})
		}
	}
	a.Money = slices.Clone(a.Money)
	if at := slices.IndexFunc(a.Money, func(m moneyBounds) bool { return m.Currency == currency }); at >= 0 {
		a.Money[at].Terms = a.Money[at].And(money)
	} else if len(money.Constraints) > 0 || !money.DailyAmount.IsZero() {
		a.Money = append(a.Money, moneyBounds{currency, offered, money})
	}
	return a
}

// upgraded gives its currency a daily amount that was stored beside the other bounds.
func (a amendment) upgraded(offered []string) amendment {
	daily := a.DailyAmount
	a.DailyAmount = policy.Money{}
	if !slices.Contains(offered, daily.Currency) && !slices.Contains(offered, "") {
		offered = nil
	}
	return a.and(Terms{DailyAmount: daily}, "", offered)
}

// on returns the bounds for a policy in that currency, or in any if it is empty.
func (a amendment) on(currency string) Terms {
	own := a.Terms
	for _, m := range a.Money {
		switch {
		case currency == "" && !own.DailyAmount.IsZero(): // that limit has settled its currency
		case currency == "", currency == m.Currency, !slices.Contains(m.Spares, currency):
			own = own.And(m.Terms)
		}
	}
	return own
}

// currencies has that of each of a capability's policies, or "" for one that takes any.
func (s *Store) currencies(capability string) (offered []string) {
	for _, terms := range termsOf(s.policies, capability) {
		offered = append(offered, terms.Currency())
	}
	return offered
}

// Currency is the only one that the terms let pass, or "" if they name none.
func (t Terms) Currency() string {
	for _, c := range t.Constraints {
		if t.DailyAmount.IsZero() && c.Field == currencyField && c.Operator == "eq" {
			if value, err := jsonvalue.Parse(c.Value); err == nil && policy.IsCurrency(value.Text) {
				return value.Text
			}
		}
	}
	return t.DailyAmount.Currency
}
