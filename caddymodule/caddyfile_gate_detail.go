package caddymodule

import (
	"regexp"
	"strconv"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/authz"
)

func parseDetail(d *caddyfile.Dispenser, detail *authz.Detail, validate func() error) error {
	detailType := once(func(d *caddyfile.Dispenser) error { return readArgs(d, "TYPE", &detail.Type) })
	if err := validated(detailType, validate).parse(d); err != nil {
		return err
	}
	binding := validated(repeated(func(d *caddyfile.Dispenser) error { return parseBinding(d, detail) }), validate)
	return parseBlock(d, "detail", options{
		"body.*": binding, "args.*": binding, "query.*": binding, "path.*": binding, "header.*": binding, anyConstant: binding,
		"free":     validated(repeatedList(&detail.Free), validate),
		"ignore":   validated(repeatedList(&detail.Ignore), validate),
		"reusable": flagOption(&detail.Reusable),
	})
}

// anyConstant is the option for a line that starts with an unknown word and an operator.
const anyConstant = "a constant"

var (
	isOperator = regexp.MustCompile(`^(eq|min|max|in|not_in)$`).MatchString
	// standsAlone is a request value, or a word that a binding takes for a string without its quotes.
	standsAlone = regexp.MustCompile(`^(body|args|query|path|header)\.|^[A-Z]+$`).MatchString
)

func startsWithConstant(d *caddyfile.Dispenser) bool {
	if !d.NextArg() {
		return false
	}
	defer d.Prev()
	return isOperator(d.Val())
}

func parseBinding(d *caddyfile.Dispenser, detail *authz.Detail) error {
	binding := authz.Binding{Request: d.Val()}
	if d.Token().Quoted() && !standsAlone(d.Val()) {
		quoted, err := jsontext.AppendQuote(nil, d.Val())
		if err != nil {
			return d.Errf("detail: %v", err)
		}
		binding.Request = string(quoted)
	}
	if err := readArgs(d, "OPERATOR APPROVED-FIELD [minor_units [N]] [optional]", &binding.Operator, &binding.Field); err != nil {
		return err
	}
	for last := ""; d.NextArg(); last = d.Val() {
		switch n, err := strconv.Atoi(d.Val()); {
		case d.Val() == "minor_units" && !binding.MinorUnits:
			binding.MinorUnits = true
		case err == nil && last == "minor_units":
			binding.Decimals = &n
		case d.Val() == "optional" && !binding.Optional:
			binding.Optional = true
		default:
			return d.Errf("%s: unexpected %q; expected minor_units [N], optional or the end of the line", binding.Request, d.Val())
		}
	}
	detail.Bindings = append(detail.Bindings, binding)
	return nil
}
