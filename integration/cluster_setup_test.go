package integration

import (
	"crypto/rand"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const clusterNode = `{
	pact {
		database {env.DATABASE}
		redis {env.REDIS}
		issuer {$SITE} {
			secret {env.SECRET}
			pairwise_secret {env.PAIRWISE}
			resource shop {
				uri {$SITE}/orders
				scopes orders:read purchase
			}
			client assistant {
				agent
				secret {env.SECRET}
				redirect_uris http://127.0.0.1/callback
				grant_types client_credentials authorization_code ciba token_exchange
				scopes openid orders:read purchase identity.name
				authorization_details_types purchase
			}
			capability purchase {
				approval none
				fallback session
			}
			host_policy purchase {
				daily_count 5
			}
		}
	}
}
http://:{$PORT} {
	pact_issuer
	pact_gate {
		issuer {$SITE}
		audience shop
		allow GET /orders/:id` + purchaseRule + `
	}` + proxyToAPI + `
}`

// nodes are two Caddys behind a balancer, each with issuer and gate. They reach
// their servers over links of their own.
type nodes struct {
	site     string
	node     [2]*node
	balancer *harness.Balancer
	postgres *harness.Postgres
	redis    *harness.Redis
	api      *harness.Upstream
	env      harness.Env
	paths    struct {
		endpoints
		Push        string `json:"pushed_authorization_request_endpoint"`
		Authorize   string `json:"authorization_endpoint"`
		Backchannel string `json:"backchannel_authentication_endpoint"`
		Userinfo    string `json:"userinfo_endpoint"`
		Keys        string `json:"jwks_uri"`
	}
}

type node struct {
	*harness.Caddy
	site, address       string
	toPostgres, toRedis *harness.Link
}

func newNodes(t *testing.T, site string) *nodes {
	t.Helper()
	api := harness.NewUpstream(t)
	return &nodes{site: site, api: api, env: harness.Env{"SITE": site, "API": api.Address, "SECRET": rand.Text() + rand.Text(), "PAIRWISE": rand.Text() + rand.Text()}}
}

// prepareCluster starts the servers and the balancer, and no node.
func prepareCluster(t *testing.T, redisArgs ...string) *nodes {
	t.Helper()
	balancer := harness.NewBalancer(t)
	c := newNodes(t, balancer.Origin)
	c.balancer, c.postgres, c.redis = balancer, harness.StartPostgres(t), harness.StartRedis(t, redisArgs...)
	return c
}

// deployNodes starts both nodes at the same moment, on an empty database.
func deployNodes(t *testing.T, redisArgs ...string) *nodes {
	t.Helper()
	c := prepareCluster(t, redisArgs...)
	c.node = [2]*node{c.newNode(t, nil), c.newNode(t, nil)}
	for _, err := range together(2, func(i int) error { return c.node[i].start(t, clusterNode) }) {
		harness.Check(t, err)
	}
	c.useBoth()
	c.discover(t)
	return c
}

// onSQLite leaves a node nothing but its data directory.
var onSQLite = strings.NewReplacer("database {env.DATABASE}", "", "redis {env.REDIS}", "").Replace

var sqliteNode = onSQLite(clusterNode)

// prepareAlone sets up one node with no balancer, which has not started. It stands for both.
func prepareAlone(t *testing.T, env harness.Env) (*nodes, *node) {
	t.Helper()
	n := &node{address: harness.NewAddress(t)}
	n.site = "http://" + n.address
	c := newNodes(t, n.site)
	c.node, c.env["PORT"] = [2]*node{n, n}, fmt.Sprint(portOf(n.address))
	maps.Copy(c.env, env)
	n.Caddy = harness.NewCaddy(t, c.env)
	return c, n
}

func (c *nodes) startAlone(t *testing.T, caddyfile string) {
	t.Helper()
	harness.Check(t, c.node[0].start(t, caddyfile))
	c.discover(t)
}

func (c *nodes) discover(t *testing.T) {
	t.Helper()
	harness.Get(c.site+"/.well-known/openid-configuration").Send(t).WantStatus(t, 200).Decode(t, &c.paths)
}

func (c *nodes) newNode(t *testing.T, changes harness.Env) *node {
	t.Helper()
	n := &node{site: c.site, address: harness.NewAddress(t), toPostgres: harness.NewLink(t, c.postgres.Address), toRedis: harness.NewLink(t, c.redis.Address)}
	env := maps.Clone(c.env)
	_, env["PORT"], _ = strings.Cut(n.address, ":")
	env["DATABASE"] = c.postgres.URLVia(n.toPostgres.Address)
	env["REDIS"] = c.redis.URLVia(n.toRedis.Address)
	maps.Copy(env, changes)
	n.Caddy = harness.NewCaddy(t, env)
	return n
}

func (c *nodes) reloadBoth(t *testing.T, caddyfile string) {
	t.Helper()
	for _, n := range c.node {
		harness.Check(t, n.Reload(caddyfile))
	}
}

func (c *nodes) useBoth() { c.balancer.Use(c.node[0].address, c.node[1].address) }

// useOnly sends everything to one node for the rest of the test.
func (c *nodes) useOnly(t *testing.T, n *node) {
	c.balancer.Use(n.address)
	t.Cleanup(c.useBoth)
}

func (n *node) start(t *testing.T, caddyfile string) error {
	return n.Start(t.Context(), n.WriteFile("Caddyfile", harness.Confine(caddyfile)))
}

func (n *node) pact(t *testing.T, args ...string) {
	t.Helper()
	if output, err := n.Run(append([]string{"pact"}, args...)...); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
}

func (n *node) wantNoStart(t *testing.T, caddyfile, reason string) {
	t.Helper()
	if err := n.start(t, caddyfile); err == nil || !strings.Contains(err.Error(), reason) {
		t.Fatalf("got %v, want %q", err, reason)
	}
}

// send plays a balancer that has picked this node.
func (n *node) send(t *testing.T, r harness.Request) harness.Response {
	t.Helper()
	return r.To("http://"+n.address+strings.TrimPrefix(r.URL, n.site)).With("Host", strings.TrimPrefix(n.site, "http://")).Send(t)
}

func (n *node) admin(t *testing.T, method, path, body string) string {
	t.Helper()
	answer, err := n.Admin(t.Context(), method, "/pact"+path, "application/json", body)
	harness.Check(t, err)
	return answer
}

// call is the client's request to the issuer, with names and values in turn.
func (c *nodes) call(key *standin.Key, endpoint string, pairs ...string) harness.Request {
	return harness.Agent{Key: key}.Sign(harness.PostForm(endpoint, pairs...)).WithBasic("assistant", c.env["SECRET"])
}

func (c *nodes) grantRequest(key *standin.Key) harness.Request {
	return c.call(key, c.paths.Token, "grant_type", "client_credentials", "audience", "shop", "scope", "orders:read purchase", "authorization_details", widgetPurchase)
}

// buyer has an unspent approval for widgetOrder.
func (c *nodes) buyer(t *testing.T) harness.Agent {
	t.Helper()
	key := standin.NewKey()
	return harness.Agent{Key: key, Token: member(t, c.grantRequest(key).Send(t), "access_token")}
}
