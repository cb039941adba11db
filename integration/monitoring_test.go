package integration

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// monitored adds the readiness route and an access log to a config, and has Caddy log its events.
func monitored(caddyfile string) string {
	return strings.NewReplacer(
		"\tpact {\n", "\tlog events {\n\t\tlevel DEBUG\n\t\tinclude events\n\t}\n\tpact {\n",
		"\tpact_issuer\n", "\tpact_issuer\n\tpact_ready /ready\n\tlog\n",
	).Replace(caddyfile)
}

func pactMetrics(t *testing.T, c *harness.Caddy) string {
	t.Helper()
	all, err := c.Admin(t.Context(), http.MethodGet, "/metrics", "", "")
	harness.Check(t, err)
	var ours strings.Builder
	for line := range strings.Lines(all) {
		if strings.HasPrefix(line, "caddy_pact_") {
			ours.WriteString(line)
		}
	}
	return ours.String()
}

func TestMonitoringOneNode(t *testing.T) {
	t.Parallel()
	c, n := prepareAlone(t, nil)
	caddy, site, config := n.Caddy, c.site, strings.Replace(monitored(sqliteNode), "daily_count 5", "daily_count 1", 1)
	c.startAlone(t, config)

	person := c.person(t, "Ada Lovelace")
	s := c.shopper(t, person)
	trace := member(t, s.ask(s.assertion()).Send(t), "auth_req_id")
	buyer := s.atTheShop(t, member(t, s.poll(trace).Send(t), "access_token"))
	jti := jwtMember(t, buyer.Token, 1, "jti")
	buyer.Post(site+"/orders", widgetOrder).Send(t).WantOK(t)
	wantSpent(t, buyer.Post(site+"/orders", widgetOrder).Send(t))
	waiting := member(t, s.ask(s.assertion()).Send(t), "auth_req_id")

	t.Run("metrics count, whatever callers send, and outlast a reload", func(t *testing.T) {
		stray := func() {
			harness.Agent{Key: s.key, Token: rand.Text()}.Get(site+"/orders/"+rand.Text()).Send(t).WantStatus(t, 401)
			c.call(s.key, c.paths.Token, "grant_type", rand.Text()).Send(t).WantStatus(t, 400)
		}
		stray()
		series := strings.Count(pactMetrics(t, caddy), "\n")
		harness.Check(t, caddy.Reload(config))
		stray()
		metrics := pactMetrics(t, caddy)
		if got := strings.Count(metrics, "\n"); got != series {
			t.Errorf("%d series became %d", series, got)
		}
		wantText(t, metrics,
			`caddy_pact_gate_decisions_total{audience="shop",reason="allowed"} 1`+"\n",
			`caddy_pact_gate_decisions_total{audience="shop",reason="approval_spent"} 1`+"\n",
			`caddy_pact_gate_decisions_total{audience="shop",reason="invalid_token"} 2`+"\n",
			`caddy_pact_gate_duration_seconds_count{audience="shop"} 4`+"\n",
			`caddy_pact_database_writes_total{run="first"} `,
			`caddy_pact_cache_lookups_total{cache="introspection",result="hit"} 1`+"\n",
			`caddy_pact_cache_lookups_total{cache="introspection",result="miss"} 1`+"\n",
			`caddy_pact_cache_lookups_total{cache="token",result="hit"} 1`+"\n",
			`caddy_pact_cache_lookups_total{cache="token",result="miss"} 3`+"\n",
			fmt.Sprintf("caddy_pact_issuer_tokens_total{grant_type=\"ciba\",issuer=%q} 1\n", site),
			fmt.Sprintf("caddy_pact_issuer_tokens_total{grant_type=\"token_exchange\",issuer=%q} 2\n", site),
			fmt.Sprintf("caddy_pact_issuer_refusals_total{issuer=%q,reason=\"unsupported_grant_type\",route=\"/token\"} 2\n", site),
			fmt.Sprintf("caddy_pact_issuer_pending_approvals{issuer=%q} 1\n", site),
		)
	})

	t.Run("events", func(t *testing.T) {
		person.Open(t, site+"/approve/"+waiting).Approve(t)
		n.admin(t, http.MethodDelete, "/hosts/"+s.hostID, "")
		n.admin(t, http.MethodPost, "/keys/rotate", "")
		caddy.AwaitLog("pact_approval_granted", `"origin":"pact"`, trace, `"by":"grant"`, s.sessionID)
		caddy.AwaitLog("pact_approval_requested", waiting, site)
		caddy.AwaitLog("pact_approval_granted", waiting, `"strength":"session"`)
		caddy.AwaitLog("pact_host_revoked", s.hostID)
		caddy.AwaitLog("pact_key_rotated", `"alg":"EdDSA"`)
	})

	t.Run("the access log leads to the trail of a revoked token", func(t *testing.T) {
		caddy.AwaitLog("handled request", `"status":200`, `"pact_token_id":"`+jti+`"`)
		caddy.AwaitLog("handled request", `"status":403`, `"pact_token_id":"`+jti+`"`)
		audit := func(args ...string) (string, error) {
			return caddy.Run(append([]string{"pact", "audit"}, args...)...)
		}
		shown, err := audit(jti)
		harness.Check(t, err)
		wantText(t, shown, trace, "approved silently", "host_policy", "Widget", s.sessionID, s.hostID, "token_exchange", jti+" *")
		byHand, err := audit(waiting)
		harness.Check(t, err)
		wantText(t, byHand, "approved by the user, at strength session", "No token was issued")
		forScripts, err := audit("--json", trace)
		harness.Check(t, err)
		if user := jsonMember(t, forScripts, "user"); user == "" || !strings.Contains(shown, user) {
			t.Errorf("the user is %q", user)
		}
		if strings.Contains(shown+forScripts+caddy.Log(), "Lovelace") {
			t.Error("an identity value shows")
		}
		if output, err := audit("unknown"); err == nil || !strings.Contains(output, "no audit trail") {
			t.Errorf("got %v: %s", err, output)
		}
	})

	t.Run("readiness needs no token, and the keys of every issuer", func(t *testing.T) {
		const ready = `{"ready":true,"parts":{"database":"ok","keys":"ok"}}`
		wantText(t, harness.Get(site+"/ready").Send(t).WantStatus(t, 200).Body, ready)
		wantText(t, n.admin(t, http.MethodGet, "/ready", ""), ready)
		harness.Check(t, caddy.Reload(strings.Replace(config, "audience shop", "audience shop\n\t\tissuer "+harness.NewOrigin(t), 1)))
		wantText(t, harness.Get(site+"/ready").Send(t).WantStatus(t, 503).Body, `{"ready":false,"parts":{"database":"ok","keys":"unavailable"}}`)
	})
}

func TestReadinessFollowsTheServers(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	n := c.node[0]
	harness.Check(t, n.Reload(monitored(clusterNode)))
	probe := func() harness.Response { return n.send(t, harness.Get(c.site+"/ready")) }
	for part, link := range map[string]*harness.Link{"database": n.toPostgres, "redis": n.toRedis} {
		harness.Eventually(t, "the node to be ready", func() bool { return probe().Status == http.StatusOK })
		resume := link.Hang(t)
		wantText(t, probe().WantStatus(t, 503).Body, `"`+part+`":"unavailable"`)
		resume()
	}
	harness.Eventually(t, "the node to be ready", func() bool { return probe().Status == http.StatusOK })

	// The trail is the database's, so the other node has it.
	c.useOnly(t, n)
	s := c.shopper(t, c.person(t, "Ada Lovelace"))
	trace := member(t, s.ask(s.assertion()).Send(t), "auth_req_id")
	jti := jwtMember(t, member(t, s.poll(trace).Send(t), "access_token"), 1, "jti")
	wantText(t, c.node[1].admin(t, http.MethodGet, "/audit/"+jti, ""), trace, "Widget", s.hostID)
	wantText(t, pactMetrics(t, n.Caddy), fmt.Sprintf("caddy_pact_issuer_pending_approvals{issuer=%q} 0\n", c.site))
}
