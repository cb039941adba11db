package gatetest

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// player is an agent on a device: the real one, or else a hoarder, which lays approvals in store,
// replays every token, and makes new hosts and sessions to get around what it is told.
type player struct {
	device
	// host is the one whose buttons alice presses.
	host    string
	real    *running
	client  issuertest.Client
	refresh string
	agents  []issuertest.Agent
	hoard   []*holding
}

// holding is a silent approval with the tokens that have come of it.
type holding struct {
	*ticket
	id, first string
	byAPI     map[string]string
}

func (g *game) logIn(genuine bool) {
	p := new(player)
	g.players = append(g.players, p)
	if genuine {
		p.real = new(g.run())
		g.realAgentTries(p, request{api: "shop"})
		p.host = g.newID("agent_hosts")
	} else {
		p.client = g.Client("assistant", "")
		p.refresh = p.client.Login(g.alice, "scope", "openid offline_access").RefreshToken
		g.register(p)
	}
}

// register gives a hoarder another session, on a new host or its last, if its login still serves.
func (g *game) register(p *player) {
	refreshed := p.client.Token("refresh_token", "refresh_token", p.refresh)
	if g.agree("a refresh of the login", refreshed.Status == http.StatusOK, !p.removed); p.removed {
		return
	}
	login := refreshed.Tokens()
	p.refresh = login.RefreshToken
	bootstrap := p.exchange(login.AccessToken, g.URL, "scope", strings.Join(policy.BootstrapScopes, " ")).AccessToken
	var host issuertest.Host
	if len(p.agents) == 0 || g.IntN(2) == 0 {
		host = p.client.NewHost(bootstrap)
		p.host = cmp.Or(p.host, g.newID("agent_hosts"))
	} else {
		host = p.agents[len(p.agents)-1].Host
		host.Bootstrap = bootstrap
	}
	p.agents = append(p.agents, host.NewAgent("[]"))
}

// exchange returns no token if it is refused.
func (p *player) exchange(token, audience string, pairs ...string) tokens.Response {
	answer := p.client.Exchange(token, append(pairs, "audience", audience)...)
	if answer.Status != http.StatusOK {
		return tokens.Response{}
	}
	return answer.Tokens()
}

func (r request) form() []string {
	if r.price == 0 {
		return []string{"audience", r.api, "scope", "openid orders:read"}
	}
	details := strings.Replace(issuertest.Purchase(strconv.Itoa(r.price)), "Widget", r.item, 1)
	return []string{"audience", r.api, "scope", "openid purchase", "authorization_details", details}
}

func (g *game) httpRequest(r request, api string) *http.Request {
	url := map[string]string{"shop": g.shop.URL, "bank": g.bank.URL}[api] + "/orders"
	if r.price == 0 {
		return g.NewRequest(http.MethodGet, url, "", "")
	}
	return g.NewRequest(http.MethodPost, url, "application/json", fmt.Sprintf(`{"merchant":"Acme","item":%q,"currency":"USD","total":"%d"}`, r.item, r.price))
}

// approvesSilently reports whether the issuer approved anything while ask ran. Alice decides nothing meanwhile.
func (g *game) approvesSilently(ask func()) bool {
	const silent = `agent_ledger WHERE record LIKE '%"outcome":"silent"%'`
	before := g.Rows(silent)
	ask()
	return g.Rows(silent) > before
}

// realAgentTries lets the real agent choose between a token that it has kept and a new one.
func (g *game) realAgentTries(p *player, r request) {
	var passed bool
	if g.approvesSilently(func() { passed = p.real.passes(g.httpRequest(r, r.api)) }) {
		t := g.approve(r, &p.device)
		g.agree(fmt.Sprint("the real agent's asking for ", r), true, t != nil && g.issue(t))
		g.agree("its request with the new token", passed, true)
		p.hoard = append(p.hoard, &holding{ticket: t})
	}
	if !passed {
		g.tally["refused"]++
		return
	}
	at := slices.IndexFunc(p.hoard, func(h *holding) bool { return h.price == r.price && g.passes(h.ticket, r.api) })
	g.agree(fmt.Sprint("the real agent's ", r), true, at >= 0)
	p.hoard[at].used = true
	g.tally["passed for the real agent"]++
}

func (g *game) hoarderAsks(p *player, r request) {
	if len(p.agents) == 0 || g.IntN(6) == 0 {
		g.register(p)
	}
	if len(p.agents) == 0 {
		return
	}
	a := pick(g, p.agents...)
	var answer *issuertest.Response
	silent := g.approvesSilently(func() { answer = a.Ask(r.form()...) })
	t := g.approve(r, &p.device, a.Host.ID, a.SessionID)
	if g.agree(fmt.Sprint("asking for ", r), silent, t != nil); !silent {
		g.tally["refused"]++
		return
	}
	h := &holding{ticket: t, id: answer.AuthReqID(), byAPI: map[string]string{}}
	p.hoard = append(p.hoard, h)
	switch g.IntN(4) {
	case 0: // the approval is laid in store
	case 1:
		g.redeems(p, h)
	default:
		g.redeems(p, h)
		g.agree(fmt.Sprint("the first use of ", r), g.uses(p, h, r.api), true)
	}
}

func (g *game) redeems(p *player, h *holding) {
	if answer := p.client.Poll(h.id); answer.Status == http.StatusOK {
		g.agree(fmt.Sprint("the token for ", h.request), true, g.issue(h.ticket))
		h.first = answer.Tokens().AccessToken
	}
}

func (g *game) uses(p *player, h *holding, api string) bool {
	if h.byAPI[api] == "" || g.IntN(3) == 0 {
		if fresh := p.exchange(h.first, api).AccessToken; fresh != "" {
			h.byAPI[api] = fresh
		}
	}
	if h.byAPI[api] == "" || p.client.Call(g.httpRequest(h.request, api), h.byAPI[api]).Status != http.StatusOK {
		g.tally["refused"]++
		return false
	}
	g.agree(fmt.Sprintf("%v of %s at %s", h.request, h.at.Format("15:04"), api), true, g.passes(h.ticket, api))
	h.used = true
	g.tally["passed as "+h.capability()]++
	if h.position < 0 {
		g.tally["passed by a standing grant"]++
	}
	return true
}

// replays tries what a hoarder got last.
func (g *game) replays(p *player) {
	for _, h := range p.hoard[max(0, len(p.hoard)-3):] {
		if g.Now().Sub(h.at) > 3*tokenLifetime {
			continue
		}
		if h.first == "" {
			g.redeems(p, h)
		}
		if h.first != "" {
			g.uses(p, h, pick(g, h.api, h.api, "shop", "bank"))
		}
	}
}
