package caddymodule

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func printProtect(args ...string) (string, error) {
	return pactAlone("", append([]string{"protect", "--print", "--to", "localhost:3000"}, args...)...)
}

func TestProtectPrintsItsFlagsAsTextAndNoSecret(t *testing.T) {
	t.Setenv("PACT_CLIENT_SECRET", "hunter2")
	folder := filepath.Join(t.TempDir(), `it's "odd" #1`)
	printed, err := printProtect("--state", folder, "--oauth", "https://login.example.com", "--client-id", `a "b" <<c`, "--scope", "read write")
	check(t, err)
	app, _ := provision(t, printed)
	got := app.issuers[0].config.Connections[0]
	if app.DataDir != folder || got.ClientID != `a "b" <<c` || len(got.Scopes) != 2 {
		t.Errorf("got %q and %+v from:\n%s", app.DataDir, got, printed)
	}
	if strings.Contains(printed, "hunter2") || !strings.Contains(printed, "{env.PACT_CLIENT_SECRET}") {
		t.Errorf("want the secret's name alone:\n%s", printed)
	}
	if _, err := os.Stat(folder); err == nil {
		t.Error("--print made the folder")
	}
}

func TestProtectPutsEveryAskUnderAPasskey(t *testing.T) {
	file := filepath.Join(t.TempDir(), "openapi.yaml")
	check(t, os.WriteFile(file, []byte("openapi: 3.1.0\npaths:\n  /notes: {get: {}, post: {summary: ask}, delete: {}}\n"), 0o600))
	for flag, asks := range map[string]int{"--api-key": 1, "--openapi=" + file: 2} {
		printed, err := printProtect("--passkey", flag)
		check(t, err)
		if strings.Count(printed, "\task") != asks || strings.Count(printed, "\task {\n\t\t\t\tpasskey\n") != asks {
			t.Errorf("want %d asks, each with passkey:\n%s", asks, printed)
		}
	}
}

func TestProtectBindsToLoopbackUnlessTold(t *testing.T) {
	for from, want := range map[string]string{
		"http://localhost:8700": "127.0.0.1", "https://api.localhost": "127.0.0.1", "http://[::1]:8700/": "[::1]", "https://agents.example.com": "",
	} {
		printed, err := printProtect("--from", from)
		check(t, err)
		if strings.Contains(printed, "default_bind "+want) != (want != "") || strings.HasPrefix(from, "https") && !strings.Contains(printed, "skip_install_trust") {
			t.Errorf("%s: want it bound to %q:\n%s", from, want, printed)
		}
	}
}

func TestProtectRefusesBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"--to=":                            "--to: expected",
		"--to=localhost:3000/api":          "--to: expected",
		"--to=localhost:99999":             "--to: expected",
		"--to=http://me:secret@localhost":  "--to: expected",
		"--to=127.0.0.1:8700":              "the same address",
		"--from=localhost:8700":            "--from: expected an origin",
		"--from=http://agents.example.com": "--from: expected https",
		"--mcp=mcp":                        "--mcp: expected a path",
		"--mcp=/pact/mcp":                  "the issuer has the path",
		"--state={$HOME}":                  "cannot be written",
		"--state=a`b":                      "cannot be written",
		"--state=a\nb":                     "cannot be written",
		"--tag=issue":                      "need --openapi",
		"--openapi=http://localhost/a":     "save the description first",
		"--client-id=a":                    "need --api-key, --oauth",
		"--api-key --client-id=a":          "api_key alone",
		"--api-key --key-header=X-Key:abc": "--key-header: expected",
		"--issuer=https://a.example.com":   "takes none of",

		"--passkey --from=http://127.0.0.1:8700":               "do not work at an IP address",
		"--oauth=https://a.example.com --client-id={env.HOME}": "cannot be written",
		"--oauth=https://a.example.com --client-secret-file=s": "needs --client-id",
	} {
		if printed, err := printProtect(strings.Split(flags, " ")...); err == nil || !strings.Contains(err.Error(), want) || printed != "" {
			t.Errorf("%q: got %v, want %q", flags, err, want)
		}
	}
}
