package gatetest

import (
	"bytes"
	"compress/gzip"
	"encoding/json" // virtualwebauthn's keys are written for it
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
)

var store = flag.Bool("store", false, "write testdata/schema-N for today's schema")

// A folder of testdata is what a release left behind: its SQLite file, a backup of
// that, and what people and clients held. Once released, it never changes.
func TestStoredDatabasesStillWork(t *testing.T) {
	version, err := database.Version(t.Context(), databasetest.Open(t))
	must(t, err)
	today := filepath.Join("testdata", fmt.Sprintf("schema-%d", version))
	if *store {
		storeFixture(t, today)
	}
	folders, err := filepath.Glob("testdata/schema-*")
	must(t, err)
	if !slices.Contains(folders, today) {
		t.Errorf("%s is missing; write it with -store", today)
	}
	if testing.Short() {
		folders = folders[:1] // the oldest, which goes through every later migration
	}
	for _, folder := range folders {
		var h held
		text, err := os.ReadFile(filepath.Join(folder, "held.json"))
		must(t, err)
		must(t, json.Unmarshal(text, &h))
		t.Run(filepath.Base(folder)+" opened", func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "pact.db")
			must(t, os.WriteFile(path, readPacked(t, filepath.Join(folder, "pact.db.gz")), 0o600))
			resume(t, storedConfig(), databasetest.Reopen(t, database.Config{Path: path}), h).wantEverything()
		})
		// With PACT_TEST_POSTGRES, this is the upgrade of a PostgreSQL database that has rows.
		t.Run(filepath.Base(folder)+" upgraded", func(t *testing.T) {
			resume(t, storedConfig(), databasetest.Reopen(t, asReleased(t, folder)), h).wantEverything()
		})
		// With PACT_TEST_POSTGRES, this is the move from SQLite to PostgreSQL.
		t.Run(filepath.Base(folder)+" restored", func(t *testing.T) {
			w := resume(t, storedConfig(), databasetest.Open(t), h)
			w.restore(readPacked(t, filepath.Join(folder, "backup.jsonl.gz")), true)
			w.wantEverything()
		})
	}
}

func storeFixture(t *testing.T, folder string) {
	dir := t.TempDir()
	w, _ := populate(t, databasetest.Reopen(t, database.Config{Path: filepath.Join(dir, "live.db")}))
	must(t, os.MkdirAll(folder, 0o750))
	copied := filepath.Join(dir, "pact.db")
	if err := w.DB.QueryRow(t.Context(), `VACUUM INTO $1`, copied).Scan(); !errors.Is(err, database.ErrNoRows) {
		t.Fatal(err)
	}
	file, err := os.ReadFile(copied)
	must(t, err)
	writePacked(t, filepath.Join(folder, "pact.db.gz"), file)
	writePacked(t, filepath.Join(folder, "backup.jsonl.gz"), w.backup())
	text, err := json.MarshalIndent(&w.held, "", "\t")
	must(t, err)
	must(t, os.WriteFile(filepath.Join(folder, "held.json"), append(text, '\n'), 0o600))
}

func writePacked(t *testing.T, path string, content []byte) {
	var packed bytes.Buffer
	zip := gzip.NewWriter(&packed)
	_, err := zip.Write(content)
	must(t, errors.Join(err, zip.Close()))
	must(t, os.WriteFile(path, packed.Bytes(), 0o600))
}

func readPacked(t *testing.T, path string) []byte {
	packed, err := os.ReadFile(path)
	must(t, err)
	zip, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	content, err := io.ReadAll(zip)
	must(t, err)
	return content
}
