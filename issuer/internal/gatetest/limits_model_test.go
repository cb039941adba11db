package gatetest

import (
	"fmt"
	"slices"
	"time"
)

// This file is what the pages promise, written without any of the issuer's code.

const (
	day           = 24 * time.Hour
	tokenLifetime = 10 * time.Minute
)

// limits are the four fields of "Tighten limits", in dollars and minutes. Zero is no limit.
type limits struct{ each, daily, count, wait int }

func (l limits) and(m limits) limits {
	least := func(a, b int) int {
		if a == 0 || b == 0 {
			return a + b
		}
		return min(a, b)
	}
	return limits{least(l.each, m.each), least(l.daily, m.daily), least(l.count, m.count), max(l.wait, m.wait)}
}

// left is what the meters show: "Limits count over any 24 hours."
func (l limits) left(uses []*ticket, now time.Time) (dollars, requests int) {
	dollars, requests = l.daily, l.count
	for _, u := range uses {
		if now.Sub(u.at) < day {
			dollars, requests = dollars-u.price, requests-1
		}
	}
	return dollars, requests
}

// keep reports whether uses, of which t is one, stay within the limits.
func (l limits) keep(t *ticket, uses []*ticket, now time.Time) bool {
	dollars, requests := l.left(uses, now)
	before := uses[:slices.Index(uses, t)]
	tooSoon := len(before) > 0 && t.at.Sub(before[len(before)-1].at) < time.Duration(l.wait)*time.Minute
	return !tooSoon && (l.each == 0 || t.price <= l.each) && (l.daily == 0 || dollars >= 0) && (l.count == 0 || requests >= 0)
}

// request is a purchase, or a look-up if it has no price.
type request struct {
	api, item string
	price     int
}

func (r request) capability() string {
	if r.price == 0 {
		return "look_up"
	}
	return "purchase"
}

// permission is what the person has made of a capability's policies, or one standing grant.
type permission struct {
	limits
	revoked bool
	// reductions counts the times that it was revoked or tightened.
	reductions int
	uses       []*ticket

	// The rest is a standing grant's. It holds on one host, or for one session.
	id, holder string
	like       request
	device     *device
	until      time.Time
}

// device is all that comes of one login.
type device struct {
	stopped, removed bool
	stops            int
}

// ticket is one silent approval.
type ticket struct {
	request
	device *device
	at     time.Time
	under  *permission
	// position is its policy's place in the list, or -1 under a standing grant.
	position        int
	stops, signOuts int

	// These are as they were when its token was issued.
	issued     time.Time
	policy     limits
	reductions int
	once, used bool
}

type model struct {
	now       func() time.Time
	signedOut bool
	signOuts  int
	policies  map[string][]limits
	amended   map[string]*permission
	standing  []*permission
}

func (m *model) inForce(p *permission) bool {
	return !p.revoked && (p.device == nil || !p.device.removed && m.now().Before(p.until))
}

func (t *ticket) ofItsPolicy() []*ticket {
	return slices.DeleteFunc(slices.Clone(t.under.uses), func(u *ticket) bool { return u.position != t.position })
}

// running reports whether nothing has ended all that t's agent had.
func (m *model) running(t *ticket) bool {
	return !m.signedOut && !t.device.stopped && !t.device.removed && t.stops == t.device.stops && t.signOuts == m.signOuts
}

// covered judges t, which has been counted, by the limits of the moment.
func (m *model) covered(t *ticket) bool {
	if !m.running(t) || !m.inForce(t.under) || !t.under.keep(t, t.under.uses, m.now()) {
		return false
	}
	policies := m.policies[t.capability()]
	return t.position < 0 || t.position < len(policies) && policies[t.position].keep(t, t.ofItsPolicy(), m.now())
}

// approve counts a request under the first permission that covers it, or returns nil if the person must be asked.
func (m *model) approve(r request, d *device, holders ...string) *ticket {
	t := &ticket{request: r, device: d, at: m.now(), stops: d.stops, signOuts: m.signOuts}
	fits := func(p *permission, position int) bool {
		t.under, t.position, p.uses = p, position, append(p.uses, t)
		if m.covered(t) {
			return true
		}
		p.uses = p.uses[:len(p.uses)-1]
		return false
	}
	for position := range m.policies[r.capability()] {
		if fits(m.amended[r.capability()], position) {
			return t
		}
	}
	for _, p := range m.standing {
		if slices.Contains(holders, p.holder) && p.like.item == r.item && p.like.api == r.api && fits(p, -1) {
			return t
		}
	}
	return nil
}

// issue reports whether t may get its token.
func (m *model) issue(t *ticket) bool {
	if !m.covered(t) {
		return false
	}
	if t.position >= 0 {
		t.policy = m.policies[t.capability()][t.position]
	}
	all := t.policy.and(t.under.limits)
	t.issued, t.reductions, t.once = m.now(), t.under.reductions, t.price > 0 || all.count > 0 || all.wait > 0
	return true
}

// passes reports whether a request with a token of t's may reach an API.
func (m *model) passes(t *ticket, api string) bool {
	switch {
	case !m.running(t), !m.inForce(t.under), t.reductions != t.under.reductions:
		return false
	case t.once && t.used, m.now().Sub(t.issued) >= tokenLifetime:
		return false
	case t.position < 0:
		return api == t.under.like.api
	}
	return slices.Contains(m.policies[t.capability()], t.policy)
}

// meters are those that the dashboard must show for the policies.
func (m *model) meters() (phrases []string) {
	for capability, policies := range m.policies {
		own := m.amended[capability]
		for position, policy := range policies {
			all := policy.and(own.limits)
			dollars, requests := all.left((&ticket{under: own, position: position}).ofItsPolicy(), m.now())
			sharedDollars, sharedRequests := own.left(own.uses, m.now())
			if own.daily > 0 {
				dollars = min(dollars, sharedDollars)
			}
			if own.count > 0 {
				requests = min(requests, sharedRequests)
			}
			if all.daily > 0 && !own.revoked {
				phrases = append(phrases, fmt.Sprintf(" %d.00 of %d.00 USD left", max(dollars, 0), all.daily))
			}
			if all.count > 0 && !own.revoked {
				phrases = append(phrases, fmt.Sprintf(" %d of %d request", max(requests, 0), all.count))
			}
		}
	}
	return phrases
}
