package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestMCPSessionsHoldOnEveryNodeUntilRedisForgets(t *testing.T) {
	t.Parallel()
	c, shop := deployNodes(t), harness.NewMCPShop(t, mcp.StreamableHTTPOptions{JSONResponse: true})
	a, b, agent := c.node[0], c.node[1], c.buyer(t)
	config := strings.NewReplacer("allow GET /orders/:id", "mcp /orders/mcp", "{$API}", shop.Address).Replace(clusterNode)
	c.reloadBoth(t, config)
	post := func(body string) harness.Request {
		return agent.Post(c.site+"/orders/mcp", body).With("Accept", "application/json, text/event-stream")
	}
	initialize := func(n *node) string {
		const greeting = `{"jsonrpc":"2.0","id":1,"method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"test","version":"1"}}}`
		return n.send(t, post(greeting)).WantStatus(t, http.StatusOK).Header.Get("Mcp-Session-Id")
	}
	ping := func(n *node, session string) harness.Response {
		return n.send(t, post(`{"jsonrpc":"2.0","id":2,"method":"ping"}`).With("Mcp-Session-Id", session))
	}

	session := initialize(a)
	ping(b, session).WantStatus(t, http.StatusOK)
	harness.Check(t, a.Reload(strings.Replace(config, "audience shop", "audience shop other", 1)))
	ping(a, session).WantStatus(t, http.StatusOK)
	b.CrashAndRestart()
	ping(b, session).WantStatus(t, http.StatusOK)

	c.redis.Do("FLUSHALL")
	for _, n := range c.node {
		harness.Eventually(t, "the session to end", func() bool { return strings.Contains(ping(n, session).Body, "unknown_session") })
	}
	ping(a, initialize(b)).WantStatus(t, http.StatusOK)
}
