package gatetest

import (
	"bytes"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
)

func TestErasingAUserLeavesNoRowThatNamesThem(t *testing.T) {
	w, _ := populate(t, databasetest.Open(t))
	w.Invite(user)
	loginSession, err := database.Column[string](w.DB.QueryRow(t.Context(), `SELECT id FROM login_sessions WHERE user_id = $1`, w.UserID(user)))
	must(t, err)
	names := []string{user, w.UserID(user), w.Subject, loginSession}
	before := w.backup()
	w.Admin(http.MethodDelete, "/users/"+user, "").Want(http.StatusNoContent)

	// A backup is every row of every table that can name anyone.
	for line := range strings.Lines(string(w.backup())) {
		if slices.ContainsFunc(names, func(name string) bool { return strings.Contains(line, name) }) {
			t.Errorf("this row is left: %s", line)
		}
	}
	for _, name := range names {
		if !bytes.Contains(before, []byte(name)) {
			t.Errorf("the search would not have found %s", name)
		}
	}
	w.SignIn("alice")
}

// retentionRow is a row of the table in docs/reference/storage.md: tables, and whether they are swept.
var retentionRow = regexp.MustCompile(`(?m)^\| (` + "`.*`" + `) \| (swept|kept) \| .+ \|$`)

func TestEveryTableIsSweptOrKeptAsTheManualSays(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/reference/storage.md")
	must(t, err)
	fate := map[string]string{}
	for _, row := range retentionRow.FindAllStringSubmatch(string(manual), -1) {
		for name := range strings.SplitSeq(strings.ReplaceAll(row[1], "`", ""), ", ") {
			fate[name] = row[2]
		}
	}
	w, _ := populate(t, databasetest.Open(t))
	const longestRetention = 400 * 24 * time.Hour
	must(t, w.DB.Sweep(t.Context(), w.Issuer.Now().Add(longestRetention+time.Second)))
	for _, table := range tables(t, w.DB) {
		switch rows := w.Rows(table.Name); {
		case fate[table.Name] == "":
			t.Errorf("the manual does not say how long %s keeps its rows", table.Name)
		case fate[table.Name] == "swept" && rows > 0, fate[table.Name] == "kept" && rows == 0:
			t.Errorf("%s is said to be %s, and has %d rows after a sweep", table.Name, fate[table.Name], rows)
		}
		delete(fate, table.Name)
	}
	if len(fate) > 0 {
		t.Errorf("the manual names tables that do not exist: %v", fate)
	}
}
