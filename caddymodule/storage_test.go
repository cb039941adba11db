package caddymodule

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

func TestAStartRemovesWhatACrashedRestoreLeft(t *testing.T) {
	dir := t.TempDir()
	copied := filepath.Join(dir, "restoring", "pact.db")
	leave := func() {
		check(t, os.MkdirAll(filepath.Dir(copied), 0o700))
		check(t, os.WriteFile(copied, []byte("every user"), 0o600))
	}
	leave()
	s, err := acquireStorage(t.Context(), dir, servers{}, false)
	check(t, err)
	defer func() { check(t, s.release()) }()
	if !missing(filepath.Dir(copied)) {
		t.Error("the copy of the database is still there")
	}

	leave() // as a running restore does
	reloaded, err := acquireStorage(t.Context(), dir, servers{}, false)
	check(t, err)
	check(t, reloaded.release())
	// Under another name the folder is not shared, as for a second process.
	if _, err := acquireStorage(t.Context(), dir+"/.", servers{}, false); err == nil || missing(copied) {
		t.Error("a reload or a second process disturbed a restore")
	}
}

func TestStorageKeepsSweepingItsDatabase(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &storage{dir: t.TempDir()}
		defer func() { check(t, s.Destruct()) }()
		db, err := s.database(t.Context())
		check(t, err)
		synctest.Wait()
		_, err = db.Exec(t.Context(), `INSERT INTO spent_approvals (entry, expires_at) VALUES ('soon', $1), ('later', $2)`,
			time.Now().Add(sweepInterval/2).UnixMilli(), time.Now().Add(3*sweepInterval/2).UnixMilli())
		check(t, err)
		for _, want := range []int{1, 0} {
			time.Sleep(sweepInterval)
			synctest.Wait()
			if left, err := database.Column[int](db.QueryRow(t.Context(), `SELECT COUNT(*) FROM spent_approvals`)); left != want || err != nil {
				t.Errorf("%d rows are left, %v; want %d", left, err, want)
			}
		}
	})
}

func TestADatabaseThatMustExistIsNeverBegun(t *testing.T) {
	dir := useDataDir(t)
	start := func(lines string) error {
		app, _ := provision(t, pactWith(lines+"\nissuer https://auth.test"))
		return errors.Join(app.Start(), app.Cleanup())
	}
	for range 2 { // a supervisor tries again
		if err := start("database_must_exist"); !errors.Is(err, database.ErrAbsent) || !missing(filepath.Join(dir, "pact.db")) {
			t.Errorf("got %v", err)
		}
	}
	check(t, start(""))
	check(t, start("database_must_exist"))
	check(t, os.RemoveAll(dir))

	// A gate opens no database until it needs one, and must not wait as long to say so.
	app, _ := provision(t, pactWith("database_must_exist")+siteWith(""))
	if err := errors.Join(app.Start(), app.Cleanup()); !errors.Is(err, database.ErrAbsent) {
		t.Errorf("got %v", err)
	}
	if _, open := storages.References(dir); open {
		t.Error("a failed start kept the storage open")
	}
}

func TestAnExportThatHoldsDatabaseAndSecretIsWarnedOf(t *testing.T) {
	for text, want := range map[string]int{
		issuerWith(""):                      1,
		issuerWith("secret " + savedSecret): 0,
		pactWith("data_dir " + t.TempDir() + "\nissuer https://auth.test"): 0,
	} {
		useDatabase(t)
		if _, warnings := startLogged(t, text); warnings.FilterMessageSnippet("caddy storage export").Len() != want {
			t.Errorf("%q: got %v", text, warnings.All())
		}
	}
}
