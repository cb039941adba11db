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
	name    string
	prepare func() (happen func())
}

func anyTime(happen func()) func() func() { return func() func() { return happen } }

// faults alternates the kills between the nodes. For every five, or part of five,
// it adds a reload of each node, and a crash and a failover of each server.
func (c *nodes) faults(t *testing.T, caddyfile string) (faults []fault) {
	for i := range *kills {
		n := c.node[i%2]
		faults = append(faults, fault{"kills", anyTime(func() { n.Kill(); harness.Check(t, n.start(t, caddyfile)) })})
		if i%5 == 0 {
			faults = append(faults,
				fault{"reloads", anyTime(func() { harness.Check(t, c.node[0].Reload(caddyfile)) })},
				fault{"reloads", anyTime(func() { harness.Check(t, c.node[1].Reload(caddyfile)) })},
				fault{"PostgreSQL crashes", anyTime(func() { c.postgres.Kill(); c.postgres.Start() })},
				fault{"Redis crashes", anyTime(func() { c.redis.Kill(); c.redis.Start() })},
				fault{"PostgreSQL failovers", c.failOverPostgres},
				fault{"Redis failovers", c.failOverRedis})
		}
	}
	rand.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	return faults
}

func (c *nodes) failOverPostgres() func() {
	standby := c.postgres.StartStandby()
	return func() {
		c.postgres.Kill()
		standby.Promote()
		c.postgres = standby
		for _, n := range c.node {
			n.toPostgres.Redirect(standby.Address)
		}
	}
}

func (c *nodes) failOverRedis() func() {
	replica := c.redis.StartReplica()
	return func() {
		c.redis.Kill()
		replica.Promote()
		c.redis = replica
		for _, n := range c.node {
			n.toRedis.Redirect(replica.Address)
		}
	}
}

func TestFaultsUnderLoad(t *testing.T) {
	t.Parallel()
	c, bankAddress := deployNodes(t), harness.NewAddress(t)
	caddyfile := withRefunds(lastingNode, "http://"+bankAddress)
	c.reloadBoth(t, caddyfile)
	faults, l := c.faults(t, caddyfile), newLoad(t, c)
	harness.Serve(t, bankAddress, &bank{load: l, used: map[string]time.Time{}})
	l.managers = []*harness.Visitor{c.signUpAs(t, "ann"), c.signUpAs(t, "ben")}
	for range faults {
		customer := l.newCustomer()
		l.customers, l.refunders = append(l.customers, customer), append(l.refunders, l.newRefunder(customer))
	}

	stop := l.start()
	for i, f := range faults {
		happen := f.prepare()
		before := l.count("orders answered")
		harness.Eventually(t, "orders to pass again", func() bool { return l.count("orders answered") >= before+5 })
		l.running.Go(func() { l.shop(l.customers[i]) })
		l.running.Go(func() { l.refund(l.refunders[i]) })
		time.Sleep(rand.N(400 * time.Millisecond)) // so that the fault meets any step of the customer's
		happen()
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
	t.Run("the audit notices lost state", func(t *testing.T) { wantLossesNoticed(t, l, caddyfile) })
}

// wantLossesNoticed takes from the servers what a failover to a stale replica
// could, lowers the quorum, and expects the audit to report each violation that follows.
func wantLossesNoticed(t *testing.T, l *load, caddyfile string) {
	db := harness.ConnectTo(t, l.postgres.URL())
	run := func(statements string) { harness.RunSQL(t, db, statements) }
	refunder := l.newRefunder(l.newCustomer())
	refresh := func() {
		before := l.count("credentials refreshed")
		harness.Eventually(t, "a refresh", func() bool { l.readStatements(refunder); return l.count("credentials refreshed") > before })
	}
	run(`CREATE TABLE stale_connections AS SELECT * FROM connections`)
	refresh()
	run(`DELETE FROM connections; INSERT INTO connections SELECT * FROM stale_connections`)
	refresh()

	revoked := l.newPurchase()
	run(`CREATE TABLE stale AS SELECT * FROM access_tokens`)
	l.revoke(revoked)
	l.newPurchase()
	run(`DELETE FROM access_tokens; INSERT INTO access_tokens SELECT * FROM stale; DELETE FROM spent_approvals; DELETE FROM agent_ledger`)
	for _, n := range l.node { // nothing has told their caches
		n.Kill()
		harness.Check(t, n.start(t, strings.Replace(caddyfile, "managers 2", "managers 1", 1)))
	}
	l.refund(refunder)
	reader := l.buyer(t).Get(l.site + "/orders/forgotten")
	l.reads = append(l.reads, reader)
	reader.Send(t).WantOK(t)
	l.redis.Do("EVAL", `for _, key in ipairs(redis.call('KEYS', 'pact:p:*')) do redis.call('DEL', key) end return 0`, "0")
	violations := l.audit()
	t.Log(violations)
	for _, kind := range []violation{usedTwice, proofReplayed, limitPassed, grantLost, revocationLost, quorumMissed, refreshedTwice} {
		if violations[kind] == 0 {
			t.Errorf("the audit missed: %s", kind)
		}
	}
}
