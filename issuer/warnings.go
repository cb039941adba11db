package issuer

import (
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// warnOfSurprises speaks of settings that start, but seldom do what was meant.
func (s *Server) warnOfSurprises(policies []agents.Policy) {
	for _, p := range policies {
		if s.capabilities.Get(p.Capability).Approval != policy.NoApproval && !slices.ContainsFunc(s.clients.ConfiguredClients(), func(c *clients.Client) bool { return limits(p, c) }) {
			s.log.Warn("a host_policy lets nothing pass silently unless its capability has approval none", zap.String("capability", p.Capability))
		}
	}
	if s.cfg.maxDepth() == 0 {
		s.log.Warn("with max_depth 0 no token can be exchanged, so no agent can bring an approval to an API; set 1 to allow that and no more")
	}
	for _, id := range s.clients.WithTwoSectors() {
		s.log.Warn("a resource that is also a client with a sector_identifier_uri knows each person by two names: one in ID tokens, another in its API's tokens", zap.String("id", id))
	}
}

// Warnings names what is valid, but leaves a client unlimited or a policy to nobody.
// It returns nothing for a config that [Config.Validate] refuses.
func (c *Config) Warnings() (warnings []string) {
	parties, err := c.parties()
	_, policies, invalid := c.agentRules()
	if err != nil || invalid != nil {
		return nil
	}
	for _, client := range parties.ConfiguredClients() {
		for _, name := range client.DetailTypes {
			if client.MayUse(policy.GrantClientCredentials) && !isLimited(client, name, policies) {
				warnings = append(warnings, fmt.Sprintf(
					"client %s gets details of type %s with no person and no limit; give it a host_policy %[2]s with clients %[1]s and a daily_amount or daily_count", client.ID, name))
			}
		}
	}
	for _, p := range c.HostPolicies {
		for _, lack := range c.lackingGroups(p.Groups) {
			warnings = append(warnings, p.Label()+": "+lack)
		}
	}
	for _, client := range c.Clients {
		if _, err := clients.ReadKeyFile(client.JWKSFile); errors.Is(err, clients.ErrEmptyKeyFile) {
			warnings = append(warnings, fmt.Sprintf("client %s has no key to sign with: %v", client.ID, err))
		}
	}
	for i, receiver := range c.Webhooks {
		if warning := receiver.Warning(); warning != "" {
			warnings = append(warnings, fmt.Sprintf("webhook %d: %s", i+1, warning)) // its URL may hold a secret
		}
	}
	return warnings
}

// limits reports whether p holds a client that acts for itself.
func limits(p agents.Policy, c *clients.Client) bool {
	return c.MayUse(policy.GrantClientCredentials) && slices.Contains(p.Clients, c.ID)
}

// isLimited reports whether policies hold the client for a capability, and each bounds a day's use.
func isLimited(c *clients.Client, capability string, policies []agents.Policy) (limited bool) {
	for _, p := range policies {
		if p.Capability != capability || !limits(p, c) {
			continue
		}
		if limited = p.DailyCount > 0 || !p.DailyAmount.IsZero() || p.CooldownSec > 0; !limited {
			return false
		}
	}
	return limited
}

// Lacks names what a gate's rule demands and this issuer does not have. Scopes and types
// are judged only for audiences, which are nil for a gate that takes other issuers' tokens too.
func (c *Config) Lacks(rule authz.Requirements, audiences []string) (lacks []string) {
	groups := slices.Clone(rule.Groups)
	for _, ask := range rule.Asks {
		if ask.Group != "" {
			groups = append(groups, ask.Group)
		}
	}
	lacks = c.lackingGroups(groups)
	if audiences == nil || len(rule.Scopes)+len(rule.Details) == 0 {
		return lacks
	}
	parties, err := c.parties()
	capabilities, _, invalid := c.agentRules()
	if err != nil || invalid != nil {
		return lacks
	}
	// A gate may name a resource by its URI too, which no token does.
	if known := slices.DeleteFunc(slices.Clone(audiences), func(id string) bool { return parties.Resource(id) == nil }); len(known) > 0 {
		audiences = known
	}
	for _, scope := range rule.Scopes {
		if !policy.IsPersonScope(scope) && !slices.ContainsFunc(audiences, func(id string) bool { return parties.Knows(id, scope) }) {
			lacks = append(lacks, fmt.Sprintf("scope %s is not among the scopes of resource %s, so no token will have it", scope, audiences[0]))
		}
	}
	for _, detail := range rule.Details {
		if capabilities.Get(detail.Type) == nil && !slices.ContainsFunc(c.Clients, func(client Client) bool { return slices.Contains(client.DetailTypes, detail.Type) }) {
			lacks = append(lacks, fmt.Sprintf("type %s is no capability, and no client has it among its authorization_details_types", detail.Type))
		}
	}
	return lacks
}

// lackingGroups can tell nothing where the provider names groups.
func (c *Config) lackingGroups(names []string) (lacks []string) {
	if c.Upstream != nil && c.Upstream.GroupsClaim != "" {
		return nil
	}
	for _, name := range names {
		if !slices.ContainsFunc(c.Groups, func(g Group) bool { return g.Name == name }) {
			lacks = append(lacks, fmt.Sprintf("group %q is not in the issuer's config, so it has only the members that caddy pact groups adds", name))
		}
	}
	return lacks
}
