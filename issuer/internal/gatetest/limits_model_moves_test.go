package gatetest

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// press sends the dashboard's form for an action on the thing with that ID.
func (g *game) press(action, id string, fields ...string) *issuertest.Page {
	form := g.dashboard().Form("Withdraw access from Assistant", append(fields, "id", id)...)
	form.Action = g.URL + "/dashboard/" + action
	return form.Submit()
}

func (g *game) present(keep func(*player) bool) *player {
	return pick(g, where(g.players, func(p *player) bool { return !p.removed && keep(p) })...)
}

func anyone(*player) bool { return true }

func (g *game) limits(capability string) limits {
	l := limits{count: pick(g, 0, 0, 3, 8), wait: pick(g, 0, 0, 0, 0, 5)}
	if capability == "purchase" {
		l.each, l.daily = pick(g, 0, 20, 50), pick(g, 0, 60, 200)
	}
	return l
}

func (l limits) fields() (pairs []string) {
	for name, value := range map[string]int{"each": l.each, "daily": l.daily, "count": l.count, "wait": l.wait} {
		if value > 0 {
			pairs = append(pairs, name, strconv.Itoa(value))
		}
	}
	return append(pairs, "currency", "USD")
}

func (g *game) grants() string {
	p := g.present(func(p *player) bool { return len(p.agents) > 0 })
	if p == nil {
		return ""
	}
	a, period := pick(g, p.agents...), pick(g, "1d", "1d", "session")
	grant := &permission{limits: limits{count: pick(g, 2, 9)}, like: g.request("shop"), device: &p.device, holder: a.Host.ID, until: g.Now().Add(day)}
	if period == "session" {
		grant.holder, grant.until = a.SessionID, g.Now().Add(30*day)
	}
	if grant.like.price > 0 {
		grant.each, grant.daily = pick(g, 30, 60), pick(g, 70, 300)
	}
	asked := a.Ask(append(grant.like.form(), "max_age", "31536000")...) // which no permission covers
	if asked.Status == http.StatusTooManyRequests {
		return ""
	}
	// Nor is one offered for such a request, so from here on it poses as one that a limit kept back.
	g.Exec(`UPDATE backchannel_requests SET record = REPLACE(record, '"signed_in_since"', '"unused"') WHERE id = $1`, asked.AuthReqID())
	form := g.page(asked.AuthReqID()).Submit("decision=approve").Form("Review", append(grant.fields(), "period", period)...)
	g.alice.Open(form.Action+"?"+form.Encode()).Expect(http.StatusOK, "only at shop").Submit("Allow").Expect(http.StatusOK, "equests like this")
	grant.id, g.standing = g.newID("agent_grants"), append(g.standing, grant)
	g.Advance(time.Millisecond) // grants are tried in the order of their making
	return fmt.Sprint(grant.like, grant.limits, period)
}

// permission picks one that is in force, and returns its ID on the dashboard.
func (g *game) permission() (p *permission, capability, id string) {
	if p := pick(g, where(g.standing, g.inForce)...); p != nil && g.IntN(2) == 0 {
		return p, p.like.capability(), p.id
	}
	capability = pick(g, "purchase", "look_up")
	if len(g.policies[capability]) == 0 || g.amended[capability].revoked {
		return nil, "", ""
	}
	return g.amended[capability], capability, g.present(anyone).host + "." + capability + ".0"
}

func (g *game) tightens() string {
	p, capability, id := g.permission()
	tighter := g.limits(capability)
	if p == nil || !strings.Contains(g.press("narrow", id, tighter.fields()...).Text(), "The tighter limits are in force") {
		return ""
	}
	p.limits = p.and(tighter)
	p.reductions++
	return fmt.Sprint(capability, p.like, tighter)
}

func (g *game) revokes() string {
	p, capability, id := g.permission()
	if p == nil {
		return ""
	}
	g.press("revoke", id).Expect(http.StatusOK, "That permission is not in force")
	p.revoked = true
	p.reductions++
	for _, grant := range g.standing { // "Revoking this ends that too."
		grant.revoked = grant.revoked || p.device == nil && grant.like.capability() == capability
	}
	return fmt.Sprint(capability, p.like)
}

func (g *game) restores() string {
	capability := pick(g, "purchase", "look_up")
	p := g.amended[capability]
	if len(g.policies[capability]) == 0 || !p.revoked && p.limits == (limits{}) {
		return ""
	}
	g.dashboard().Follow("Restore "+map[string]string{"purchase": buy, "look_up": lookUp}[capability]).Submit("Allow").Expect(http.StatusOK, "back as it was")
	p.revoked, p.limits = false, limits{}
	return capability
}

func (g *game) stops() string {
	p := g.present(anyone)
	session, err := database.Column[string](g.DB.QueryRow(g.T.Context(), `SELECT id FROM agent_sessions WHERE host_id = $1 LIMIT 1`, p.host))
	must(g.T, err)
	g.press("stop", session).Expect(http.StatusOK, "Nothing is approved automatically there until you resume it")
	p.stopped = true
	p.stops++
	for _, a := range p.agents {
		a.Ask().Refused(http.StatusBadRequest, "invalid_grant", "")
		for _, grant := range g.standing {
			grant.revoked = grant.revoked || grant.holder == a.SessionID
		}
	}
	p.agents = nil
	return p.host
}

func (g *game) resumes() string {
	p := g.present(func(p *player) bool { return p.stopped })
	if p == nil {
		return ""
	}
	g.press("resume", p.host).Expect(http.StatusOK, "The stop is lifted")
	p.stopped = false
	return p.host
}

func (g *game) removes() string {
	p := g.present(anyone)
	g.press("remove", p.host).Expect(http.StatusOK, "The device is removed, with its agents")
	p.removed = true
	for _, a := range p.agents {
		a.Ask().Refused(http.StatusBadRequest, "invalid_grant", "")
	}
	g.logIn(p.real != nil)
	return p.host
}

func (g *game) withdraws() string {
	g.dashboard().Submit("Withdraw access from Assistant").Expect(http.StatusOK, "access has ended")
	for _, p := range g.players {
		p.removed = true
	}
	g.logIn(false)
	g.logIn(true)
	return "from the app"
}

func (g *game) signsOut() string {
	g.alice.SignOut()
	g.signedOut = true
	g.signOuts++
	return "alice"
}

func (g *game) signsIn() string {
	if !g.signedOut {
		return ""
	}
	g.alice, g.signedOut = g.SignIn("alice"), false
	return "alice"
}

func (g *game) reloads() string {
	var configured []issuer.HostPolicy
	before := g.policies
	g.policies = map[string][]limits{}
	for _, capability := range []string{"purchase", "look_up"} {
		if g.policies[capability] = before[capability]; before == nil || g.IntN(3) > 0 {
			g.policies[capability] = []limits{g.limits(capability), g.limits(capability)}[:pick(g, 0, 1, 1, 1, 1, 1, 2, 2, 2)]
		}
		for _, l := range g.policies[capability] {
			p := issuer.HostPolicy{Capability: capability, DailyCount: l.count, Cooldown: issuer.Duration(time.Duration(l.wait) * time.Minute)}
			if l.daily > 0 {
				p.DailyAmount = fmt.Sprint(l.daily, " USD")
			}
			if l.each > 0 {
				p.Constraints = []claims.Constraint{{Field: "amount.value", Operator: "max", Value: []byte(strconv.Itoa(l.each))}}
			}
			configured = append(configured, p)
		}
	}
	g.reload(policies(configured...))
	return fmt.Sprint(g.policies)
}

func (g *game) waits() string {
	d := pick(g, time.Minute, 5*time.Minute, 5*time.Minute, 11*time.Minute, day-2*time.Minute, day)
	g.Advance(d)
	return d.String()
}
