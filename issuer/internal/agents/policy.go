package agents

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// PolicyConfig is a host policy as the operator writes it. Its limits count per
// user, over all their hosts and any 24 hours, or per client where that acts for itself.
type PolicyConfig struct {
	// The capability that it grants. Requests pass silently only if that has approval `none`.
	Capability string `json:"capability"`
	// The lowest tier of host that has it: `unverified` (the default) or `attested`.
	// `standard` is for stock clients and outside issuers' callers alone, under a gate's ask.
	Tier Tier `json:"tier,omitempty"`
	// The only clients that have it. One that acts for itself is held to the policies that name it.
	Clients []string `json:"clients,omitempty"`
	// The groups, in one of which the person must be.
	Groups []string `json:"groups,omitempty"`
	// What each authorization detail must meet, all of them.
	Constraints []claims.Constraint `json:"constraints,omitempty"`
	// The most that may pass in a day, such as "100 USD". Other currencies do not pass.
	DailyAmount string `json:"daily_amount,omitempty"`
	// How many details, or requests without any, may pass in a day.
	DailyCount int `json:"daily_count,omitzero"`
	// The least time between two requests, rounded up to whole seconds.
	Cooldown web.Duration `json:"cooldown,omitzero"`
	// Source is where it was written, such as "Caddyfile:12", for error messages.
	Source string `json:"-"`
}

// Label names the policy in an error message.
func (c PolicyConfig) Label() string {
	if c.Source == "" {
		return "host_policy " + c.Capability
	}
	return "host_policy " + c.Capability + " (" + c.Source + ")"
}

// Policy is a grant that the operator gives every host of a tier, or a higher one.
type Policy struct {
	Capability string
	Tier       Tier
	// Clients and Groups, unless empty, say whose it is.
	Clients, Groups []string
	Terms

	digest string // set by [New]
}

// belongsTo reports whether the policy is for that client and person, at the moment.
func (s *Store) belongsTo(ctx context.Context, q database.Querier, p Policy, owner Owner) (bool, error) {
	if len(p.Clients) > 0 && !slices.Contains(p.Clients, owner.ClientID) {
		return false, nil
	}
	if len(p.Groups) == 0 {
		return true, nil
	}
	return s.users.InGroups(ctx, q, owner.UserID, p.Groups...)
}

// policiesOf returns those that belong to an owner, in any tier.
func (s *Store) policiesOf(ctx context.Context, owner Owner) (policies []Policy, err error) {
	for _, p := range s.policies {
		if belongs, err := s.belongsTo(ctx, s.db, p, owner); err != nil {
			return nil, err
		} else if belongs {
			policies = append(policies, p)
		}
	}
	return policies, nil
}

func (p Policy) isFor(tier Tier) bool {
	if p.Tier == Standard || tier == Standard {
		return p.Tier == tier
	}
	return p.Tier != Attested || tier == Attested
}

// Policy checks c and returns the policy that it describes.
func (c PolicyConfig) Policy(capabilities *policy.Registry) (Policy, error) {
	if capabilities.Get(c.Capability) == nil {
		return Policy{}, fmt.Errorf("no such capability; expected one of %q", capabilities.Names())
	}
	if c.Tier != "" && c.Tier != Unverified && c.Tier != Attested && c.Tier != Standard {
		return Policy{}, fmt.Errorf("tier %q: expected unverified, attested or standard", c.Tier)
	}
	// An empty list would give the policy to everybody.
	if c.Clients != nil && len(c.Clients) == 0 || c.Groups != nil && len(c.Groups) == 0 || slices.Contains(c.Clients, "") {
		return Policy{}, errors.New("clients and groups: expected at least one name, and no empty one")
	}
	for _, group := range c.Groups {
		if err := asking.CheckGroup(group); err != nil {
			return Policy{}, fmt.Errorf("groups: %w", err)
		}
	}
	terms, err := c.Terms()
	return Policy{Capability: c.Capability, Tier: c.Tier, Clients: c.Clients, Groups: c.Groups, Terms: terms}, err
}

// Terms checks and returns c's constraints and limits.
func (c PolicyConfig) Terms() (t Terms, err error) {
	cooldown := time.Duration(c.Cooldown)
	if cooldown < 0 || cooldown > maxCooldown {
		return t, errCooldown
	}
	t = Terms{Constraints: c.Constraints, DailyCount: int64(c.DailyCount), CooldownSec: int64((cooldown + time.Second - 1) / time.Second)}
	if c.DailyAmount != "" {
		value, currency, _ := strings.Cut(c.DailyAmount, " ")
		if t.DailyAmount, err = policy.ParseMoney(value, currency); err != nil {
			return t, fmt.Errorf("daily_amount: %w", err)
		}
	}
	return t, t.check()
}

var errCooldown = errors.New("cooldown: expected a positive duration of at most 30 days")

// defaultCapabilities are every host's floor (PACT, "Trust Gradation").
var defaultCapabilities = []string{policy.CheckCompliance, policy.RequestApproval}

// policyGrants returns what the configuration gives a host today. A configured
// policy replaces the default for its capability, which would void its limits,
// and does so for everybody, or a host would gain by not being attested, or by leaving a group.
func (s *Store) policyGrants(ctx context.Context, q database.Querier, host Host) (grants []Grant, err error) {
	add := func(name string, position int, p *Policy) {
		g := Grant{
			ID: grantID(host.ID, name+"."+strconv.Itoa(position)), Capability: name, Source: HostPolicy, Status: Active, Durable: true,
			policy: p, account: policyAccount(name, position, host.UserID),
		}
		if p != nil {
			g.Terms = p.Terms
		}
		grants = append(grants, g)
	}
	positions := map[string]int{}
	for _, p := range s.policies {
		if p.isFor(host.Tier()) {
			if belongs, err := s.belongsTo(ctx, q, p, host.Owner); err != nil {
				return nil, err
			} else if belongs {
				add(p.Capability, positions[p.Capability], &p)
			}
		}
		positions[p.Capability]++
	}
	for _, name := range defaultCapabilities {
		if positions[name] == 0 && host.Tier() != Standard {
			add(name, 0, nil)
		}
	}
	return grants, nil
}

// policyAccount holds no terms, so that changing a limit resets no usage.
func policyAccount(capability string, position int, userID string) string {
	return "policy " + capability + "." + strconv.Itoa(position) + " " + userID
}

// policyAccounts are those of all of a capability's policies, in any tier, and of the ones
// that stood after them in an earlier configuration.
func (s *Store) policyAccounts(ctx context.Context, q database.Querier, capability, userID string) (accounts []string, err error) {
	for configured := len(termsOf(s.policies, capability)); ; {
		account := policyAccount(capability, len(accounts), userID)
		if len(accounts) >= configured {
			if ends, err := s.endsOf(ctx, q, account); err != nil || ends.last.seq == 0 {
				return accounts, err
			}
		}
		accounts = append(accounts, account)
	}
}

func (s *Store) configured(capability string) bool {
	return slices.ContainsFunc(s.policies, func(p Policy) bool { return p.Capability == capability })
}

// PolicyTerms returns the most that [Store.RestorePolicy] allows for a
// capability: the terms of each of the owner's policies for it, in any tier.
func (s *Store) PolicyTerms(ctx context.Context, owner Owner, capability string) ([]Terms, error) {
	policies, err := s.policiesOf(ctx, owner)
	return termsOf(policies, capability), err
}

func termsOf(policies []Policy, capability string) (terms []Terms) {
	for _, p := range policies {
		if p.Capability == capability {
			terms = append(terms, p.Terms)
		}
	}
	if terms == nil {
		return []Terms{{}} // a default has no limits
	}
	return terms
}

// SilentByPolicy returns the policies, as the person has left them, under which an owner's new
// host can act with nobody being asked. It is either a stock client's or one of some other tier.
func (s *Store) SilentByPolicy(ctx context.Context, owner Owner, standard bool) ([]Grant, error) {
	grants, err := s.amendedPolicies(ctx, s.db, Host{Owner: owner, AttestedBy: "anyone", standard: standard})
	return slices.DeleteFunc(grants, func(g Grant) bool {
		return g.Status != Active || g.Unreadable || s.capabilities.Get(g.Capability).Approval != policy.NoApproval
	}), err
}

// NeedsAttestation reports a host policy that unverified hosts lack.
func (g Grant) NeedsAttestation() bool { return g.policy != nil && g.policy.Tier == Attested }

// SharedByApps reports a host policy with a limit that the person's other clients can use up too.
func (g Grant) SharedByApps() bool {
	return g.policy != nil && len(g.policy.Clients) != 1 && (g.DailyCount > 0 || !g.DailyAmount.IsZero() || g.CooldownSec > 0)
}
