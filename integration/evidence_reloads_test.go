package integration

import (
	"context"
	"flag"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

var reloads = flag.Int("reloads", 4, "how many reloads TestReloadsUnderLoad makes")

// tally counts requests, and the connections that ended before any answer.
type tally struct {
	mu       sync.Mutex
	requests int
	dropped  map[string]int
}

// deliver wants a 200, and sends the very same request again when the balancer says
// that its connection was dropped. Had a node begun on it, its proof would be used.
func (y *tally) deliver(t *testing.T, r harness.Request) harness.Response {
	for tries := 1; ; tries++ {
		answer := r.Send(t)
		dropped := answer.Status == http.StatusBadGateway && strings.HasPrefix(answer.Header.Get("Content-Type"), "text/plain") && tries < 5
		y.mu.Lock()
		y.requests++
		if dropped {
			y.dropped[strings.TrimSpace(answer.Body[strings.LastIndex(answer.Body, ":")+1:])]++
		}
		y.mu.Unlock()
		if !dropped {
			return answer.WantStatus(t, http.StatusOK)
		}
	}
}

// underReloads has eight clients repeat a job while two Caddys reload in turn.
func underReloads(t *testing.T, caddys [2]*harness.Caddy, caddyfile string, job func(*tally)) {
	y := &tally{dropped: map[string]int{}}
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer func() {
		cancel()
		clients.Wait()
		t.Logf("%d reloads, %d requests, connections dropped: %v", *reloads, y.requests, y.dropped)
	}()
	for range 8 {
		clients.Go(func() {
			for job(y); ctx.Err() == nil; {
				job(y)
			}
		})
	}
	for i := range *reloads {
		harness.Check(t, caddys[i%2].Reload(caddyfile))
	}
}

func TestReloadsUnderLoad(t *testing.T) {
	t.Parallel()
	t.Run("pact", func(t *testing.T) {
		c := deployNodes(t)
		underReloads(t, [2]*harness.Caddy{c.node[0].Caddy, c.node[1].Caddy}, clusterNode, func(y *tally) {
			agent := harness.Agent{Key: standin.NewKey()}
			agent.Token = member(t, y.deliver(t, c.grantRequest(agent.Key)), "access_token")
			y.deliver(t, agent.Post(c.site+"/orders", widgetOrder)).WantOK(t)
		})
	})
	// For comparison. It needs no plugin, so PACT_CADDY may name a stock Caddy.
	t.Run("plain", func(t *testing.T) {
		const caddyfile = "http://:{$PORT} {" + proxyToAPI + "}"
		api, addresses := harness.NewUpstream(t), []string{harness.NewAddress(t), harness.NewAddress(t)}
		var caddys [2]*harness.Caddy
		for i, address := range addresses {
			_, port, _ := strings.Cut(address, ":")
			caddys[i] = harness.StartCaddy(t, harness.Env{"PORT": port, "API": api.Address}, caddyfile)
		}
		order := harness.Request{Method: http.MethodPost, URL: harness.NewBalancer(t, addresses...).Origin + "/orders", Body: widgetOrder}
		underReloads(t, caddys, caddyfile, func(y *tally) { y.deliver(t, order).WantOK(t) })
	})
}
