// Package limits puts a grant's terms into words, and reads those that a person types.
// The consent page, standing grants and the dashboard share it, and so agree.
package limits

import (
	"strings"

	"github.com/shopspring/decimal"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/units"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
)

// Rule is one bound of a grant in words. Either part may be an agent's text.
type Rule struct{ Name, Value string }

// PerRequest words the bounds that hold for each request by itself.
func PerRequest(t agents.Terms) (list []Rule) {
	for _, c := range t.Constraints {
		list = append(list, constraintRule(c, t.Currency()))
	}
	if t.CooldownSec > 0 {
		list = append(list, Rule{"Time between requests", "at least " + units.Duration(t.Cooldown())})
	}
	return list
}

// Reach words what a grant of the person's own holds of the request that it was made from, and what it leaves open.
func Reach(t agents.Terms) (list []Rule) {
	others, where := "any", "any API"
	if t.Like != nil {
		others = "none"
		for _, field := range t.Like.Fields() {
			value := "only “" + field.Text() + "”"
			if field.Open {
				value = "any"
			}
			list = append(list, Rule{field.Name, value})
		}
	}
	if t.Audience != "" {
		where = "only at " + t.Audience
	}
	return append(list, Rule{"Other details", others}, Rule{"Where", where})
}

// All adds the daily limits, for a page that has no meters.
func All(t agents.Terms) []Rule {
	list := PerRequest(t)
	if !t.DailyAmount.IsZero() {
		list = append(list, Rule{"Amount in 24 hours", "at most " + t.DailyAmount.String()})
	}
	if t.DailyCount > 0 {
		list = append(list, Rule{"Requests in 24 hours", "at most " + units.Amount(decimal.NewFromInt(t.DailyCount), "")})
	}
	return list
}

var operators = map[string]string{"max": "at most", "min": "at least", "eq": "only", "in": "one of", "not_in": "anything but"}

func constraintRule(c claims.Constraint, currency string) Rule {
	r := Rule{strings.ReplaceAll(c.Field, ".", " › "), c.Operator + " " + string(c.Value)}
	value, err := jsonvalue.Parse(c.Value)
	if err != nil || operators[c.Operator] == "" {
		return r
	}
	r.Value = operators[c.Operator] + " " + valueText(value)
	if c.Field == agents.AmountField {
		r.Name = "Amount each time"
		if number, err := value.Decimal(); err == nil {
			r.Value = operators[c.Operator] + " " + units.Money(number, currency)
		}
	}
	return r
}

func valueText(v *jsonvalue.Value) string {
	switch {
	case v.Kind == jsonvalue.String:
		return "“" + v.Text + "”"
	case v.Kind == jsonvalue.Array && len(v.Children) > 0:
		texts := make([]string, len(v.Children))
		for i, element := range v.Children {
			texts[i] = valueText(element)
		}
		return strings.Join(texts, ", ")
	}
	if number, err := v.Decimal(); err == nil {
		return number.String() // 1e6 does not look like a million
	}
	return string(v.JSON())
}
