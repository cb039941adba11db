package caddymodule

import (
	"fmt"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/dustin/go-humanize"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/discovery"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/proof/httpsig"
	"github.com/caddy-pact/caddy-pact/internal/rate"
)

// UnmarshalCaddyfile reads the directive pact_gate, which docs/reference/gate.md describes.
func (g *Gate) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	g.Source = source(d)
	var nonce string
	err := parseBlock(d, "pact_gate", options{
		"issuer":              repeated(g.parseTrustedIssuer),
		"audience":            repeatedList(&g.Audiences),
		"origin":              checkedString(&g.Origin, succeeds(gate.ParseOrigin)),
		"accept":              checkedList(&g.Accept, gate.CheckScheme),
		"max_depth":           optionalIntOption(&g.MaxDepth),
		"clock_skew":          durationOption(&g.ClockSkew),
		"max_body":            once(g.parseMaxBody),
		"dpop_nonce":          choiceOption(&nonce, "required"),
		"forward_credentials": flagOption(&g.ForwardCredentials),
		"signed_components":   repeated(checkedList(&g.SignedComponents, succeeds(httpsig.ParseComponent)).parse),
		"cors":                repeated(checkedList(&g.CORS, succeeds(gate.ParseCORSOrigin)).parse),
		"refusals":            choiceOption(&g.Refusals, "standard"),
		"encoded_slashes":     flagOption(&g.EncodedSlashes),
		"deny":                repeated(g.parseRule),
		"credential":          once(g.parseCredential),
		"public":              repeated(g.parseRule),
		"allow":               repeated(g.parseRule),
		"mcp":                 repeated(g.parseMCP),
		"mode":                choiceOption(&g.Mode, gate.ModeObserve),
		"rate":                checkedString(&g.Rate, succeeds(func(text string) (rate.Limit, error) { return rate.Parse("", text) })),
		"hold":                once(g.parseHold),
	})
	g.RequireNonce = nonce != ""
	return err
}

func (g *Gate) parseTrustedIssuer(d *caddyfile.Dispenser) error {
	trusted, start := TrustedIssuer{}, source(d)
	if err := readArgs(d, "URL", &trusted.URL); err != nil {
		return err
	}
	if slices.ContainsFunc(g.Issuers, func(other TrustedIssuer) bool { return other.URL == trusted.URL }) {
		return d.Errf("issuer %s is already listed; expected it once", trusted.URL)
	}
	err := parseBlock(d, "issuer", options{
		"jwks_uri":       checkedString(&trusted.JWKSURI, discovery.CheckURL),
		"subject_claim":  stringOption(&trusted.SubjectClaim),
		"scope_claim":    stringOption(&trusted.ScopeClaim),
		"scope_prefix":   checkedString(&trusted.ScopePrefix, func(prefix string) error { return claims.Dialect{ScopePrefix: prefix}.Check() }),
		"audience_claim": stringOption(&trusted.AudienceClaim),
		"ca_file":        stringOption(&trusted.CAFile),
		"introspect": once(func(d *caddyfile.Dispenser) error {
			trusted.Introspection = new(Introspection)
			return trusted.Introspection.parse(d)
		}),
	})
	if err != nil {
		return err
	}
	if err := discovery.CheckName(trusted.URL, trusted.JWKSURI == ""); err != nil {
		return at(start, fmt.Errorf("issuer: %w", err))
	}
	g.Issuers = append(g.Issuers, trusted)
	return nil
}

func (i *Introspection) parse(d *caddyfile.Dispenser) error {
	if err := readArgs(d, "ID SECRET", &i.ClientID, &i.ClientSecret); err != nil {
		return err
	}
	return parseBlock(d, "introspect", options{
		"endpoint": checkedString(&i.Endpoint, discovery.CheckURL),
		"max_stale": once(func(d *caddyfile.Dispenser) error {
			d.NextArg()
			value, err := caddy.ParseDuration(d.Val())
			if err != nil || value < 0 {
				return d.Err("max_stale: expected a duration such as 10s, or 0 to ask every time")
			}
			i.MaxStale = new(caddy.Duration(value))
			return nil
		}),
	})
}

func (g *Gate) parseMaxBody(d *caddyfile.Dispenser) error {
	d.NextArg()
	size, err := humanize.ParseBytes(d.Val())
	if err != nil || size < 1 || size > gate.LargestMaxBody {
		return d.Err("max_body: expected a size such as 64KiB or 1MiB, up to 1GiB")
	}
	g.MaxBody = int64(size)
	return nil
}

func (g *Gate) parseRule(d *caddyfile.Dispenser) error {
	name := d.Val()
	rule := authz.Rule{Public: name == "public", Deny: name == "deny", Source: source(d)}
	if err := readArgs(d, "METHOD PATH", &rule.Method, &rule.Path); err != nil {
		return err
	}
	validate := func() error { return rule.Validate() } //nolint:gocritic // a method value would copy the rule as it is now
	if err := validate(); err != nil {
		return d.Errf("%s: %v", name, err)
	}
	if rule.Deny {
		g.Rules = append(g.Rules, rule)
		return nil
	}
	known := options{}
	if !rule.Public {
		known = requirementOptions(&rule.Requirements, validate)
	}
	known["websocket"] = flagOption(&rule.WebSocket)
	err := parseBlock(d, name, known)
	g.Rules = append(g.Rules, rule)
	return err
}

// requirementOptions are the lines of a block that says what a caller needs.
// Whatever holds the requirements is validated after each, so that a mistake is
// reported on its own line.
func requirementOptions(r *authz.Requirements, validate func() error) options {
	return options{
		"scope": validated(repeatedList(&r.Scopes), validate),
		"group": validated(listOption(&r.Groups), validate),
		"rate":  validated(stringOption(&r.Rate), validate),
		"acr":   validated(listOption(&r.ACR), validate),
		"agent": once(func(d *caddyfile.Dispenser) error {
			r.Agent = true
			return choiceOption(new(string), "required").parse(d)
		}),
		"max_age": validated(once(func(d *caddyfile.Dispenser) error { return parseMaxAge(d, r) }), validate),
		"ask": repeated(func(d *caddyfile.Dispenser) error {
			r.Asks = append(r.Asks, authz.Ask{})
			return parseAsk(d, &r.Asks[len(r.Asks)-1], validate)
		}),
		"require": conditionOption(func(c authz.Condition) { r.Require = append(r.Require, c) }, validate),
		"claim": conditionOption(func(c authz.Condition) {
			r.Claims = append(r.Claims, authz.ClaimCondition{Claim: c.Request, Operator: c.Operator, Values: c.Values})
		}, validate),
		"detail": repeated(func(d *caddyfile.Dispenser) error {
			r.Details = append(r.Details, authz.Detail{})
			return parseDetail(d, &r.Details[len(r.Details)-1], validate)
		}),
	}
}

// parseMaxAge takes a duration, or bare seconds as RFC 9470 writes them.
func parseMaxAge(d *caddyfile.Dispenser, r *authz.Requirements) error {
	d.NextArg()
	age, err := caddy.ParseDuration(d.Val())
	if err != nil {
		age, err = time.ParseDuration(d.Val() + "s")
	}
	if err != nil || age%time.Second != 0 {
		return d.Err("max_age: expected whole seconds, as in 300 or 5m")
	}
	r.MaxAge = new(int(age / time.Second))
	return nil
}

func (g *Gate) parseHold(d *caddyfile.Dispenser) error {
	d.NextArg()
	hold, err := caddy.ParseDuration(d.Val())
	if err != nil || hold < 0 || hold > gate.LongestHold {
		return d.Err("hold: expected a duration such as 25s, up to 10m, or 0 to answer at once")
	}
	g.Hold = new(caddy.Duration(hold))
	return nil
}

func (g *Gate) parseCredential(d *caddyfile.Dispenser) error {
	c := new(Credential)
	if err := readArgs(d, "NAME [HEADER [TEMPLATE]]", &c.Name); err != nil {
		return err
	}
	d.Args(&c.Header, &c.Template)
	g.Credential = c
	return at(source(d), c.forGate(nil).Validate())
}
