package agents

import (
	"slices"

	"github.com/caddy-pact/caddy-pact/issuer/internal/capability"
)

// SilentByPolicy returns the capabilities that a new host of some tier can use
// with nobody being asked.
func (s *Store) SilentByPolicy() []*capability.Capability {
	return slices.DeleteFunc(s.capabilities.All(), func(c *capability.Capability) bool {
		granted := slices.Contains(defaultCapabilities, c.Name) || slices.ContainsFunc(s.policies, func(p Policy) bool { return p.Capability == c.Name })
		return !granted || c.Approval != capability.None
	})
}
