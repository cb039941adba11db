package dashboard

import (
	"fmt"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/units"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/limits"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

type grant struct {
	agents.GrantView
	Title  string
	Action action
	Rules  []limits.Rule
	Meters []meter
	// Cooling is what is left of a running cooldown.
	Cooling string
	// VerifiedOnly marks a policy that the app's unverified hosts lack.
	VerifiedOnly bool
	// Beside marks a policy for which the person has given standing grants too, and Shared one
	// of several whose use counts together against the person's own limits.
	Beside, Shared bool
	// Given marks a policy whose scopes the app also has from the person themselves.
	Given bool
	// SharedWith names the other apps that have the same policy, and so the same budget.
	SharedWith []string
	// Costly marks one that it takes a passkey to give again, and NoWayBack that the person has none.
	Costly, NoWayBack bool
	Form              limits.Form

	policyKey string // the same on every host
}

func (v *visit) grants(client *clients.Client, standard bool, views []agents.GrantView) (list []*grant) {
	for _, view := range views {
		c := v.Capabilities.Get(view.Capability)
		// A grant allows nothing where the person is always asked, or the client cannot
		// ask. One that they made stays in sight, since a change of configuration would revive it.
		notTheirs := view.Source == agents.HostPolicy || view.Status == agents.Pending
		if notTheirs && (c.Approval != policy.NoApproval || !standard && !v.canAsk(client, c)) {
			continue
		}
		g := &grant{GrantView: view, Title: c.Description, Action: v.action(view.ID), Form: limits.FormFor(view.Grant)}
		g.Costly, g.NoWayBack = view.Silent && c.Fallback == policy.BiometricApproval, v.lacksPasskey
		if v.problems != nil && v.typed.Get("id") == view.ID && (view.Silent || view.Status == agents.Pending) {
			g.Form.Values, g.Form.Problems, v.retyping = v.typed, v.problems, true
		}
		if !view.Unreadable && view.Status != agents.Revoked {
			g.Rules, g.Meters = limits.PerRequest(view.Terms), meters(view)
			if view.Source != agents.HostPolicy {
				g.Rules = append(g.Rules, limits.Reach(view.Terms)...)
			}
		}
		if !view.CoolsUntil.IsZero() {
			g.Cooling = units.About(view.CoolsUntil.Sub(v.Now()))
		}
		list = append(list, g)
	}
	return list
}

// canAsk reports whether a backchannel request of the client's could use a capability.
func (v *visit) canAsk(client *clients.Client, c *policy.Capability) bool {
	return client.Agent && client.MayUse(policy.GrantCIBA) && client.MayAskFor(v.Capabilities, c.Name)
}

// meter is what is left of a daily limit.
type meter struct {
	// Left and Of are for the reader, and Value and Max for the browser.
	Left, Of, Value, Max string
}

func meters(g agents.GrantView) (list []meter) {
	if !g.DailyAmount.IsZero() {
		list = append(list, meter{units.Amount(g.AmountLeft.Value, g.DailyAmount.Currency), g.DailyAmount.String(), g.AmountLeft.Value.String(), g.DailyAmount.Value.String()})
	}
	if g.DailyCount > 0 {
		list = append(list, meter{fmt.Sprint(g.CountLeft), units.Count(g.DailyCount, "request"), fmt.Sprint(g.CountLeft), fmt.Sprint(g.DailyCount)})
	}
	return list
}

// UsedUp reports that a daily limit has nothing left.
func (g *grant) UsedUp() bool {
	return g.Silent && slices.ContainsFunc(g.Meters, func(m meter) bool { return m.Value == "0" })
}

// markShared names, on each policy, the other apps that draw on it: its use is counted for the person, and not for each app.
func markShared(apps []*agentApp) {
	for _, a := range apps {
		for _, p := range a.Policies {
			for _, other := range apps {
				if other != a && slices.ContainsFunc(other.Policies, func(q *grant) bool { return q.Silent && q.policyKey == p.policyKey }) {
					p.SharedWith = append(p.SharedWith, other.App.Name)
				}
			}
		}
	}
}
