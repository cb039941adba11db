package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestTwoNodesAskOnceAndPassOnce(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	c.reloadBoth(t, strings.Replace(clusterNode, "allow GET /orders/:id", "allow POST /refunds {\nask\n}", 1))
	alice := c.person(t, "Alice")
	s := c.shopper(t, alice)
	agent := s.atTheShop(t, s.buySilently(t))

	// The answer comes to the first node, while copies are held at the second, and then at both.
	c.useOnly(t, c.node[0])
	for round, nodes := range [][]*node{c.node[1:], c.node[:]} {
		send := func(i int) harness.Response {
			return nodes[i%len(nodes)].send(t, agent.Post(c.site+"/refunds", fmt.Sprintf(`{"order":%d}`, round)))
		}
		link := pendingLink(t, send(0))
		answers := make(chan []harness.Response)
		go func() { answers <- together(20, send) }()
		page := alice.Open(t, link)
		time.Sleep(time.Second / 2) // a copy that is later still is only asked about anew

		answered := time.Now()
		page.Approve(t)
		var passed []harness.Delivery
		harness.Eventually(t, "the request", func() bool { passed = c.api.Take(); return len(passed) > 0 })
		t.Logf("passed %s after the button", time.Since(answered))
		winners := 0
		for _, r := range <-answers {
			if r.Status == http.StatusOK {
				winners++
			} else if !strings.Contains(r.Body, "approval_spent") {
				r.WantRefusal(t, http.StatusForbidden, "approval_pending")
			}
		}
		if c.api.WantNothing(t); winners != 1 || len(passed) != 1 {
			t.Errorf("%d copies were answered with 200, and %d reached the API", winners, len(passed))
		}
	}
}
