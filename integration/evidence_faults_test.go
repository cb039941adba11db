package integration

import (
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

var kills = flag.Int("kills", 3, "how many times TestFaultsUnderLoad kills a node")

// No token may expire before the audit, however slow the machine.
var lastingNode = strings.Replace(clusterNode, "resource shop {", "token_lifetime 1h\nsession_idle 1h\nresource shop {", 1)

type fault struct {
	name   string
	happen func()
}

// faults alternates the kills between the nodes. For every five, or part of five,
// it adds a reload of each node and a crash of each server.
func (c *nodes) faults(t *testing.T) (faults []fault) {
	for i := range *kills {
		n := c.node[i%2]
		faults = append(faults, fault{"kills", func() { n.Kill(); harness.Check(t, n.start(t, lastingNode)) }})
		if i%5 == 0 {
			faults = append(faults,
				fault{"reloads", func() { harness.Check(t, c.node[0].Reload(lastingNode)) }},
				fault{"reloads", func() { harness.Check(t, c.node[1].Reload(lastingNode)) }},
				fault{"PostgreSQL crashes", func() { c.postgres.Kill(); c.postgres.Start() }},
				fault{"Redis crashes", func() { c.redis.Kill(); c.redis.Start() }})
		}
	}
	rand.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	return faults
}

func TestFaultsUnderLoad(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	for _, n := range c.node {
		harness.Check(t, n.Reload(lastingNode))
	}
	faults, l := c.faults(t), newLoad(t, c)
	for range faults {
		l.customers = append(l.customers, l.newCustomer())
	}

	stop := l.start()
	for i, f := range faults {
		before := l.count("orders answered")
		harness.Eventually(t, "orders to pass again", func() bool { return l.count("orders answered") >= before+5 })
		l.running.Go(func() { l.shop(l.customers[i]) })
		time.Sleep(rand.N(400 * time.Millisecond)) // so that the fault meets any step of the customer's
		f.happen()
		l.note(f.name)
	}
	stop()

	violations := l.audit()
	for _, name := range slices.Sorted(maps.Keys(l.counts)) {
		t.Logf("%7d %s", l.counts[name], name)
	}
	if len(violations) > 0 {
		t.Fatalf("violations: %v", violations)
	}
	t.Run("the audit notices lost state", func(t *testing.T) { wantLossesNoticed(t, l) })
}

// wantLossesNoticed takes from the servers what a failover to a stale replica
// could, and expects the audit to report every kind of violation.
func wantLossesNoticed(t *testing.T, l *load) {
	db := harness.ConnectTo(t, l.postgres.URL())
	run := func(statements string) { harness.RunSQL(t, db, statements) }
	revoked := l.newPurchase()
	run(`CREATE TABLE stale AS SELECT * FROM access_tokens`)
	l.revoke(revoked)
	l.newPurchase()
	run(`DELETE FROM access_tokens; INSERT INTO access_tokens SELECT * FROM stale; DELETE FROM spent_approvals; DELETE FROM agent_ledger`)
	for _, n := range l.node { // nothing has told their caches
		n.Kill()
		harness.Check(t, n.start(t, lastingNode))
	}
	reader := l.buyer(t).Get(l.site + "/orders/forgotten")
	l.reads = append(l.reads, reader)
	reader.Send(t).WantOK(t)
	l.redis.Do("EVAL", `for _, key in ipairs(redis.call('KEYS', 'pact:p:*')) do redis.call('DEL', key) end return 0`, "0")
	violations := l.audit()
	t.Log(violations)
	for _, kind := range []violation{usedTwice, proofReplayed, limitPassed, grantLost, revocationLost} {
		if violations[kind] == 0 {
			t.Errorf("the audit missed: %s", kind)
		}
	}
}
