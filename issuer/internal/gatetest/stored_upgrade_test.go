package gatetest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
)

// asReleased makes a database on the engine under test, with the schema and the rows of a fixture.
func asReleased(t *testing.T, folder string) database.Config {
	var version int64
	_, err := fmt.Sscanf(filepath.Base(folder), "schema-%d", &version)
	must(t, err)
	path, cfg := filepath.Join(t.TempDir(), "pact.db"), databasetest.Unmade(t)
	must(t, os.WriteFile(path, readPacked(t, filepath.Join(folder, "pact.db.gz")), 0o600))
	from, err := database.CreateAt(t.Context(), database.Config{Path: path}, version)
	must(t, err)
	defer from.Close()
	to, err := database.CreateAt(t.Context(), cfg, version)
	must(t, err)
	defer to.Close()
	for _, table := range tables(t, from) {
		if table.Name != "invalidation" && table.Name != "database_identity" { // which have their one row
			copyRows(t, from, to, table)
		}
	}
	return cfg
}

func copyRows(t *testing.T, from, to *database.DB, table database.Table) {
	row, targets, marks := make([]any, len(table.Fields)), []any{}, []string{}
	for i := range row {
		targets, marks = append(targets, &row[i]), append(marks, fmt.Sprint("$", i+1))
	}
	must(t, database.Each(t.Context(), from, func(stored database.Row) error {
		if err := stored.Scan(targets...); err != nil {
			return err
		}
		for i, field := range table.Fields {
			if number, ok := row[i].(int64); ok && field.Type == "BOOLEAN" {
				row[i] = number != 0
			}
		}
		_, err := to.Exec(t.Context(), `INSERT INTO `+table.Name+` VALUES (`+strings.Join(marks, ", ")+`)`, row...)
		return err
	}, `SELECT * FROM `+table.Name))
}
