package integration

import (
	"crypto/rand"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

func pactDir(c *harness.Caddy) string { return filepath.Join(c.DataDir(), "data", "caddy", "pact") }

func moveDatabaseAway(t *testing.T, c *harness.Caddy) {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(pactDir(c), "pact.db*"))
	harness.Check(t, err)
	for _, file := range files {
		harness.Check(t, os.Remove(file))
	}
}

func TestMovingToPostgresAndChangingTheSecretChangeNoName(t *testing.T) {
	t.Parallel()
	c, n := prepareAlone(t, harness.Env{"DATABASE": harness.StartPostgres(t).URL(), "NEW_SECRET": rand.Text() + rand.Text()})
	c.startAlone(t, sqliteNode)
	person, spender := c.person(t, "Alice"), c.buyer(t)
	agent := c.shopper(t, person)
	spender.Post(c.site+"/orders", widgetOrder).Send(t).WantOK(t)
	wantNoChange := func() {
		t.Helper()
		spender.Post(c.site+"/orders", widgetOrder).Send(t).WantRefusal(t, 403, "approval_spent")
		agent.buySilently(t)
		key := standin.NewKey()
		login := c.authorize(t, person, key, "openid identity.name")().Send(t)
		info := harness.Agent{Key: key, Token: member(t, login, "access_token")}.Get(c.paths.Userinfo).Send(t)
		if member(t, info, "sub") != agent.subject || member(t, info, "name") != "Alice" {
			t.Errorf("got %s, want the sub %s", info.Body, agent.subject)
		}
	}

	onPostgres := strings.Replace(clusterNode, "redis {env.REDIS}", "", 1)
	n.pact(t, "backup", "move.jsonl")
	harness.Check(t, n.Stop())
	n.wantNoStart(t, onPostgres, "missing or empty")
	moveDatabaseAway(t, n.Caddy)
	harness.Check(t, n.start(t, onPostgres))
	n.pact(t, "restore", "move.jsonl", "--keep-tokens")
	wantNoChange()

	harness.Check(t, n.Stop())
	harness.Check(t, n.start(t, strings.Replace(onPostgres, "secret {env.SECRET}", "secret {env.NEW_SECRET}\nprevious_secret {env.SECRET}", 1)))
	wantNoChange()

	// The way back, which also reads a backup that PostgreSQL made.
	n.pact(t, "backup", "back.jsonl")
	harness.Check(t, n.Stop())
	moveDatabaseAway(t, n.Caddy)
	harness.Check(t, n.start(t, strings.Replace(sqliteNode, "secret {env.SECRET}", "secret {env.NEW_SECRET}", 1)))
	n.pact(t, "restore", "back.jsonl", "--keep-tokens")
	wantNoChange()
}

func TestARestoreReachesEveryNode(t *testing.T) {
	t.Parallel()
	c := deployNodes(t)
	a, b, agent, order := c.node[0], c.node[1], c.buyer(t), c.site+"/orders/1"
	a.pact(t, "backup", "backup.jsonl")
	a.pact(t, "keys", "rotate")
	b.send(t, harness.Get(c.paths.Keys)).WantStatus(t, 200)
	b.send(t, agent.Get(order)).WantOK(t)
	a.pact(t, "restore", "backup.jsonl", "--replace")
	harness.Eventually(t, "the other node to drop its cache", func() bool { return b.send(t, agent.Get(order)).Status == http.StatusUnauthorized })
	c.useOnly(t, b)
	a.send(t, c.buyer(t).Get(order)).WantOK(t)
}

// losses are what can become of a database's file.
var losses = []struct {
	reason string
	cause  func(path string) error
}{
	{"it is damaged", func(path string) error { return os.Truncate(path, 8192) }},
	{"missing or empty", func(path string) error { return os.Truncate(path, 0) }},
	{"missing or empty", os.Remove},
}

func TestAnIssuerWithALostDatabaseWaitsForARestore(t *testing.T) {
	t.Parallel()
	c, n := prepareAlone(t, nil)
	c.startAlone(t, sqliteNode)
	agent, keys := c.buyer(t), harness.Get(c.paths.Keys).Send(t).Body
	n.pact(t, "backup", "backup.jsonl")
	agent.Post(c.site+"/orders", widgetOrder).Send(t).WantOK(t)
	harness.Check(t, n.Stop())
	for _, loss := range losses {
		harness.Check(t, loss.cause(filepath.Join(pactDir(n.Caddy), "pact.db")))
		n.wantNoStart(t, sqliteNode, loss.reason)
	}
	moveDatabaseAway(t, n.Caddy)
	c.startAlone(t, sqliteNode)
	n.pact(t, "restore", "backup.jsonl")
	agent.Post(c.site+"/orders", widgetOrder).Send(t).WantRefusal(t, 401, "invalid_token", "revoked")
	c.buyer(t).Post(c.site+"/orders", widgetOrder).Send(t).WantOK(t)
	if got := harness.Get(c.paths.Keys).Send(t).Body; got != keys {
		t.Errorf("the keys are %s, and were %s", got, keys)
	}
}

func TestDamageAfterACrashIsFound(t *testing.T) {
	t.Parallel()
	c, n := prepareAlone(t, nil)
	c.startAlone(t, sqliteNode)
	harness.Check(t, n.Stop())
	c.startAlone(t, sqliteNode)
	n.Kill()
	// Size and time stay, so only the crash calls for a check.
	path := filepath.Join(pactDir(n.Caddy), "pact.db")
	info, err := os.Stat(path)
	harness.Check(t, err)
	content, err := os.ReadFile(path)
	harness.Check(t, err)
	clear(content[3*4096:][:4096])
	harness.Check(t, os.WriteFile(path, content, 0o600))
	harness.Check(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
	n.wantNoStart(t, sqliteNode, "it is damaged")
}

func TestAGateWithALostDatabaseSpendsNothing(t *testing.T) {
	t.Parallel()
	issuer, api, site := harness.NewIssuer(t), harness.NewUpstream(t), harness.NewOrigin(t)
	gate := harness.StartCaddy(t, harness.Env{"SITE": site, "ISSUER": issuer.URL, "API": api.Address}, "{$SITE} {"+shopGate+proxyToAPI+"\n}")
	agent := harness.NewAgent(issuer, standin.Claims{"authorization_details": jsontext.Value(widgetPurchase)})
	agent.Post(site+"/orders", widgetOrder).Send(t).WantOK(t)
	api.TakeOne(t)
	gate.Restart() // after which it has not opened the file
	for _, loss := range losses {
		harness.Check(t, loss.cause(filepath.Join(pactDir(gate), "pact.db")))
		agent.Post(site+"/orders", widgetOrder).Send(t).WantRefusal(t, 503, "temporarily_unavailable")
		gate.AwaitLog(loss.reason)
	}
	api.WantNothing(t)
}

func TestAFullDiskRefusesAndRecovers(t *testing.T) {
	t.Parallel()
	const size = 8 << 20
	c, n := prepareAlone(t, nil)
	dir := pactDir(n.Caddy)
	harness.Check(t, os.MkdirAll(dir, 0o700))
	if output, err := exec.Command("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", dir).CombinedOutput(); err != nil {
		t.Skipf("needs to mount a small tmpfs: %v: %s", err, output)
	}
	t.Cleanup(func() {
		n.Kill()
		harness.Check(t, exec.Command("umount", dir).Run())
	})
	c.startAlone(t, sqliteNode)
	spent, waiting := c.buyer(t), c.buyer(t)
	order := func(a harness.Agent) harness.Response { return a.Post(c.site+"/orders", widgetOrder).Send(t) }
	order(spent).WantOK(t)
	c.api.TakeOne(t)
	ready := harness.Get("http://" + n.AdminAddress() + "/pact/ready")
	ready.Send(t).WantStatus(t, 200)

	filler := filepath.Join(dir, "filler")
	if os.WriteFile(filler, make([]byte, size), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	order(waiting).WantRefusal(t, 503, "temporarily_unavailable")
	c.grantRequest(standin.NewKey()).Send(t).WantRefusal(t, 503, "temporarily_unavailable")
	n.AwaitLog("disk is full")
	c.api.WantNothing(t)
	waiting.Get(c.site + "/orders/1").Send(t).WantOK(t)
	n.pact(t, "backup", "backup.jsonl")
	harness.Eventually(t, "the node not to be ready", func() bool { return ready.Send(t).Status == 503 })
	wantText(t, ready.Send(t).Body, `"database":"unavailable"`)
	n.AwaitLog("not ready", "no space left")

	harness.Check(t, os.Remove(filler))
	harness.Eventually(t, "the node to be ready", func() bool { return ready.Send(t).Status == 200 })
	order(waiting).WantOK(t)
	n.Kill()
	c.startAlone(t, sqliteNode)
	order(spent).WantRefusal(t, 403, "approval_spent")
	order(waiting).WantRefusal(t, 403, "approval_spent")
}
