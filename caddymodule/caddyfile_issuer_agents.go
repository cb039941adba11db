package caddymodule

import (
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/textfile"
	"github.com/caddy-pact/caddy-pact/issuer"
)

func parseCapability(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	c, start := issuer.Capability{}, source(d)
	if err := readArgs(d, "NAME", &c.Name); err != nil {
		return err
	}
	if err := parseBlock(d, "capability", options{
		"description":   stringOption(&c.Description),
		"approval":      choiceOption(&c.Approval, "none", "session", "biometric"),
		"fallback":      choiceOption(&c.Fallback, "session", "biometric"),
		"scopes":        repeatedList(&c.Scopes),
		"input_schema":  schemaOption(&c.InputSchema),
		"output_schema": schemaOption(&c.OutputSchema),
	}); err != nil {
		return err
	}
	cfg.Capabilities = append(cfg.Capabilities, c)
	return at(start, c.Validate())
}

// schemaOption reads JSON, or the name of a file whose JSON becomes part of the config.
func schemaOption(target *jsontext.Value) option {
	return once(func(d *caddyfile.Dispenser) (err error) {
		name := d.Val()
		var value string
		if err := readArgs(d, "JSON|FILE", &value); err != nil {
			return err
		}
		schema := []byte(value)
		if !strings.HasPrefix(strings.TrimSpace(value), "{") {
			if schema, err = textfile.Read(value); err != nil {
				return d.Errf("%s: expected JSON in backticks, or a file: %v", name, err)
			}
		}
		*target = schema
		if err := target.Compact(); err != nil {
			return d.Errf("%s: expected JSON: %v", name, err)
		}
		return nil
	})
}

func parseHostPolicy(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	p := issuer.HostPolicy{Source: source(d)}
	if err := readArgs(d, "CAPABILITY", &p.Capability); err != nil {
		return err
	}
	// checked blames the line after which the terms no longer make sense.
	checked := func(parse func(*caddyfile.Dispenser) error) func(*caddyfile.Dispenser) error {
		return func(d *caddyfile.Dispenser) error {
			if err := parse(d); err != nil {
				return err
			}
			_, err := p.Terms()
			return at(source(d), err)
		}
	}
	err := parseBlock(d, "host_policy", options{
		"tier":        choiceOption(&p.Tier, "unverified", "attested", "standard"),
		"clients":     repeatedList(&p.Clients),
		"groups":      repeatedList(&p.Groups),
		"daily_count": intOption(&p.DailyCount, 1),
		"cooldown":    once(checked(durationOption(&p.Cooldown).parse)),
		"daily_amount": once(checked(func(d *caddyfile.Dispenser) error {
			var value, currency string
			err := readArgs(d, "AMOUNT CURRENCY", &value, &currency)
			p.DailyAmount = value + " " + currency
			return err
		})),
		"constraint": repeated(checked(func(d *caddyfile.Dispenser) error {
			c, err := parseConstraint(d)
			p.Constraints = append(p.Constraints, c)
			return err
		})),
	})
	cfg.HostPolicies = append(cfg.HostPolicies, p)
	return err
}

// parseConstraint reads "constraint FIELD OPERATOR VALUE…".
func parseConstraint(d *caddyfile.Dispenser) (c claims.Constraint, err error) {
	if err := readArgs(d, "FIELD OPERATOR VALUE", &c.Field, &c.Operator); err != nil {
		return c, err
	}
	var values []jsontext.Value
	for d.NextArg() {
		if looksLikeList(d.Token()) || strings.HasPrefix(d.Val(), "[") { // or JSON in backticks
			return c, d.Errf("constraint: %s", listAdvice)
		}
		value, err := constantOf(d.Token())
		if err != nil {
			return c, d.WrapErr(err)
		}
		values = append(values, value)
	}
	switch {
	case len(values) > 0 && (c.Operator == "in" || c.Operator == "not_in"):
		c.Value, err = json.Marshal(values)
		return c, err
	case len(values) == 1:
		c.Value = values[0]
		return c, nil
	}
	return c, d.Errf("constraint: expected FIELD OPERATOR VALUE, with several values only for in and not_in")
}
