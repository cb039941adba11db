package integration

import (
	"crypto/rand"
	"flag"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

var usualSize = flag.Int("usual", 0, "the size that TestTenTimesTheUsual compares with its tenfold; at 0 it runs tiny jobs and judges no cost")

// allowedGrowth is ten times, and half as much again for noise.
const allowedGrowth = 15

var oneNode = strings.NewReplacer("database {env.DATABASE}", "", "redis {env.REDIS}", "", "daily_count 5", "daily_count 1000000\ndaily_amount 100000000 USD").Replace(lastingNode)

// deployOneNode runs on SQLite, so that the database's work counts as Caddy's.
func deployOneNode(t *testing.T) *nodes {
	t.Helper()
	address := harness.NewAddress(t)
	c := &nodes{site: "http://" + address, api: harness.NewUpstream(t)}
	_, port, _ := strings.Cut(address, ":")
	c.env = harness.Env{"SITE": c.site, "PORT": port, "API": c.api.Address, "SECRET": rand.Text() + rand.Text(), "PAIRWISE": rand.Text() + rand.Text()}
	c.node[0] = &node{Caddy: harness.StartCaddy(t, c.env, oneNode), site: c.site, address: address}
	harness.Get(c.site+"/.well-known/openid-configuration").Send(t).WantStatus(t, 200).Decode(t, &c.paths)
	return c
}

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
		newSession := c.host(t)
		inTurns(n, func(int) { buySilently(t, newSession()) })
	}},
	{"ledger rows", func(t *testing.T, c *nodes, n int) {
		s := c.host(t)()
		inTurns(n, func(int) { buySilently(t, s) })
	}},
}

// host registers one for a new person, and returns a maker of its sessions.
func (c *nodes) host(t *testing.T) (newSession func() shopper) {
	key, hostKey := standin.NewKey(), standin.NewEdKey()
	login := c.authorize(t, c.signUp(t), key, "openid")().Send(t)
	host := harness.Agent{Key: key, Token: member(t, c.call(key, c.paths.Token,
		"grant_type", "urn:ietf:params:oauth:grant-type:token-exchange", "audience", c.site, "scope", "agent:host.register agent:session.register",
		"subject_token", member(t, login, "access_token"), "subject_token_type", "urn:ietf:params:oauth:token-type:access_token").Send(t), "access_token")}
	hostID := member(t, host.Post(c.site+"/agent/host/register", fmt.Sprintf(`{"name":"laptop","publicKey":%s}`, hostKey.JWK())).Send(t), "hostId")
	return func() shopper {
		s := shopper{nodes: c, key: key, sessionKey: newEdKey(), hostID: hostID, subject: jwtMember(t, member(t, login, "id_token"), 1, "sub")}
		s.sessionID = member(t, host.Post(c.site+"/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,"display":{"name":"Shopper"}}`,
			hostKey.Sign("host-attestation+jwt", standin.Claims{"iss": hostID, "sub": "agent-registration"}), s.sessionKey.jwk())).Send(t), "sessionId")
		return s
	}
}

func buySilently(t *testing.T, s shopper) {
	s.poll(member(t, s.ask(s.assertion()).Send(t), "auth_req_id")).Send(t).WantStatus(t, 200)
}

func TestTenTimesTheUsual(t *testing.T) {
	t.Parallel()
	for _, job := range growingJobs {
		t.Run(job.name, func(t *testing.T) {
			cost := func(n int) usage {
				c := deployOneNode(t)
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
