package integration

import (
	"bytes"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
	"github.com/caddy-pact/caddy-pact/internal/rate"
	"github.com/caddy-pact/caddy-pact/internal/store/cluster"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
)

// wantUnready expects a node not to start, or else not to be ready, and to say why.
func wantUnready(t *testing.T, db *database.DB, url, cause string) {
	t.Helper()
	node, err := cluster.Join(t.Context(), cluster.Config{RedisURL: url, DB: db})
	if err == nil {
		defer node.Close()
		err = node.Ping(t.Context())
	}
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want %q", err, cause)
	}
}

func TestRedisInClusterModeIsNotReady(t *testing.T) {
	t.Parallel()
	_, bus, _ := strings.Cut(harness.NewAddress(t), ":")
	server, db := harness.StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", bus), databasetest.Open(t)
	wantUnready(t, db, server.URL(), "is in cluster mode")

	// With every slot, it serves one key at a time as any other does.
	server.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	harness.Eventually(t, "the cluster", func() bool {
		answer := server.Do("CLUSTER", "INFO")
		info, _ := answer.ToString()
		return strings.Contains(info, "cluster_state:ok")
	})
	wantUnready(t, db, server.URL(), "is in cluster mode")
	wantUnready(t, db, server.URL()+"/1", "is in cluster mode")
}

func TestRedisACLIsEnoughAndANarrowerOneIsNotReady(t *testing.T) {
	t.Parallel()
	server, db := harness.StartRedis(t), databasetest.Open(t)
	url := "redis://pact:hunter2@" + server.Address + "/1"
	allow := func(rules ...string) {
		server.Do(slices.Concat([]string{"ACL", "SETUSER", "pact", "reset", "resetchannels", "on", ">hunter2"}, strings.Fields(cluster.ACL), rules)...)
	}
	allow()
	var nodes [2]*cluster.Node
	for i := range nodes {
		var err error
		nodes[i], err = cluster.Join(t.Context(), cluster.Config{RedisURL: url, DB: db})
		harness.Check(t, err)
		defer nodes[i].Close()
		harness.Check(t, nodes[i].PingRates(t.Context()))
	}
	proof := proofDated(0, time.Minute)
	redisProofs{Node: nodes[0], t: t}.want(proof, nil)
	redisProofs{Node: nodes[1], t: t}.want(proof, replay.ErrReplayed)
	nodes[1].Handle("echo", bytes.Clone)
	_, err := nodes[0].Ask(t.Context(), nodes[1].Name(), "echo", []byte("hello"))
	harness.Check(t, err)
	_, err = nodes[0].Count(t.Context(), rate.Caller{Subject: "ann"}, []rate.Limit{{Count: 1, Period: time.Hour}})
	harness.Check(t, err)

	server.Do("ACL", "SETUSER", "pact", "-get") // which only rates need
	harness.Check(t, nodes[0].Ping(t.Context()))
	if err := nodes[0].PingRates(t.Context()); err == nil || !strings.Contains(err.Error(), "too narrow") {
		t.Errorf("a node with rates: got %v", err)
	}
	server.Do("ACL", "SETUSER", "pact", "-exists")
	if err := nodes[0].Ping(t.Context()); err == nil || !strings.Contains(err.Error(), "too narrow") {
		t.Errorf("a running node: got %v", err)
	}
	for _, narrower := range []string{
		"-eval", "-evalsha", "-time", "-info", "-exists", "-set", "-hset", "-hmget", "-publish", "-subscribe", "-select",
		"resetchannels", "resetkeys ~pact:generation",
	} {
		t.Run(narrower, func(t *testing.T) {
			allow(strings.Fields(narrower)...)
			wantUnready(t, db, url, "too narrow; it needs "+cluster.ACL)
		})
	}
}

func TestOnlyANodeThatCountsRequestsNeedsRedisForThatToBeReady(t *testing.T) {
	t.Parallel()
	c := prepareCluster(t)
	c.redis.Do(slices.Concat([]string{"ACL", "SETUSER", "pact", "on", ">hunter2"}, strings.Fields(cluster.ACL), []string{"-get"})...)
	n := c.newNode(t, harness.Env{"REDIS": "redis://pact:hunter2@" + c.redis.Address})
	site := func(lines string) string {
		return `{
	pact {
		database {env.DATABASE}
		redis {env.REDIS}
		issuer http://127.0.0.1:{$PORT} {
			secret {env.SECRET}
			pairwise_secret {env.SECRET}
			resource shop
		}
	}
}
http://:{$PORT} {
	pact_issuer
	pact_gate {
		issuer http://127.0.0.1:{$PORT}
		audience shop
		` + lines + `
	}
}`
	}
	harness.Check(t, n.start(t, site("")))
	for lines, want := range map[string]string{
		"allow GET /a":                                "ok",
		"rate 1/1h\nmode observe":                     "ok",
		"rate 1/1h":                                   "unavailable",
		"allow GET /a {\nrate 1/1h\n}":                "unavailable",
		"mcp /mcp {\ntool buy {\nrate 1/1h\n}\n}":     "unavailable",
		"mcp /mcp {\nprompt greet {\nrate 1/1h\n}\n}": "unavailable",
	} {
		harness.Check(t, n.Reload(site(lines)))
		harness.Eventually(t, "Redis to be "+want+" under "+lines, func() bool {
			return strings.Contains(harness.Get("http://"+n.AdminAddress()+"/pact/ready").Send(t).Body, `"redis":"`+want+`"`)
		})
	}
	n.AwaitLog("not ready", "too narrow")
}

// The stand-in is a real server, behind a relay that takes away what 6.2 brought: SET's option EXAT.
func TestRedisBefore62IsNotReady(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	answer := server.Do("INFO", "server")
	info, _ := answer.ToString()
	_, version, _ := strings.Cut(info, "redis_version:")
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(t, err)
	defer listener.Close()
	carry := func(from, to net.Conn, old, replacement string) {
		defer to.Close()
		buffer := make([]byte, 64<<10)
		for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
			_, _ = to.Write(bytes.ReplaceAll(buffer[:n], []byte(old), []byte(replacement))) // the reader sees a failure
		}
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", server.Address); err == nil {
				go carry(near, far, "EXAT", "XXXX")
				go carry(far, near, "redis_version:"+version[:3], "redis_version:6.0")
			}
		}
	}()
	wantUnready(t, databasetest.Open(t), server.URLVia(listener.Addr().String()), "expected 6.2 or later")
}

func TestAFullRedisIsNotReady(t *testing.T) {
	r := startRedisProofs(t)
	harness.Check(t, r.Ping(t.Context()))
	r.server.Do("CONFIG", "SET", "maxmemory", "1")
	if err := r.Ping(t.Context()); err == nil || !strings.Contains(err.Error(), "OOM") {
		t.Errorf("got %v", err)
	}
	r.server.Do("CONFIG", "SET", "maxmemory", "0")
	harness.Check(t, r.Ping(t.Context()))
}
