package harness

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// Gitea is a Gitea server that calls nobody. Its users all have the store's Password.
type Gitea struct {
	store
	Origin string
}

const giteaConfig = `
[server]
HTTP_ADDR = 127.0.0.1
HTTP_PORT = %s
ROOT_URL = %s/
OFFLINE_MODE = true
DISABLE_SSH = true
[database]
DB_TYPE = sqlite3
SQLITE_TIMEOUT = 30000
SQLITE_JOURNAL_MODE = WAL
[security]
INSTALL_LOCK = true
PASSWORD_HASH_ALGO = pbkdf2_v1
[oauth2]
JWT_SIGNING_ALGORITHM = ES256
[cron.update_checker]
ENABLED = false
[picture]
DISABLE_GRAVATAR = true
[actions]
ENABLED = false
[indexer]
ISSUE_INDEXER_TYPE = db
[log]
LEVEL = Warn
`

// StartGitea runs a server with these users until the test ends, or skips the test if there is none to run.
func StartGitea(t testing.TB, users ...string) *Gitea {
	t.Helper()
	installed, err := exec.LookPath(Path(t, "bin/gitea/bin/gitea"))
	if err != nil {
		if installed, err = exec.LookPath("gitea"); err != nil {
			t.Skip("needs Gitea: it is neither in PATH nor where .ci/run installs it")
		}
	}
	g := new(Gitea)
	port := g.prepare(t, syscall.SIGKILL)
	g.Origin = "http://" + g.Address
	// It refuses to run as root, and another user may not reach into the repository.
	program := filepath.Join(g.dir, "gitea")
	Check(t, exec.Command("cp", installed, program).Run())
	config := filepath.Join(g.dir, "app.ini")
	Check(t, os.WriteFile(config, fmt.Appendf(nil, giteaConfig, port, g.Origin), 0o600))
	Check(t, os.Chmod(config, 0o666)) // it adds its secrets, and its folder is private
	gitea := func(args ...string) *exec.Cmd {
		cmd := g.program(program, append([]string{"--config", config, "--work-path", g.dir}, args...)...)
		cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + g.dir, "USER=gitea"}
		return cmd
	}
	g.command = func() *exec.Cmd { return gitea("web") }
	g.answers = func() bool {
		response, err := Client.Get(g.Origin + "/api/healthz")
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	}
	run := func(args ...string) {
		if output, err := gitea(args...).CombinedOutput(); err != nil {
			t.Fatalf("gitea %s: %v\n%s", args[0], err, output)
		}
	}
	run("migrate") // apart, so that the wait for the server need not cover it
	for _, name := range users {
		run("admin", "user", "create", "--username", name, "--password", g.Password, "--email", name+"@example.com", "--must-change-password=false")
	}
	g.Start()
	return g
}

// Call sends JSON to the API as a user, past any gate, and ends the test on a refusal.
func (g *Gitea) Call(t testing.TB, user, method, path, body string) Response {
	t.Helper()
	response := Request{Method: method, URL: g.Origin + "/api/v1" + path, Body: body}.With("Content-Type", "application/json").WithBasic(user, g.Password).Send(t)
	if response.Status >= http.StatusMultipleChoices {
		t.Fatalf("%s %s: %d %s", method, path, response.Status, response.Body)
	}
	return response
}
