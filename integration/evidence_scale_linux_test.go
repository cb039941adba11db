package integration

import (
	"flag"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

var usualSize = flag.Int("usual", 0, "the size that TestTenTimesTheUsual compares with its tenfold; at 0 it runs tiny jobs and judges no cost")

// allowedGrowth is ten times, and half as much again for noise.
const allowedGrowth = 15

// oneNode runs on SQLite, so that the database's work counts as Caddy's.
var oneNode = strings.Replace(onSQLite(lastingNode), "daily_count 5", "daily_count 1000000\ndaily_amount 100000000 USD", 1)

var growingJobs = []struct {
	name string
	run  func(t *testing.T, c *nodes, n int)
}{
	{"tokens", func(t *testing.T, c *nodes, n int) {
		inTurns(n, func(int) { c.buyer(t).Post(c.site+"/orders", widgetOrder).Send(t).WantOK(t) })
	}},
	{"rules", func(t *testing.T, c *nodes, n int) {
		var rules strings.Builder
		for i := range n {
			fmt.Fprintf(&rules, "allow GET /kind%d/:id {\nscope orders:read\n}\n", i)
		}
		caddyfile := harness.Confine(strings.Replace(oneNode, "allow GET", rules.String()+"allow GET", 1))
		_, err := c.node[0].Admin(t.Context(), http.MethodPost, "/load", "text/caddyfile", caddyfile) // which has the server adapt it
		harness.Check(t, err)
		c.node[0].AwaitOldListeners()
		agent := c.buyer(t)
		inTurns(n, func(i int) { agent.Get(fmt.Sprintf("%s/kind%d/7", c.site, i)).Send(t).WantOK(t) })
	}},
	{"agent sessions", func(t *testing.T, c *nodes, n int) {
		newSession := c.host(t, c.signUp(t))
		inTurns(n, func(int) { newSession().buySilently(t) })
	}},
	{"ledger rows", func(t *testing.T, c *nodes, n int) {
		s := c.shopper(t, c.signUp(t))
		inTurns(n, func(int) { s.buySilently(t) })
	}},
}

func TestTenTimesTheUsual(t *testing.T) {
	t.Parallel()
	for _, job := range growingJobs {
		t.Run(job.name, func(t *testing.T) {
			cost := func(n int) usage {
				c, _ := prepareAlone(t, nil)
				c.startAlone(t, oneNode)
				defer c.node[0].Kill()
				before := usageOf(t, c.node[0].Caddy)
				job.run(t, c, n)
				after := usageOf(t, c.node[0].Caddy)
				used := usage{after.cpu - before.cpu, after.liveHeap - before.liveHeap, after.peakResident}
				t.Logf("%6d: %.2f s of CPU, %.1f MiB more live heap, %.0f MiB resident at the peak", n, used.cpu, used.liveHeap, used.peakResident)
				return used
			}
			if *usualSize == 0 {
				cost(10)
				return
			}
			usual, tenfold := cost(*usualSize), cost(10**usualSize)
			if tenfold.cpu > allowedGrowth*usual.cpu || tenfold.liveHeap > allowedGrowth*max(usual.liveHeap, 0.5) {
				t.Errorf("ten times the job cost over %d times as much", allowedGrowth)
			}
		})
	}
}
