package integration

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// A purchase takes two writes. Each is held in turn after all its checks, just before it commits.
func TestNothingIsApprovedOnceAnotherNodesPageSaysStopped(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	c.reloadBoth(t, strings.Replace(clusterNode, "daily_count 5", "", 1))
	harness.RunSQL(t, harness.ConnectTo(t, c.postgres.URL()), `CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql
		AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1, 1); RETURN NULL; END'`)
	for _, e := range []ending{
		{name: "Stop", page: "/dashboard", form: "/dashboard/stop", says: "The agent is stopped", endsSessions: true},
		{name: "a sign-out", page: "/logout", form: "/logout/confirm", says: "You are signed out"},
	} {
		for write, table := range map[string]string{"an approval": "audit_decisions", "a token": "access_tokens"} {
			t.Run(e.name+" during "+write, func(t *testing.T) { e.race(t, c, table) })
		}
	}
}

// ending is a form by which a person ends silent approvals.
type ending struct {
	name, page, form, says string
	endsSessions           bool
}

func (e ending) race(t *testing.T, c *nodes, table string) {
	pages, agents := c.node[0], c.node[1]
	c.useOnly(t, pages)
	person := c.signUp(t)
	newSession := c.host(t, person)
	sessions := []shopper{newSession(), newSession(), newSession()}
	earlier := sessions[0].atTheShop(t, sessions[0].buySilently(t))
	agents.send(t, earlier.Get(c.site+"/orders/1")).WantOK(t)
	page, db := person.Open(t, c.site+e.page), harness.ConnectTo(t, c.postgres.URL())

	var buying sync.WaitGroup
	t.Cleanup(buying.Wait)
	awaitHeld, release := holdInserts(t, c.postgres, table)
	tokens := make([][]string, len(sessions))
	for i, s := range sessions {
		buying.Go(func() { tokens[i] = s.buyUntilRefused(t, agents) })
	}
	awaitHeld()
	// A page that waits for the held write must get its turn. One that does not has answered by then.
	time.AfterFunc(time.Second, release)
	wantText(t, page.Submit(t, e.form, "decision", "approve").WantStatus(t, http.StatusOK).Body, e.says)
	granted := countGranted(t, db)
	release()
	buying.Wait()

	if later := countGranted(t, db); later != granted {
		t.Errorf("%d approvals or tokens were written after the page had answered", later-granted)
	}
	for i, s := range sessions {
		for _, token := range tokens[i] {
			agents.send(t, s.exchange(token, "audience", "shop")).WantRefusal(t, http.StatusBadRequest, "invalid_request", "revoked")
		}
	}
	order := func(n *node) harness.Response { return n.send(t, earlier.Get(c.site+"/orders/1")) }
	order(pages).WantRefusal(t, http.StatusUnauthorized, "invalid_token")
	harness.Eventually(t, "the other gate to hear", func() bool { return order(agents).Status == http.StatusUnauthorized })

	s := sessions[0]
	if e.endsSessions {
		s = newSession()
	}
	id := member(t, agents.send(t, s.ask(s.assertion())), "auth_req_id")
	agents.send(t, s.poll(id)).WantRefusal(t, http.StatusBadRequest, "authorization_pending")
}

// buyUntilRefused returns the tokens that it got. A failure of the node is no refusal.
func (s shopper) buyUntilRefused(t *testing.T, n *node) (tokens []string) {
	for deadline := time.Now().Add(harness.Patience); time.Now().Before(deadline); {
		answer := n.send(t, s.ask(s.assertion()))
		if answer.Status == http.StatusOK {
			answer = n.send(t, s.poll(member(t, answer, "auth_req_id")))
		}
		if answer.Status != http.StatusOK {
			answer.WantStatus(t, http.StatusBadRequest)
			return tokens
		}
		tokens = append(tokens, member(t, answer, "access_token"))
	}
	t.Error("the agent was never refused")
	return tokens
}

// holdInserts keeps each transaction that adds to the table from committing, until release.
func holdInserts(t *testing.T, server *harness.Postgres, table string) (awaitHeld, release func()) {
	t.Helper()
	holder, operator := harness.ConnectTo(t, server.URL()), harness.ConnectTo(t, server.URL())
	harness.RunSQL(t, operator, `DROP TRIGGER IF EXISTS held ON audit_decisions`, `DROP TRIGGER IF EXISTS held ON access_tokens`,
		`CREATE CONSTRAINT TRIGGER held AFTER INSERT ON `+table+` INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION hold()`)
	harness.RunSQL(t, holder, `SELECT pg_advisory_lock(1, 1)`)
	release = sync.OnceFunc(func() { _ = holder.Close(t.Context()) }) // the lock ends with the connection, however that ends
	t.Cleanup(release)
	return func() {
		harness.Eventually(t, "a write to be held", func() bool {
			return count(t, operator, `SELECT COUNT(*) FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 2 AND NOT granted`) > 0
		})
	}, release
}

// countGranted counts the decisions and tokens of the audit trail, which keeps revoked ones too.
func countGranted(t *testing.T, db *pgx.Conn) int {
	t.Helper()
	return count(t, db, `SELECT (SELECT COUNT(*) FROM audit_decisions) + (SELECT COUNT(*) FROM audit_tokens)`)
}

func count(t *testing.T, db *pgx.Conn, query string) int {
	t.Helper()
	n, err := database.Column[int](db.QueryRow(t.Context(), query))
	harness.Check(t, err)
	return n
}
