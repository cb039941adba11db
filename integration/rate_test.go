package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

func TestARateOutlivesAReload(t *testing.T) {
	t.Parallel()
	const limited = `{$SITE} {
		pact_gate {` + trustIssuer + `
			# more
			allow GET /orders/:id {
				rate 2/1h
			}
		}` + proxyToAPI + `}`
	d := deploy(t, limited)
	get := func() harness.Response { return d.agent().Get(d.env["SITE"] + "/orders/1").Send(t) }
	get().WantOK(t)
	harness.Check(t, d.Reload(strings.Replace(limited, "# more", "allow GET /a\nallow GET /b", 1)))
	get().WantOK(t)
	wantHeader(t, get().WantRefusal(t, http.StatusTooManyRequests, "rate_limited").Header, "RateLimit-Policy", `"rule";q=2;w=3600`)
}

func TestARateHoldsOverAllNodes(t *testing.T) {
	t.Parallel()
	c, issuer := deployNodes(t), harness.NewIssuer(t)
	limited := strings.Replace(clusterNode, "allow GET /orders/:id", "issuer "+issuer.URL+`
		accept dpop bearer
		rate 45/1h
		allow GET /orders/:id {
			rate 40/1h
		}
		allow GET /brief {
			rate 1/2s
		}
		allow GET /free`, 1)
	c.reloadBoth(t, limited)
	a, b := c.node[0], c.node[1]
	get := func(subject, path string) harness.Request {
		return harness.NewAgent(issuer, standin.Claims{"sub": subject}).Get(c.site + path)
	}
	wantWinners(t, together(70, func(i int) harness.Response { return c.node[i%2].send(t, get("alice", "/orders/1")) }), 40, 429, "rate_limited")
	wantWinners(t, together(10, func(i int) harness.Response { return c.node[i%2].send(t, get("alice", "/free")) }), 5, 429, "rate_limited")
	refused := b.send(t, get("alice", "/free"))
	if header := refused.Header.Get("RateLimit"); header != `"gate";r=0;t=`+refused.Header.Get("Retry-After") || len(refused.Header.Get("Retry-After")) != 4 {
		t.Errorf("got %v", refused.Header)
	}

	t.Run("a refused request is taken back", func(t *testing.T) {
		buyer := c.buyer(t)
		a.send(t, buyer.Post(c.site+"/orders", widgetOrder)).WantOK(t)
		for range 3 {
			wantSpent(t, b.send(t, buyer.Post(c.site+"/orders", widgetOrder)))
		}
		wantWinners(t, together(50, func(i int) harness.Response { return c.node[i%2].send(t, buyer.Get(c.site+"/free")) }), 44, 429, "rate_limited")
	})
	t.Run("a count lapses", func(t *testing.T) {
		a.send(t, get("bob", "/brief")).WantOK(t)
		harness.Eventually(t, "the period to end", func() bool { return b.send(t, get("bob", "/brief")).Status == http.StatusOK })
	})
	t.Run("nothing passes uncounted", func(t *testing.T) {
		// A bearer token has no proof, which would fail first.
		bearer := harness.Get(c.site+"/free").With("Authorization", "Bearer "+issuer.Token(nil, standin.Claims{"sub": "carol"}))
		a.send(t, bearer).WantOK(t)
		c.redis.Kill()
		a.send(t, bearer).WantRefusal(t, http.StatusServiceUnavailable, "temporarily_unavailable", "count of requests")
	})
}
