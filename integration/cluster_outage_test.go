package integration

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

func (c *nodes) awaitRecovery(t *testing.T, agent harness.Agent) {
	t.Helper()
	for _, n := range c.node {
		harness.Eventually(t, "a node to recover", func() bool {
			return n.send(t, agent.Get(c.site+"/orders/1")).Status == http.StatusOK && n.send(t, c.grantRequest(agent.Key)).Status == http.StatusOK
		})
	}
}

func TestNodesRefuseWhileAServerIsAwayAndRecover(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	a, b, order := c.node[0], c.node[1], c.site+"/orders/1"
	for name, begin := range map[string]func() (end func()){
		"PostgreSQL is down": func() func() { c.postgres.Kill(); return c.postgres.Start },
		"Redis is down":      func() func() { c.redis.Kill(); return c.redis.Start },
		"PostgreSQL hangs":   func() func() { return a.toPostgres.Hang(t) },
		"Redis hangs":        func() func() { return a.toRedis.Hang(t) },
	} {
		t.Run(name, func(t *testing.T) {
			agent := c.buyer(t)
			a.send(t, agent.Post(c.site+"/orders", widgetOrder)).WantOK(t)
			end := begin()
			// Were each to wait for the server, these would use up the patience.
			harness.Eventually(t, "twenty 503s", func() bool {
				for range 10 {
					for _, request := range []harness.Request{c.grantRequest(standin.NewKey()), agent.Get(order)} {
						if answer := a.send(t, request); answer.Status != http.StatusServiceUnavailable || answer.Header.Get("Retry-After") == "" {
							return false
						}
					}
				}
				return true
			})
			end()
			c.awaitRecovery(t, agent)
			wantSpent(t, b.send(t, agent.Post(c.site+"/orders", widgetOrder)))
		})
	}

	t.Run("a node that hears nothing stops trusting its cache", func(t *testing.T) {
		agent, bystander := c.buyer(t), c.buyer(t)
		a.send(t, agent.Get(order)).WantOK(t)
		resume := a.toPostgres.Hang(t)
		b.send(t, c.call(agent.Key, c.paths.Revocation, "token", agent.Token)).WantStatus(t, 200)
		time.Sleep(time.Second)
		a.send(t, agent.Get(order)).WantStatus(t, http.StatusServiceUnavailable)
		resume()
		c.awaitRecovery(t, bystander)
		a.send(t, agent.Get(order)).WantRefusal(t, 401, "invalid_token", "revoked")
	})

	config, err := a.Admin(t.Context(), http.MethodGet, "/config/", "", "")
	harness.Check(t, err)
	if shown := config + a.Log(); strings.Contains(shown, c.postgres.Password) || strings.Contains(shown, c.redis.Password) {
		t.Error("the log or the admin API shows a server's password")
	}
}

func TestNoUsedProofPassesAfterRedisHasForgotten(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	agent, order := c.buyer(t), c.site+"/orders/1"
	for _, loss := range []struct {
		name           string
		before, happen func()
	}{
		{"a restart", func() {}, func() { c.redis.Kill(); c.redis.Start() }},
		{"a flush", func() {}, func() { c.redis.Do("FLUSHALL") }},
		{"an older snapshot", func() { c.redis.Do("SAVE") }, func() { c.redis.Kill(); c.redis.Start() }},
	} {
		t.Run(loss.name, func(t *testing.T) {
			loss.before()
			justAhead, farAhead, wrongClock := agent, agent, agent
			justAhead.ClockOffset, farAhead.ClockOffset, wrongClock.ClockOffset = time.Second, 25*time.Second, time.Hour
			getAsToldTo(t, &wrongClock, order).WantOK(t)
			used := []harness.Request{agent.Get(order), justAhead.Get(order), farAhead.Get(order), wrongClock.Get(order)}
			for _, request := range used {
				request.Send(t).WantOK(t)
			}
			loss.happen()
			for _, request := range used {
				if request.Send(t).Status == http.StatusOK {
					t.Error("a used proof passed straight after the loss")
				}
			}
			c.awaitRecovery(t, agent)
			for _, request := range used {
				c.node[0].send(t, request).WantStatus(t, http.StatusUnauthorized)
				c.node[1].send(t, request).WantStatus(t, http.StatusUnauthorized)
			}
			getAsToldTo(t, &wrongClock, order).WantOK(t)
			farAhead.Get(order).Send(t).WantOK(t)
		})
	}
}
