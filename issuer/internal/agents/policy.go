package agents

import (
	"fmt"
	"slices"

	"github.com/caddy-pact/caddy-pact/issuer/internal/capability"
)

// Policy is a grant that the operator gives every host of a tier.
type Policy struct {
	Capability string
	// Tier is the lowest that has the policy. Empty means Unverified: every host.
	Tier Tier
	Terms
}

// Check says what is wrong with a policy.
func (p Policy) Check(capabilities *capability.Registry) error {
	if capabilities.Get(p.Capability) == nil {
		return fmt.Errorf("no such capability; expected one of %q", capabilities.Names())
	}
	if p.Tier != "" && p.Tier != Unverified && p.Tier != Attested {
		return fmt.Errorf("tier %q: expected unverified or attested", p.Tier)
	}
	return p.check()
}

// defaultCapabilities are every host's floor (PACT, "Trust Gradation").
var defaultCapabilities = []string{capability.CheckCompliance, capability.RequestApproval}

// policyGrants returns what the configuration gives a host today. A configured
// policy replaces the default for its capability, which would void its limits.
func (s *Store) policyGrants(host Host) []Grant {
	var grants []Grant
	add := func(name string, position int, terms Terms) {
		// The key holds no terms, so that changing a limit resets no usage.
		key := fmt.Sprintf("%s.%d", name, position)
		grants = append(grants, Grant{
			ID: grantID(host.ID, key), Capability: name, Source: HostPolicy, Status: Active, Terms: terms, Durable: true,
			account: "policy " + key + " " + host.UserID,
		})
	}
	positions := map[string]int{}
	for _, p := range s.policies {
		if p.Tier != Attested || host.Tier() == Attested {
			add(p.Capability, positions[p.Capability], p.Terms)
		}
		positions[p.Capability]++
	}
	for _, name := range defaultCapabilities {
		if !slices.ContainsFunc(grants, func(g Grant) bool { return g.Capability == name }) {
			add(name, positions[name], Terms{})
		}
	}
	return grants
}
