package caddymodule

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestBackupAndRestore(t *testing.T) {
	first, second, pairwise := strings.Repeat("1", 32), strings.Repeat("2", 32), strings.Repeat("p", 32)
	node := func(url, secret, pairwise, more string) string {
		return pactWith("issuer " + url + " {\nsecret " + secret + "\npairwise_secret " + pairwise + "\n" + more + "\n}")
	}
	dir := t.TempDir()
	file := filepath.Join(dir, "backup")
	useDataDir(t) // so that this database has another ID than those which take its backup
	pact := administerHere(t, node("https://auth.test", first, pairwise, "user alice"))
	pact.expect(t, "", "users add bob --no-password", `Added bob.\n`)
	pact.expect(t, "", "backup "+file, `Saved .*secret and pairwise_secret are not in this backup.*`)
	pact.expect(t, "", "backup "+file, `error: .* exists; expected the name of a new file`)
	pact.expect(t, "", "backup - --issuer https://auth.test", `error: --issuer does not apply.*`)
	pact.expect(t, "", "backup -", `\{"format":"caddy-pact backup","version":1,.*"bob".*\{"sha256":"\w{64}"\}\n`)
	keys, err := pact("", "keys", "list")
	check(t, err)
	saved, err := os.ReadFile(file)
	check(t, err)
	if info, _ := os.Stat(file); info.Mode().Perm() != 0o600 || strings.Contains(string(saved), first) || strings.Contains(string(saved), pairwise) {
		t.Errorf("the backup has mode %v, or holds a secret", info.Mode())
	}

	pact.expect(t, "", "users add carol --no-password", `Added carol.\n`)
	pact.expect(t, "", "restore "+file, `error: the database already holds data .*--replace.*`)
	pact.expect(t, string(saved[:len(saved)-9]), "restore - --replace", `error: the backup cannot be used: it is damaged or cut short.*`)
	pact.expect(t, "", "users list", `.*bob.*carol.*`)
	pact.expect(t, string(saved), "restore - --replace --json", `\{\n\s+"format": "caddy-pact backup",.*`)
	pact.expect(t, "", "users list", `NAME[^\n]*\nalice[^\n]*\nbob[^\n]*\n`)

	for name, c := range map[string][5]string{
		"another secret":          {"https://auth.test", second, pairwise, "", `error: .*had another secret; give that as secret, or as previous_secret`},
		"another pairwise secret": {"https://auth.test", first, second, "", `error: .*had another pairwise_secret.*`},
		"another issuer":          {"https://other.test", first, pairwise, "", `error: .*would leave https://other.test empty.*`},
		"the same secret":         {"https://auth.test", first, pairwise, "", `Restored the backup of .*`},
		"a changed secret":        {"https://auth.test", second, pairwise, "previous_secret " + first, `Restored the backup of .*`},
	} {
		t.Run(name, func(t *testing.T) {
			pact := administer(t, node(c[0], c[1], c[2], "user dora\n"+c[3]))
			pact.expect(t, "", "restore "+file, c[4])
			if strings.HasPrefix(c[4], "error") {
				pact.expect(t, "", "users list", `NAME[^\n]*\ndora[^\n]*\n`)
				return
			}
			pact.expect(t, "", "keys list", keys)
			// The running config says who of its users has access, not the backup's.
			pact.expect(t, "", "users list", `NAME[^\n]*\nalice +config +no[^\n]*\nbob +command +yes[^\n]*\ndora +config +yes[^\n]*\n`)
		})
	}

	cut := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(saved[:len(saved)/2]) }))
	defer cut.Close()
	commandAt(cut.Listener.Addr().String()).expect(t, "", "backup "+file+"2", `error: .*cut short.*log says why`)
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("a failed backup left a file: %v", left)
	}
}

func TestABackupLeavesAFileThatAppearedMeanwhile(t *testing.T) {
	saved, err := administer(t, pactWith(""))("", "backup", "-")
	check(t, err)
	dir := t.TempDir()
	file := filepath.Join(dir, "backup")
	admin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if err := os.WriteFile(file, []byte("another backup"), 0o600); err != nil {
			t.Error(err)
		}
		_, _ = w.Write([]byte(saved))
	}))
	defer admin.Close()
	commandAt(admin.Listener.Addr().String()).expect(t, "", "backup "+file, `error: .* exists; expected the name of a new file`)
	content, err := os.ReadFile(file)
	check(t, err)
	if left, _ := os.ReadDir(dir); len(left) != 1 || string(content) != "another backup" {
		t.Errorf("the folder holds %v, and the file %.20q", left, content)
	}
}
