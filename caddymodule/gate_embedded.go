package caddymodule

import (
	"errors"
	"fmt"
	"slices"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/issuer"
)

// findApprovers finds, for each trusted issuer, the embedded one that can ask the people behind its tokens.
func (g *Gate) findApprovers() error {
	need := "ask needs an issuer in this Caddy to ask people, as group does to know them"
	if g.Credential != nil {
		need = "credential needs an issuer in this Caddy to keep people's credentials"
	} else if !g.config.Asks() {
		return nil
	}
	g.approvers = map[string]*embeddedIssuer{}
	for _, trusted := range g.Issuers {
		if own := g.app.owner(trusted.URL); own != nil {
			if trusted.SubjectClaim != "" {
				return fmt.Errorf("issuer %s: subject_claim is for an outside issuer, and this one is embedded", trusted.URL)
			}
			g.approvers[trusted.URL] = own
			continue
		}
		switch found := g.signingInAt(trusted.URL); len(found) {
		case 0:
		case 1:
			g.approvers[trusted.URL] = found[0]
		default:
			return fmt.Errorf("ask: %s is the upstream of several embedded issuers; name the one that should ask as another issuer of this gate", trusted.URL)
		}
	}
	if len(g.approvers) == 0 {
		return errors.New(need + ": expected one in the global pact block that is an issuer of this gate, or has one as its upstream")
	}
	return g.checkConnection()
}

// checkConnection refuses a credential that one of the approvers does not keep.
func (g *Gate) checkConnection() error {
	if g.Credential == nil {
		return nil
	}
	for _, e := range g.approvers {
		if !slices.ContainsFunc(e.config.Connections, func(c issuer.Connection) bool { return c.Name == g.Credential.Name }) {
			return fmt.Errorf("credential %[1]s: expected \"connection %[1]s\" in the issuer %[2]s", g.Credential.Name, e.config.URL)
		}
	}
	return nil
}

// signingInAt returns the embedded issuers with that upstream: those that the gate trusts, or else all.
func (g *Gate) signingInAt(provider string) []*embeddedIssuer {
	var all, trusted []*embeddedIssuer
	for _, e := range g.app.issuers {
		if e.config.Upstream == nil || e.config.Upstream.URL != provider {
			continue
		}
		all = append(all, e)
		if slices.ContainsFunc(g.Issuers, func(t TrustedIssuer) bool { return g.app.owner(t.URL) == e }) {
			trusted = append(trusted, e)
		}
	}
	if trusted != nil {
		return trusted
	}
	return all
}

// lacks names what the gate's rules demand and its embedded issuer does not have.
// With several of them it says nothing, since each may serve a part.
func (g *Gate) lacks() (warnings []string) {
	var embedded *embeddedIssuer
	audiences := g.Audiences
	for _, trusted := range g.Issuers {
		e := g.app.owner(trusted.URL)
		if e == nil {
			audiences, e = nil, g.approvers[trusted.URL]
		}
		if embedded == nil {
			embedded = e
		} else if e != nil && e != embedded {
			return nil
		}
	}
	if embedded == nil {
		return nil
	}
	check := func(rule string, r authz.Requirements) {
		for _, lack := range embedded.config.Lacks(r, audiences) {
			warnings = append(warnings, rule+": "+lack)
		}
	}
	for _, rule := range g.Rules {
		check(rule.Method+" "+rule.Path, rule.Requirements)
	}
	for _, server := range g.MCP {
		check("mcp "+server.Path, authz.Requirements{Scopes: server.Scopes})
		for _, rule := range slices.Concat(server.Tools, server.Prompts, server.Resources) {
			check("mcp "+server.Path+" "+rule.Name, rule.Requirements)
		}
	}
	return warnings
}
