package caddymodule

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/caddy-pact/caddy-pact/caddymodule/internal/command"
)

// pactCommand runs caddy pact in process, with stdin as its input.
type pactCommand func(stdin string, args ...string) (stdout string, err error)

// administer starts a config and returns the command that manages it.
func administer(t *testing.T, text string) pactCommand {
	useDatabase(t)
	return administerHere(t, text)
}

// administerHere is [administer] in the data directory that the test has chosen.
func administerHere(t *testing.T, text string) pactCommand {
	app, _ := provision(t, text)
	check(t, app.Start())
	t.Cleanup(func() { check(t, app.Cleanup()) })
	admin := httptest.NewServer(http.HandlerFunc(app.serveAdmin))
	t.Cleanup(admin.Close)
	return commandAt(admin.Listener.Addr().String())
}

func commandAt(address string) pactCommand {
	return func(stdin string, args ...string) (string, error) {
		return pactAlone(stdin, append(args, "--address", address)...)
	}
}

// pactAlone is the [pactCommand] for what needs no server.
func pactAlone(stdin string, args ...string) (string, error) {
	var stdout strings.Builder
	err := runPact(stdin, &stdout, io.Discard, args)
	return stdout.String(), err
}

func runPact(stdin string, stdout, stderr io.Writer, args []string) error {
	root := &cobra.Command{Use: "pact", SilenceUsage: true}
	command.Build(root, loadGateToExplain)
	root.SetArgs(args)
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(stdout)
	root.SetErr(stderr)
	return root.Execute()
}

// expect matches what the command prints, or "error: " and why it fails.
func (run pactCommand) expect(t *testing.T, stdin, line, pattern string) {
	t.Helper()
	got, err := run(stdin, strings.Fields(line)...)
	if err != nil {
		got = "error: " + err.Error()
	}
	if !regexp.MustCompile(`(?s)^` + pattern + `$`).MatchString(got) {
		t.Errorf("pact %s: got %q, want %s", line, got, pattern)
	}
}

func TestUserAndKeyCommands(t *testing.T) {
	pact := administer(t, "{\npact {\nissuer https://auth.test {\nuser alice\n}\n}\n}")
	for _, step := range [][3]string{
		{"a long password\r\n", "users add bob", `Added bob.\n`},
		{"", "users add carol", `error: expected a password.*`},
		{"", "users add carol --no-password --json", `\{\n\s+"name": "carol",.*`},
		{"short", "users password carol", `error: a password needs 8 characters.*`},
		{"a long password", "users password carol", `Set the password of carol.\n`},
		{"", "users invite o'neil+1@acme.test", `https://auth.test/invitation\?token=[\w-]{43}\n`},
		{"", "users invite a/b?c", `error: expected a name.*`},
		{"", "users remove bob --json", `\{\}\n`},
		{"", "users remove bob", `error: there is no such user`},
		{"", "users list", `NAME +SOURCE +ENABLED +PASSWORD +PASSKEYS +CREATED\nalice +config +yes +no +0 .*UTC\ncarol +command +yes +yes .*\no'neil\+1@acme.test .*`},
		{"", "users remove", `error: expected: pact users remove NAME`},
		{"", "users delete bob", `error: unknown command "delete".*`},
		{"", "keys list", `KID +ALGORITHM +SIGNS +CREATED +PUBLISHED UNTIL\n(\S{43} +\S+ +yes [^\n]*UTC +-\n)+`},
		{"", "keys rotate", `KID.* EdDSA +yes .* EdDSA +no .*`},
		{"", "keys rotate --now", `KID[^\n]*\n(\S{43} +\S+ +yes [^\n]*\n)+`},
	} {
		pact.expect(t, step[0], step[1], step[2])
	}
}

func TestGroupCommands(t *testing.T) {
	pact := administer(t, "{\npact {\nissuer https://auth.test {\nuser alice\ngroup staff alice\n}\n}\n}")
	for _, step := range [][2]string{
		{"groups add /eu/r&d alice", `Added alice to /eu/r&d.\n`},
		{"groups list", `GROUP +USER +SOURCE +UNTIL\n/eu/r&d +alice +command +-\nstaff +alice +config +-\n`},
		{"groups remove staff alice", `error: the config puts 'alice' in 'staff'.*`},
		{"groups remove /eu/r&d alice", `Removed alice from /eu/r&d.\n`},
		{"groups add staff bob", `error: there is no such user`},
	} {
		pact.expect(t, "", step[0], step[1])
	}
}

func TestCommandsNameOneOfSeveralIssuers(t *testing.T) {
	pact := administer(t, "{\npact {\nissuer https://a.test\nissuer https://b.test/id\n}\n}")
	const which = `error: expected --issuer URL .* one of: https://a.test, https://b.test/id`
	pact.expect(t, "", "users invite bob", which)
	pact.expect(t, "", "users invite bob --issuer https://c.test", which)
	pact.expect(t, "", "users invite bob --issuer https://b.test/id", `https://b.test/id/invitation.*`)
	pact.expect(t, "", "users list --json --issuer https://a.test", `\[\]\n`)
}

func TestCommandsSayWhatIsMissing(t *testing.T) {
	administer(t, siteWith("")).expect(t, "", "users list", `error: the running config defines no issuer`)
	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	commandAt(other.Listener.Addr().String()).expect(t, "", "users list", `error: .*404.*is Caddy running with caddy-pact.*`)
}

func TestVersionNeedsNoServer(t *testing.T) {
	pact := commandAt("127.0.0.1:1")
	pact.expect(t, "", "version", `caddy-pact .*commit (unknown|[0-9a-f]{40}(-dirty)?)\n`)
	pact.expect(t, "", "version --json", `\{\n\s+"commit": .*`)
}

func TestTableCellsCannotSteerTheTerminal(t *testing.T) {
	admin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `[{"group":"a\u001b[2J\tb\n\u202e"}]`)
	}))
	defer admin.Close()
	commandAt(admin.Listener.Addr().String()).expect(t, "", "groups list", "GROUP +USER +SOURCE +UNTIL\na\ufffd\\[2J\ufffdb\ufffd\ufffd +-\n")
}

func TestExplainStopsAtHandlersThatAlwaysAnswer(t *testing.T) {
	for name, final := range map[string]bool{"pact_ready": true, "static_response": true, "pact_issuer": false, "authentication": false} {
		config := filepath.Join(t.TempDir(), "caddy.json")
		check(t, os.WriteFile(config, []byte(`{"apps":{"http":{"servers":{"a":{"listen":[":80"],"routes":[{"handle":[{"handler":"`+name+`"}]}]}}}}}`), 0o600))
		got, err := pactAlone("", "explain", "--config", config, "http://127.0.0.1/")
		if strings.Contains(got, "It goes to "+name) != final || strings.Contains(got, "the handler "+name+", which comes first") == final {
			t.Errorf("%s: got %s (%v), want final %v", name, got, err, final)
		}
	}
}
