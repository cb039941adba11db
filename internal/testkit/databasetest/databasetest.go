// Package databasetest gives each test a database of its own: a SQLite file, or a
// database on the PostgreSQL server whose URL is in PACT_TEST_POSTGRES. That
// server should be a disposable one, since a template is left on it.
package databasetest

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// Config names a new, empty database, for a test that opens it more than once.
func Config(t testing.TB) database.Config {
	t.Helper()
	if OnPostgres() {
		return copyOf(t, migratedTemplate(t))
	}
	return database.Config{Path: filepath.Join(t.TempDir(), "pact.db")}
}

// Open returns a new, migrated database that is closed when the test ends.
func Open(t testing.TB) *database.DB {
	t.Helper()
	if OnPostgres() {
		return Reopen(t, Config(t))
	}
	path := filepath.Join(t.TempDir(), scratchName)
	// With the notes that were beside it, opening need not check every page.
	for _, file := range migratedFiles(t) {
		must(t, os.WriteFile(path+file.suffix, file.content, 0o600))
		must(t, os.Chtimes(path+file.suffix, time.Time{}, file.changed))
	}
	return Reopen(t, database.Config{Path: path})
}

// WriteSQLite puts a migrated, empty SQLite file at path. All that one process writes have the same ID.
func WriteSQLite(t testing.TB, path string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, migratedFiles(t)[0].content, 0o600))
}

// Reopen opens the database of cfg until the test ends.
func Reopen(t testing.TB, cfg database.Config) *database.DB {
	t.Helper()
	db, err := database.Open(t.Context(), cfg)
	must(t, err)
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Error(err)
		}
	})
	return db
}

// Unmade names a database that has no schema yet.
func Unmade(t testing.TB) database.Config {
	t.Helper()
	if OnPostgres() {
		return copyOf(t, "template0")
	}
	return Config(t)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
