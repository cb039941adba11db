package gatetest

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
)

var seeds = flag.Uint64("seeds", 4, "how many random sequences to hold against the model")

// TestNothingPassesThatTheDashboardForbids has alice, the operator and the clock act at random.
// After each move the agents try their luck at real gates, and the model judges what passes.
func TestNothingPassesThatTheDashboardForbids(t *testing.T) {
	tallies := make([]map[string]int, *seeds)
	t.Run("seed", func(t *testing.T) {
		for seed := range *seeds {
			if seed > 0 && testing.Short() {
				break
			}
			tallies[seed] = map[string]int{}
			t.Run(fmt.Sprint(seed), func(t *testing.T) { newGame(t, seed, tallies[seed]).play(40) })
		}
	})
	if t.Failed() || slices.ContainsFunc(tallies, func(tally map[string]int) bool { return len(tally) == 0 }) {
		return // -short or -run has picked one sequence
	}
	sum := map[string]int{}
	for _, tally := range tallies {
		for what, n := range tally {
			sum[what] += n
		}
	}
	t.Log(sum)
	for _, what := range []string{"refused", "passed as purchase", "passed as look_up", "passed by a standing grant", "passed for the real agent"} {
		if sum[what] < 5 {
			t.Errorf("only %d requests were %s", sum[what], what)
		}
	}
	for _, move := range moves {
		if sum[move.name] == 0 {
			t.Errorf("no sequence has the move %q", move.name)
		}
	}
}

type game struct {
	*limitsWorld
	*rand.Rand
	model
	players []*player
	known   []string // the IDs of hosts and standing grants
	tally   map[string]int
	story   []string
}

func newGame(t *testing.T, seed uint64, tally map[string]int) *game {
	const year = issuer.Duration(365 * day)
	g := &game{Rand: rand.New(rand.NewPCG(seed, 13)), tally: tally}
	g.limitsWorld = startLimits(t, embedded, func(cfg *issuer.Config) {
		cfg.SessionIdle, cfg.SessionMax, cfg.SignInLifetime = year, year, year
		cfg.Clients[0].Scopes = append(cfg.Clients[0].Scopes, "offline_access")
	})
	g.model = model{now: g.Now, amended: map[string]*permission{"purchase": {}, "look_up": {}}}
	g.newID("agent_hosts") // that of the fixture's agent, which sits idle
	g.reloads()
	g.logIn(false)
	g.logIn(true)
	return g
}

// moves return what they did, or "" if there was nothing to do it to.
var moves = []struct {
	name   string
	weight int
	make   func(*game) string
}{
	{"grant", 4, (*game).grants}, {"tighten", 6, (*game).tightens}, {"revoke", 3, (*game).revokes}, {"restore", 8, (*game).restores},
	{"stop", 2, (*game).stops}, {"resume", 12, (*game).resumes}, {"remove", 1, (*game).removes}, {"withdraw", 1, (*game).withdraws},
	{"sign out", 1, (*game).signsOut}, {"sign in", 8, (*game).signsIn}, {"reload", 3, (*game).reloads}, {"wait", 4, (*game).waits},
}

func (g *game) play(rounds int) {
	var weighted []int
	for i, move := range moves {
		weighted = append(weighted, slices.Repeat([]int{i}, move.weight)...)
	}
	for len(g.story) < rounds {
		move := moves[pick(g, weighted...)]
		if g.signedOut && !slices.Contains([]string{"sign in", "reload", "wait"}, move.name) {
			continue
		}
		did := move.make(g)
		if did == "" {
			continue
		}
		g.story = append(g.story, g.Now().Format("15:04 ")+move.name+" "+did)
		g.tally[move.name]++
		for _, p := range g.players {
			g.tries(p)
		}
		g.players = where(g.players, func(p *player) bool { return !p.removed || g.IntN(2) == 0 }) // they give up in time
		if !g.signedOut && g.IntN(2) == 0 {
			g.dashboard(g.meters()...)
		}
	}
}

func (g *game) tries(p *player) {
	if p.real != nil {
		g.realAgentTries(p, g.request("shop"))
		return
	}
	g.replays(p)
	g.hoarderAsks(p, g.request(pick(g, "shop", "shop", "shop", "bank")))
	if grant := pick(g, g.standing[max(0, len(g.standing)-2):]...); grant != nil && grant.device == &p.device {
		g.hoarderAsks(p, grant.like)
	}
}

func (g *game) request(api string) request {
	if g.IntN(2) == 0 {
		return request{api: api}
	}
	return request{api, pick(g, "Widget", "Widget", "Widget", "Gift card"), pick(g, 5, 10, 20, 30, 60)}
}

func (g *game) agree(what string, happened, allowed bool) {
	if g.T.Helper(); happened != allowed {
		g.T.Fatalf("%s passed: %t, but the model says %t, after\n%s", what, happened, allowed, strings.Join(g.story, "\n"))
	}
}

func pick[T any](g *game, from ...T) (one T) {
	if len(from) > 0 {
		one = from[g.IntN(len(from))]
	}
	return one
}

func where[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(one T) bool { return !keep(one) })
}

// newID returns that of the row which a table has just got.
func (g *game) newID(table string) string {
	ids, err := database.All(g.T.Context(), g.DB, database.Column[string], `SELECT id FROM `+table)
	must(g.T, err)
	ids = where(ids, func(id string) bool { return !slices.Contains(g.known, id) })
	if len(ids) != 1 {
		g.T.Fatalf("%s has %d new rows", table, len(ids))
	}
	g.known = append(g.known, ids[0])
	return ids[0]
}
