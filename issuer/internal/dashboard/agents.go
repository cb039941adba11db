package dashboard

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/units"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
)

// folded is a list of which only the first few are shown at once. Of the items that have no grant of
// their own, only a page is sent at all, since an agent can make thousands.
type folded[T any] struct {
	First, Rest []T
	// Later counts the items that are on later pages.
	Later int

	plain int
}

const (
	unfolded = 4
	// perPage bounds both an app's hosts and a host's sessions.
	perPage = 8
)

// takes reports whether the next item is to be added, on the page that follows skipped plain ones.
func (f *folded[T]) takes(hasGrant bool, skipped int) bool {
	if hasGrant {
		return true
	}
	if f.plain++; f.plain > skipped+perPage {
		f.Later++
		return false
	}
	return f.plain > skipped
}

func (f *folded[T]) add(item T) {
	if len(f.First) < unfolded {
		f.First = append(f.First, item)
	} else {
		f.Rest = append(f.Rest, item)
	}
}

func givenByPerson(g agents.GrantView) bool {
	return g.Source != agents.HostPolicy && g.Status == agents.Active
}

func hasGrant(s agents.SessionView) bool { return slices.ContainsFunc(s.Grants, givenByPerson) }

// agentApp is a client with its hosts. Host policies stand here, once, since a
// change to one holds on all of these hosts.
type agentApp struct {
	App      app
	Policies []*grant
	Hosts    folded[host]

	// Standard is set if it holds access by a sign-in at /standard.
	Standard bool

	client        *clients.Client
	hasUnverified bool
	standing      []string // the capabilities of the person's own grants
}

type host struct {
	Name, AttestedBy string
	Added            time.Time
	Stopped          bool
	// Standard marks a sign-in at /standard, which is its own one agent.
	Standard bool
	Action   action
	Grants   []*grant
	// Costly marks one with a grant that it takes a passkey to give again.
	Costly   bool
	Sessions folded[session]
}

type session struct {
	agents.Display
	Idle   string
	Action action
	Grants []*grant
}

func (v *visit) agentApps(ctx context.Context) (apps []*agentApp, err error) {
	hosts, err := v.Agents.Hosts(ctx, v.session.User.ID)
	if err != nil {
		return nil, err
	}
	// Hosts with something running come first, so that they are not folded away.
	slices.SortStableFunc(hosts, func(a, b agents.HostView) int { return min(len(b.Sessions), 1) - min(len(a.Sessions), 1) })
	for _, h := range hosts {
		at := slices.IndexFunc(apps, func(a *agentApp) bool { return a.client.ID == h.ClientID })
		if at < 0 {
			c, err := v.client(ctx, h.ClientID)
			if err != nil {
				return nil, err
			}
			at, apps = len(apps), append(apps, &agentApp{App: appOf(c), client: c})
		}
		v.addHost(apps[at], h)
	}
	for _, a := range apps {
		for _, policy := range a.Policies {
			policy.VerifiedOnly = policy.VerifiedOnly && a.hasUnverified
			policy.Beside = slices.Contains(a.standing, policy.Capability)
			policy.Shared = policy.Amended && slices.ContainsFunc(a.Policies, func(p *grant) bool { return p != policy && p.Capability == policy.Capability })
		}
	}
	markShared(apps)
	return apps, nil
}

func (v *visit) addHost(a *agentApp, h agents.HostView) {
	shown := host{Name: h.Name, AttestedBy: h.AttestedBy, Added: h.CreatedAt, Stopped: h.Stopped, Standard: h.Tier() == agents.Standard, Action: v.action(h.ID)}
	a.noteStanding(h.Grants)
	a.Standard = a.Standard || shown.Standard
	verified := h.Tier() == agents.Attested
	a.hasUnverified = a.hasUnverified || !verified
	for _, g := range v.grants(a.client, shown.Standard, h.Grants) {
		if g.Source != agents.HostPolicy {
			shown.Grants, shown.Costly = append(shown.Grants, g), shown.Costly || g.Costly
			continue
		}
		g.policyKey, g.VerifiedOnly = strings.TrimPrefix(g.ID, h.ID), verified
		if at := slices.IndexFunc(a.Policies, func(p *grant) bool { return p.policyKey == g.policyKey }); at < 0 {
			a.Policies = append(a.Policies, g)
		} else if !verified {
			a.Policies[at].VerifiedOnly = false
		}
	}
	if !a.Hosts.takes(slices.ContainsFunc(h.Grants, givenByPerson) || slices.ContainsFunc(h.Sessions, hasGrant), v.hostsPage*perPage) {
		return
	}
	for _, s := range h.Sessions {
		a.noteStanding(s.Grants)
		if shown.Sessions.takes(hasGrant(s), 0) {
			shown.Sessions.add(session{s.Display, units.About(v.Now().Sub(s.LastSeenAt)), v.action(s.ID), v.grants(a.client, shown.Standard, s.Grants)})
		}
	}
	a.Hosts.add(shown)
}

func (a *agentApp) noteStanding(grants []agents.GrantView) {
	for _, g := range grants {
		if g.Source != agents.HostPolicy && g.Silent && !slices.Contains(a.standing, g.Capability) {
			a.standing = append(a.standing, g.Capability)
		}
	}
}
