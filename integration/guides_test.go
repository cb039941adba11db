package integration

import (
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

var guides = map[string]func(t *testing.T, page string){
	"README.md":           followSetUp,
	"agents-with-keys.md": followAgentsWithKeys,
	"budgets.md":          followBudgets,
	"company-sign-in.md":  followCompanySignIn,
	"credentials.md":      followCredentials,
	"mcp-server.md":       followMCPServer,
	"production.md":       followProduction,
	"recovery.md":         followRecovery,
	"refunds.md":          followRefunds,
	"rest-api.md":         followRESTAPI,
	"trial.md":            followTrial,
	"workloads.md":        followWorkloads,
}

func TestEveryGuideCanBeFollowed(t *testing.T) {
	t.Parallel()
	pages, err := fs.ReadDir(os.DirFS(harness.Path(t, "docs")), "guides")
	harness.Check(t, err)
	for _, page := range pages {
		t.Run(page.Name(), func(t *testing.T) {
			t.Parallel()
			if guides[page.Name()] == nil {
				t.Fatal("no test follows this guide")
			}
			guides[page.Name()](t, "guides/"+page.Name())
		})
	}
}

// Most guides add alice, which fails the second time unless each starts afresh.
func followSetUp(t *testing.T, page string) {
	r := follow(t, page)
	r.set("PATH=")
	r.env["TMPDIR"] = t.TempDir()
	afresh := strings.Join([]string{r.take("mktemp"), r.take("XDG_DATA_HOME"), r.take("PACT_AGENT_HOME")}, "\n")
	r.env["CADDYFILE"] = harness.Confine("{\npact {\nissuer " + r.auth + "\n}\n}\n" + r.auth + " {\npact_issuer\n}")
	for range 2 {
		running := r.shell(afresh + `; printf %s "$CADDYFILE" > Caddyfile; exec caddy run`)
		running.await(regexp.MustCompile("serving initial configuration"))
		r.shell("exec caddy pact users add alice").wantExit(0, "Added alice")
		r.run("caddy stop").wantExit(0)
		running.wantExit(0)
	}
}

// stockClient signs the Go SDK's client in as a person who has been added.
func (r *reader) stockClient(name string) (toolCaller, *protected) {
	r.t.Helper()
	p := &protected{url: r.site + "/mcp", owner: r.visitor(name)}
	return p.connect(r.t), p
}

func followMCPServer(t *testing.T, page string) {
	r := follow(t, page, "npx -y mcp-proxy", "node "+harness.PeerFile(t, "mcp-proxy/dist/bin/mcp-proxy.mjs"),
		"npx -y @modelcontextprotocol/server-filesystem", "node "+harness.PeerFile(t, "@modelcontextprotocol/server-filesystem/dist/index.js"),
		"--port 8080", "--port $API_PORT")
	_, r.env["API_PORT"], _ = strings.Cut(r.api, ":")
	r.run("mkdir").wantExit(0)
	r.listen("mcp-proxy", r.api)
	r.serve("caddy start")
	r.add("alice")
	r.run("curl -i").wantExit(0, "401 Unauthorized", "resource_metadata=")
	call, alice := r.stockClient("alice")

	notes, err := filepath.EvalSymlinks(filepath.Join(r.dir, "notes"))
	harness.Check(t, err)
	write := `{"path":"` + notes + `/todo.md","content":"Oil the door"}`
	list := func() string {
		text, _ := call("list_directory", `{"path":"`+notes+`"}`)
		return text
	}
	for tool, arguments := range map[string]string{"directory_tree": `{"path":"."}`, "get_file_info": `{"path":"."}`, "search_files": `{"path":".","pattern":"*"}`} {
		if _, link := call(tool, arguments); link != "" {
			t.Errorf("%s only reads, and asked", tool)
		}
	}
	_, link := call("write_file", write)
	if strings.Contains(list(), "todo.md") {
		t.Fatal("the note was written before anyone approved")
	}
	alice.approve(t, link, "Oil the door")
	if _, again := call("write_file", write); again != "" || !strings.Contains(list(), "todo.md") {
		t.Fatal("the approved call wrote no note")
	}

	r.reload("tool * {\n\t\t\t\task\n\t\t\t}", strings.ReplaceAll(r.block("text", "tool write_file"), "/srv/notes", notes))
	if _, link := call("write_file", strings.Replace(write, "todo", "scratch", 1)); link != "" || !strings.Contains(list(), "scratch.md") {
		t.Error("the note that the rule exempts was not written at once")
	}
	if _, link := call("write_file", write); link == "" {
		t.Error("another note was written with nobody asked")
	}
}

func followRESTAPI(t *testing.T, page string) {
	r := follow(t, page)
	r.listen("caddy respond", r.api)
	r.caddy.WriteFile("openapi.yaml", r.block("yaml", "openapi"))
	r.run("pact rules").wantExit(0, "allow DELETE /orders/:id { ask")
	r.serve("caddy start")
	alice := r.add("alice")
	r.runApproved("pact-agent login", alice).wantExit(0)
	r.run("/orders/7").wantExit(0, "done")
	r.run(`"amount": 20}`).wantExit(0, "done")
	r.runApproved(`"amount": 200}`, alice, "Refund an order", "200").wantExit(0, "done")
	r.run(`"amount": 5000}`).wantExit(22, "constraint_violated")
	r.shell("exec " + strings.Replace(r.take(`"amount": 20}`), "20}", `"20"}`, 1)).await(printedLink)

	call, _ := r.stockClient("alice")
	if text, _ := call("getOrder", `{"id":7}`); text != "done" {
		t.Errorf("getOrder gave %q", text)
	}
	if _, link := call("cancelOrder", `{"id":7}`); link == "" {
		t.Error("cancelOrder passed with nobody asked")
	}
	r.run("> claims.json").wantExit(0)
	r.run("pact explain").wantExit(2, "FAIL", "body.amount max 1000")
}

func followCompanySignIn(t *testing.T, page string) {
	provider, peer := harness.NewOrigin(t), harness.StartPeer(t, "upstream.js")
	r := follow(t, page, "https://login.example.com", provider, "PROVIDER_SECRET=…", "PROVIDER_SECRET="+strings.Repeat("s", 32))
	r.set("PROVIDER_SECRET=")
	peer.Call(t, "start", map[string]string{"issuer": provider, "secret": r.env["PROVIDER_SECRET"], "redirectURI": r.auth + "/signin/callback"}, nil)
	r.listen("caddy respond", r.api)
	r.serve("caddy start")

	staff := harness.NewVisitor(t)
	there := staff.Open(t, r.auth+"/dashboard").Submit(t, "Acme staff login").Header.Get("Location")
	staff.Open(t, staff.Open(t, there).Header.Get("Location")).WantStatus(t, http.StatusOK)
	r.run("users list").wantExit(0, "staff-7@example.com")
	r.run("groups list").wantExit(0, "support")

	r.env["TOKEN"] = staffToken(t, provider, r.env["PROVIDER_SECRET"], "shop")
	staff.Open(t, r.run("curl").await(linkAsClicked)[0]).Approve(t).WantStatus(t, http.StatusOK)
	r.run("curl").wantExit(0, "done")
}

func followRefunds(t *testing.T, page string) {
	r := follow(t, page)
	r.listen("caddy respond", r.api)
	r.set("NIGHTLY_SECRET=")
	r.serve("caddy start")
	alice, ann, ben := r.add("alice"), r.add("ann"), r.add("ben")
	r.set("TOKEN=")
	r.run(`"amount": 20}`).wantExit(0, "refunded")
	link := r.run(`"amount": 900}`).await(linkAsClicked)[0]
	r.approve(ann, link, "Refund an order", "900")
	r.approve(ben, link)
	r.set("TOKEN=") // the approval holds for a new token
	r.run(`"amount": 900}`).wantExit(0, "refunded")
	r.run("pact audit").wantExit(0, "nightly POST /refunds ann, ben 200")
	login := r.shell("exec pact-agent login " + r.site)
	r.approve(alice, login.await(printedLink)[1])
	login.wantExit(0)

	r.reload("managers alice ann ben", "managers ann")
	r.run(`"amount": 900}`).wantExit(0, "approver_required")

	r.env["SLACK_URL"] = "http://" + harness.NewAddress(t)
	r.caddy.WriteFile("Caddyfile", strings.Replace(r.block("caddyfile", ""), "standard_clients\n", "standard_clients\n"+r.block("text", "webhook"), 1))
	r.shell("exec caddy validate").wantExit(0)
}

func followBudgets(t *testing.T, page string) {
	r := follow(t, page)
	r.listen("caddy respond", r.api)
	r.set("NIGHTLY_SECRET=")
	r.serve("caddy start")
	alice := r.add("alice")
	r.runApproved("pact-agent login", alice, "100.00 USD").wantExit(0)
	r.run("Widget").wantExit(0, "order placed")
	r.run("Widget").wantExit(0, "order placed")
	r.runApproved("Widget", alice, "40.00 USD").wantExit(0, "order placed")
	r.shell("exec " + strings.NewReplacer("40.00", "1.00", "USD", "EUR").Replace(r.take("Widget"))).await(printedLink)

	token := r.run("Paper").await(regexp.MustCompile(`"access_token":"([^"]+)"`))[1]
	order := harness.PostJSON(r.site+"/orders", `{"item":"Paper","total":"300.00","currency":"USD"}`).With("Authorization", "Bearer "+token)
	order.Send(t).WantStatus(t, http.StatusCreated)
	order.Send(t).WantStatus(t, http.StatusForbidden)
	r.run("Paper").wantExit(0, "invalid_authorization_details")
}

func followCredentials(t *testing.T, page string) {
	gitea := harness.StartGitea(t, "alice")
	r := follow(t, page, "127.0.0.1:8080", gitea.Address, "--api-key\n", "--api-key --print\n")
	r.serve("caddy start")
	r.runApproved("pact-agent login", r.add("alice")).wantExit(0)
	r.run("/api/v1/user").wantExit(22, "connection_required", r.auth+"/connect/gitea")

	var token struct {
		Key string `json:"sha1"`
	}
	gitea.Call(t, "alice", http.MethodPost, "/users/alice/tokens", `{"name":"agents","scopes":["read:user","write:issue"]}`).Decode(t, &token)
	paste := func(key string) {
		r.visitor("alice").Open(t, r.auth+"/connect/gitea").Submit(t, `name="key"`, "key", key).WantStatus(t, http.StatusOK)
	}
	paste("mistyped")
	r.run("/api/v1/user").wantExit(22, "connection_required")
	paste(token.Key)
	r.run("/api/v1/user").wantExit(0, `"login":"alice"`)

	// TestProtectLetsTheGoSDKMergeInGiteaAsItsPerson goes on from here, by OAuth too.
	r.run("curl -o").wantExit(0)
	r.run("pact protect").wantExit(0, "/merge")
}

func followAgentsWithKeys(t *testing.T, page string) {
	proxy := harness.NewAddress(t)
	r := follow(t, page, "127.0.0.1:8400", proxy)
	r.listen("caddy respond", r.api)
	r.set("COURIER_SECRET=")
	r.serve("caddy start")
	alice := r.add("alice")
	r.runApproved("pact-agent login", alice, "Look up your orders", "courier").wantExit(0)
	namesBoth := regexp.MustCompile(`person \S{20,}, agent \S{20,}`)
	r.run("pact-agent call").await(namesBoth)
	r.listen("pact-agent proxy", proxy)
	r.run("curl").await(namesBoth)

	r.run("hosts list").wantExit(0, "pact-agent")
	host := r.shell("exec caddy pact hosts list alice --json").await(regexp.MustCompile(`"hostId": "([^"]+)"`))[1]
	r.shell("exec caddy pact hosts revoke " + host).wantExit(0)
	r.run("curl").wantExit(0, "login_required")
	followDelegation(t, r, alice)
}

func followWorkloads(t *testing.T, page string) {
	r := follow(t, page)
	for _, name := range []string{"/CN=example.org", "/CN=localhost", "/CN=report"} {
		r.run(name).wantExit(0)
	}
	r.listen("caddy respond", r.api)
	r.serve("caddy start")
	r.set("PACT_AGENT_CA_FILE=")
	r.run("pact-agent login").wantExit(0)
	r.run("pact-agent call").wantExit(0, "hello, spiffe://example.org/jobs/report")
	r.run("clients list").wantExit(0, "spiffe://example.org/jobs/report")
	r.reload("match /jobs/*", "match /jobs/other")
	r.run("pact-agent call").wantExit(3, "invalid_client")
}

// The names become loopback addresses, and the system's folders one of the test's own.
func followProduction(t *testing.T, page string) {
	root, err := os.MkdirTemp("", "guide") // short enough for a socket
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, os.RemoveAll(root)) })
	r := follow(t, page, "/etc/caddy", root, "/run/caddy", root, "/backups", root,
		"https://auth.example.com", "http://localhost:9000", "auth.example.com", "http://localhost:9000",
		"https://api.example.com", "http://127.0.0.1:9001", "api.example.com", "http://127.0.0.1:9001")
	for _, changesTheMachine := range []string{"useradd", "install bin", "chown", "systemctl"} {
		r.take(changesTheMachine)
	}
	for _, step := range []string{"mkdir", "/secret)", "/pairwise_secret)"} {
		r.shell(r.take(step)).wantExit(0)
	}
	harness.Check(t, os.WriteFile(filepath.Join(root, "Caddyfile"), []byte(harness.Confine(r.block("caddyfile", ""))), 0o600))
	command := regexp.MustCompile(`(?m)^Exec(?:Start|Reload)=/usr/local/bin/(.*)$`).FindAllStringSubmatch(r.block("ini", "[Service]"), -1)
	r.shell("exec " + command[0][1]).await(regexp.MustCompile("serving initial configuration"))

	harness.Get(r.site+"/ready").Send(t).WantStatus(t, http.StatusOK)
	harness.Get(r.site+"/orders/7").Send(t).WantStatus(t, http.StatusUnauthorized)
	harness.NewVisitor(t).Open(t, r.run("users invite").await(invitationLink)[0]).WantStatus(t, http.StatusOK)
	r.run("pact backup").wantExit(0)
	r.shell("exec " + command[1][1]).wantExit(0)
}

func followRecovery(t *testing.T, page string) {
	r := follow(t, page, "data/caddy", "$XDG_DATA_HOME/caddy")
	r.run("> secret").wantExit(0)
	r.run("> pairwise_secret").wantExit(0)
	r.serve("caddy start")
	r.add("alice")
	r.run("pact backup").wantExit(0)
	r.take("caddy stop")
	harness.Check(t, r.caddy.Stop())

	r.run("lost.db").wantExit(0)
	r.shell("exec caddy run").wantExit(1, "missing or empty")
	r.run("pact.db*").wantExit(0)
	r.serve("caddy start")
	r.run("pact restore").wantExit(0)
	r.run("users list").wantExit(0, "alice")
	wantText(t, r.visitor("alice").Open(t, r.auth+"/account").Body, "Signed in as")
}

func followTrial(t *testing.T, page string) {
	r := follow(t, page)
	r.listen("caddy respond", r.api)
	r.serve("caddy start")
	for _, path := range []string{"/health", "/orders/7", "/invoices/12"} {
		r.run(path).wantExit(0, "done")
	}
	r.run("--from-log").wantExit(0, strings.Join(strings.Fields(r.block("text", "RULE MET")), " "))
	r.reload("mode observe", "")
	r.run("/health").wantExit(0, "done")
	r.run("/orders/7").wantExit(0, "unauthorized")
}
