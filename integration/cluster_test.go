package integration

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

func TestTwoNodesBehaveAsOne(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	a, b, order := c.node[0], c.node[1], c.site+"/orders/1"

	t.Run("they made their keys once", func(t *testing.T) {
		keys := a.send(t, harness.Get(c.paths.Keys)).WantStatus(t, 200).Body
		if other := b.send(t, harness.Get(c.paths.Keys)).Body; other != keys || strings.Count(keys, `"Ed25519"`) != 1 {
			t.Errorf("got %s\nand %s", keys, other)
		}
	})

	t.Run("a proof passes once", func(t *testing.T) {
		agent := c.buyer(t)
		ahead := agent
		ahead.ClockOffset = 20 * time.Second
		for _, request := range []harness.Request{agent.Get(order), ahead.Get(order)} {
			wantWinners(t, together(20, func(int) harness.Response { return request.Send(t) }), 1, 401, "invalid_dpop_proof")
		}
		grant := c.grantRequest(agent.Key)
		a.send(t, grant).WantStatus(t, 200)
		b.send(t, grant).WantRefusal(t, 400, "invalid_dpop_proof", "used")
	})

	t.Run("one's nonce is good at the other", func(t *testing.T) {
		agent := c.buyer(t)
		agent.ClockOffset = time.Hour
		agent.Nonce = a.send(t, agent.Get(order)).WantRefusal(t, 401, "use_dpop_nonce").Header.Get("DPoP-Nonce")
		b.send(t, agent.Get(order)).WantOK(t)
	})

	t.Run("an approval is spent once", func(t *testing.T) {
		agent := c.buyer(t)
		c.api.Take()
		wantWinners(t, together(50, func(int) harness.Response { return agent.Post(c.site+"/orders", widgetOrder).Send(t) }), 1, 403, "approval_spent")
		c.api.TakeOne(t)
	})

	t.Run("a code is redeemed once", func(t *testing.T) {
		redemption := c.authorize(t, c.person(t, "Alice"), standin.NewKey(), "openid")
		wantWinners(t, together(20, func(int) harness.Response { return redemption().Send(t) }), 1, 400, "invalid_grant")
	})

	t.Run("an assertion and its approval are used once", func(t *testing.T) {
		s := c.shopper(t, c.person(t, "Alice"))
		assertion := s.assertion()
		wantWinners(t, together(20, func(int) harness.Response { return s.ask(assertion).Send(t) }), 1, 400, "invalid_request")
		id := member(t, s.ask(s.assertion()).Send(t), "auth_req_id")
		wantWinners(t, together(20, func(int) harness.Response { return s.poll(id).Send(t) }), 1, 400, "invalid_grant")
	})

	t.Run("a daily limit counts both", func(t *testing.T) {
		s := c.shopper(t, c.person(t, "Alice"))
		var polls []harness.Response
		for _, asked := range together(50, func(int) harness.Response { return s.ask(s.assertion()).Send(t) }) {
			if asked.Status != http.StatusTooManyRequests { // which says that the person has enough prompts waiting
				polls = append(polls, s.poll(member(t, asked, "auth_req_id")).Send(t))
			}
		}
		wantWinners(t, polls, 5, 400, "authorization_pending")
	})

	t.Run("a rate limit counts both", func(t *testing.T) {
		page, statuses := harness.NewVisitor(t).Open(t, c.site+"/signin"), map[int]int{}
		for range 12 {
			statuses[page.Submit(t, `name="password"`, "username", "nobody", "password", "a wrong guess").Status]++
		}
		if statuses[http.StatusForbidden] != 10 || statuses[http.StatusTooManyRequests] != 2 {
			t.Errorf("got %v", statuses)
		}
	})

	t.Run("a new key is known to both", func(t *testing.T) {
		c.useOnly(t, a)
		before := c.buyer(t)
		b.send(t, before.Get(order)).WantOK(t)
		a.admin(t, http.MethodPost, "/keys/rotate", "")
		after := c.buyer(t)
		kid := jwtMember(t, after.Token, 0, "kid")
		if kid == jwtMember(t, before.Token, 0, "kid") || !strings.Contains(b.send(t, harness.Get(c.paths.Keys)).Body, kid) {
			t.Errorf("the key %s is not new, or not published", kid)
		}
		b.send(t, after.Get(order)).WantOK(t)
		b.send(t, before.Get(order)).WantOK(t)
		c.useOnly(t, b)
		harness.Eventually(t, "the other to sign with it", func() bool { return jwtMember(t, c.buyer(t).Token, 0, "kid") == kid })
	})

	t.Run("a revocation reaches the other within a second", func(t *testing.T) {
		agent, bystander := c.buyer(t), c.buyer(t)
		b.send(t, agent.Get(order)).WantOK(t)
		a.send(t, c.call(agent.Key, c.paths.Revocation, "token", agent.Token)).WantStatus(t, 200)
		time.Sleep(time.Second)
		b.send(t, agent.Get(order)).WantRefusal(t, 401, "invalid_token", "revoked")
		b.send(t, bystander.Get(order)).WantOK(t)
	})

	t.Run("a reload keeps the servers and cannot change them", func(t *testing.T) {
		agent := c.buyer(t)
		used := agent.Get(order)
		a.send(t, used).WantOK(t)
		harness.Check(t, a.Reload(clusterNode))
		if err := a.Reload(strings.Replace(clusterNode, "redis {env.REDIS}", "", 1)); err == nil || !strings.Contains(err.Error(), "restart Caddy") {
			t.Errorf("got %v", err)
		}
		wantReplayRefused(t, a.send(t, used))
		a.send(t, agent.Get(order)).WantOK(t)
	})

	if log := a.Log() + b.Log(); strings.Contains(log, "not the same Redis") {
		t.Errorf("a false alarm:\n%s", log)
	}
}

func TestStagedIdentityIsReadOnceFromAnyNode(t *testing.T) {
	t.Parallel()
	const name = aliceName
	c := deployNodes(t, "--appendonly", "yes", "--appendfsync", "always")
	a, b, person := c.node[0], c.node[1], c.person(t, name)
	c.useOnly(t, a)
	stage := func() harness.Agent {
		key := standin.NewKey()
		return harness.Agent{Key: key, Token: member(t, c.authorize(t, person, key, "openid identity.name")().Send(t), "access_token")}
	}
	read := func(n *node, client harness.Agent) string {
		return member(t, n.send(t, client.Get(c.paths.Userinfo)), "name")
	}
	first, raced, cutOff, lost := stage(), stage(), stage(), stage()

	if got := [...]string{read(b, first), read(b, first), read(a, first)}; got != [...]string{name, "", ""} {
		t.Errorf("three reads gave %q", got)
	}
	if got := strings.Join(together(10, func(i int) string { return read(c.node[i%2], raced) }), ""); got != name {
		t.Errorf("racing reads gave %q", got)
	}

	c.redis.Do("SAVE")
	if !c.redis.FilesHold("pact:generation") || !c.postgres.FilesHold("identity.name") {
		t.Fatal("the search does not reach the servers' files")
	}
	if c.redis.FilesHold("Zephyrine") || c.redis.FilesHold("pact:node") || c.postgres.FilesHold("Zephyrine") || strings.Contains(a.Log()+b.Log(), "Zephyrine") {
		t.Error("a server or a log holds the name, or Redis a message")
	}

	resume := a.toRedis.Hang(t)
	b.send(t, cutOff.Get(c.paths.Userinfo)).WantStatus(t, http.StatusServiceUnavailable)
	resume()

	harness.Check(t, a.Stop())
	if got := read(b, lost); got != "" {
		t.Errorf("got %q from a node that has stopped", got)
	}
}

func TestANodeThatDoesNotFitSaysSo(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	other := strings.Repeat("x", 32)
	without := func(line string) string { return strings.Replace(clusterNode, line, "", 1) }
	for _, misfit := range []struct {
		caddyfile string
		env       harness.Env
		says      string
	}{
		{clusterNode, harness.Env{"SECRET": other}, "set `secret` to the value that this database was made with"},
		{clusterNode, harness.Env{"PAIRWISE": other}, "pairwise_secret is not the one"},
		{strings.Replace(clusterNode, "secret {env.SECRET}", "", 1), nil, "give all nodes the first one's secret"},
		{without("pairwise_secret {env.PAIRWISE}"), nil, "give all nodes the first one's secret"},
		{clusterNode, harness.Env{"DATABASE": strings.Replace(c.postgres.URL(), c.postgres.Password, other, 1)}, "password authentication failed"},
		{clusterNode, harness.Env{"REDIS": strings.Replace(c.redis.URL(), c.redis.Password, other, 1)}, "connecting to Redis: WRONGPASS"},
		{clusterNode, harness.Env{"DATABASE": "postgres://pact:" + other + "@" + harness.NewAddress(t)}, "opening database on PostgreSQL"},
		{clusterNode, harness.Env{"REDIS": "redis://:" + other + "@" + harness.NewAddress(t)}, "connecting to Redis"},
	} {
		err := c.newNode(t, misfit.env).start(t, misfit.caddyfile)
		if err == nil || !strings.Contains(err.Error(), misfit.says) || strings.Contains(err.Error(), other) {
			t.Errorf("got %v\nwant %q, and no secret", err, misfit.says)
		}
	}
	c.buyer(t).Get(c.site + "/orders/1").Send(t).WantOK(t)

	loner := c.newNode(t, nil)
	harness.Check(t, loner.start(t, without("redis {env.REDIS}")))
	loner.send(t, c.buyer(t).Get(c.site+"/orders/1")).WantOK(t)
	loner.AwaitLog("error", "not the same Redis")
	c.node[0].AwaitLog("error", "not the same Redis")
}
