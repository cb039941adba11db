package limits

import (
	"embed"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/units"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

//go:embed limits.html
var files embed.FS

// AddTo lets a page show a [Form] with the template "limits", and a list of [Rule] with "rules".
func AddTo(page *web.Template) *web.Template { return page.With(files, "limits.html") }

// The names of a form's fields.
const (
	Each     = "each"
	Daily    = "daily"
	Count    = "count"
	currency = "currency"
	wait     = "wait"
)

const (
	maxCount       = 1_000_000_000
	maxWaitMinutes = 30 * 24 * 60
)

// Problems refuses a form. It has a sentence for each field that must be changed.
type Problems map[string]string

func (p Problems) Error() string { return p.Unwrap().Error() }

// Unwrap is the refusal for the log and the page's status.
func (Problems) Unwrap() error { return web.Invalid("invalid_request", "these limits cannot be used") }

// Add keeps a field's first problem.
func (p Problems) Add(field, sentence string) {
	if p[field] == "" && sentence != "" {
		p[field] = sentence
	}
}

// Err is nil if there are none.
func (p Problems) Err() error {
	if len(p) == 0 {
		return nil
	}
	return p
}

// Read returns the terms in a form, in which an empty field sets no limit. Amounts are in
// the given currency, or if that is empty in the one that the person has typed.
func Read(form url.Values, in string) (t agents.Terms, problems Problems) {
	problems = Problems{}
	field := func(name string) string { return strings.TrimSpace(form.Get(name)) }
	typed := in == ""
	if typed {
		in = field(currency)
		if _, known := units.MinorDigits(in); known {
			in = strings.ToUpper(in)
		}
	}
	amount := func(name string) decimal.Decimal {
		if field(name) == "" {
			return decimal.Zero
		}
		number, problem := readAmount(field(name), in)
		problems.Add(name, problem)
		return number
	}
	whole := func(name string, most int64) int64 {
		number, ok := readNumber(field(name))
		if field(name) != "" && (!ok || !number.IsInteger() || number.GreaterThan(decimal.NewFromInt(most))) {
			problems.Add(name, fmt.Sprintf("Write a whole number from 1 to %d.", most))
		}
		return number.IntPart()
	}
	each, daily := amount(Each), amount(Daily)
	if each.IsPositive() {
		t.Constraints = []claims.Constraint{{Field: agents.AmountField, Operator: "max", Value: []byte(each.String())}}
	}
	if daily.IsPositive() {
		if t.DailyAmount = (policy.Money{Value: daily, Currency: in}); !policy.IsCurrency(in) {
			problems.Add(currency, "Write the currency’s code, such as USD.")
		}
		if each.GreaterThan(daily) {
			problems.Add(Daily, "This must be at least the amount each time, "+units.Money(each, in)+".")
		}
	} else if typed && in != "" && each.IsPositive() {
		problems.Add(Daily, "Set this too: only an amount in 24 hours holds the agent to that currency.")
	}
	t.DailyCount, t.CooldownSec = whole(Count, maxCount), 60*whole(wait, maxWaitMinutes)
	return t, problems
}

// Locate turns the store's refusal of a looser limit into a problem of its field, and passes on any other error.
func Locate(err error) error {
	for field, looser := range map[string]error{Each: agents.ErrWiderEach, Daily: agents.ErrWiderDaily, Count: agents.ErrWiderCount, wait: agents.ErrWiderCooldown} {
		if errors.Is(err, looser) {
			return Problems{field: "That would allow more than the present limit. Here you can only tighten it."}
		}
	}
	return err
}

// Form is the fields in which a person sets limits.
type Form struct {
	// Amounts is whether the grant is about money, and Currency the only one that it takes.
	Amounts  bool
	Currency string
	Cooldown bool
	// Values are the defaults, or what was typed. Problems is nil unless that was refused.
	Values   url.Values
	Problems Problems
}

// FormFor has the fields that can tighten a grant.
func FormFor(g agents.Grant) Form {
	onAmount := func(c claims.Constraint) bool { return c.Field == agents.AmountField }
	return Form{
		Amounts:  g.Capability == policy.Purchase || !g.DailyAmount.IsZero() || slices.ContainsFunc(g.Constraints, onAmount),
		Currency: g.Currency(), Cooldown: true,
	}
}

// Field is one input of a [Form]. The first with a problem has the focus.
type Field struct {
	Name, Label, Mode, Value, Problem string
	Focus                             bool
}

// Fields lists them in the page's order.
func (f Form) Fields() (fields []Field) {
	add := func(name, label, mode string) {
		first := !slices.ContainsFunc(fields, func(before Field) bool { return before.Focus })
		fields = append(fields, Field{name, label, mode, f.Values.Get(name), f.Problems[name], first && f.Problems[name] != ""})
	}
	if f.Amounts {
		var in string
		if f.Currency != "" {
			in = " (" + f.Currency + ")"
		}
		add(Each, "Amount each time"+in, "decimal")
		add(Daily, "Amount in 24 hours"+in, "decimal")
		if f.Currency == "" {
			add(currency, "Currency, such as USD", "text")
		}
	}
	add(Count, "Requests in 24 hours", "numeric")
	if f.Cooldown {
		add(wait, "Minutes between requests", "numeric")
	}
	return fields
}
