package caddymodule

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/authz"
)

// parseAsk reads the option ask, which docs/reference/rules.md describes.
func parseAsk(d *caddyfile.Dispenser, ask *authz.Ask, validate func() error) error {
	if err := parseQuorum(d, ask); err != nil {
		return err
	}
	if err := validate(); err != nil {
		return d.Errf("ask: %v", err)
	}
	return parseBlock(d, "ask", options{
		"when":    conditionOption(func(c authz.Condition) { ask.When = append(ask.When, c) }, validate),
		"title":   validated(stringOption(&ask.Title), validate),
		"passkey": flagOption(&ask.Passkey),
		"expires": validated(once(func(d *caddyfile.Dispenser) error {
			var wait time.Duration
			err := durationOption(&wait).parse(d)
			ask.Expires = int((wait + time.Second - 1) / time.Second)
			return err
		}), validate),
		"hide": validated(repeatedList(&ask.Hide), validate),
		"free": validated(repeatedList(&ask.Free), validate),
	})
}

func parseQuorum(d *caddyfile.Dispenser, ask *authz.Ask) (err error) {
	if !d.NextArg() {
		return nil
	}
	// An empty name must not leave the approval to the requester.
	if ask.Group = d.Val(); strings.Trim(ask.Group, "0123456789") == "" && !d.Token().Quoted() || ask.Group == "" {
		return d.Err("ask: expected: ask GROUP [N]; put a group's name in quotes if it is a number")
	}
	if d.NextArg() {
		if ask.Count, err = strconv.Atoi(d.Val()); err != nil || ask.Count < 1 {
			return d.Err("ask: expected: ask GROUP [N], where N is 1 or more")
		}
	}
	return nil
}

// conditionOption reads a line such as "when VALUE OPERATOR CONSTANT…".
func conditionOption(add func(authz.Condition), validate func() error) option {
	return validated(repeated(func(d *caddyfile.Dispenser) error {
		var c authz.Condition
		name := d.Val()
		if err := readArgs(d, "VALUE OPERATOR CONSTANT...", &c.Request, &c.Operator); err != nil {
			return err
		}
		for d.NextArg() {
			if slices.Contains([]string{"in", "not_in", "prefix"}, c.Operator) && looksLikeList(d.Token()) {
				return d.Errf("%s: %s", name, listAdvice)
			}
			constant, err := constantOf(d.Token())
			if err != nil {
				return d.Errf("%s: %v", name, err)
			}
			c.Values = append(c.Values, constant)
		}
		add(c)
		return nil
	}), validate)
}

const listAdvice = "expected values separated by spaces, without brackets or commas; quote a value that holds a comma"

// looksLikeList finds a,b and [a b]. Read as strings, they would forbid nothing under not_in.
func looksLikeList(word caddyfile.Token) bool {
	return !word.Quoted() && (strings.HasPrefix(word.Text, "[") || strings.Contains(word.Text, ","))
}

// constantOf takes a bare number, true or false for what it is, and all else for a string.
func constantOf(word caddyfile.Token) (jsontext.Value, error) {
	bare := jsontext.Value(word.Text)
	if kind := bare.Kind(); !word.Quoted() && bare.IsValid() && (kind == '0' || kind == 't' || kind == 'f') {
		return bare, nil
	}
	return jsontext.AppendQuote(nil, word.Text)
}
