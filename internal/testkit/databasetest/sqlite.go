package databasetest

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"modernc.org/sqlite"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// scratchName is that of the files from [Open], which nobody opens a second time.
const scratchName = "scratch.db"

// Under -short, a commit to such a file does not wait for the disk.
func init() {
	sqlite.RegisterConnectionHook(func(conn sqlite.ExecQuerierContext, source string) error {
		if !strings.Contains(source, "/"+scratchName+"?") || !testing.Short() {
			return nil
		}
		_, err := conn.ExecContext(context.Background(), `PRAGMA synchronous = OFF`, nil)
		return err
	})
}

// closedFile is a closed database, or a note beside it whose name adds a suffix.
type closedFile struct {
	suffix  string
	content []byte
	changed time.Time
}

// migratedFiles returns the database first.
func migratedFiles(t testing.TB) []closedFile {
	t.Helper()
	files, err := migrate()
	must(t, err)
	return files
}

// migrate runs once, since it takes longer than most tests.
var migrate = sync.OnceValues(func() (files []closedFile, err error) {
	dir, err := os.MkdirTemp("", "databasetest")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	db, err := database.Open(context.Background(), database.Config{Path: filepath.Join(dir, scratchName)})
	if err != nil {
		return nil, err
	}
	if err := db.Close(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		info, err := entry.Info()
		if err != nil {
			return nil, err
		}
		content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		files = append(files, closedFile{strings.TrimPrefix(entry.Name(), scratchName), content, info.ModTime()})
	}
	return files, nil
})
