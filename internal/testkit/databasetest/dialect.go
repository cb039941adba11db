package databasetest

import (
	"os"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// AfterDelete has a statement run whenever a row of table is deleted, to play a
// write that comes at the worst moment.
func AfterDelete(t testing.TB, db *database.DB, table, statement string) {
	t.Helper()
	trigger := `CREATE TRIGGER meanwhile AFTER DELETE ON ` + table + ` FOR EACH ROW `
	if OnPostgres() {
		trigger = `CREATE FUNCTION meanwhile() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ` + statement + `; RETURN NULL; END $$; ` +
			trigger + `EXECUTE FUNCTION meanwhile()`
	} else {
		trigger += `BEGIN ` + statement + `; END`
	}
	_, err := db.Exec(t.Context(), trigger)
	must(t, err)
}

// Contents is what the database holds, for a search. On SQLite that is the file
// with its write-ahead log, and so with deleted rows too.
func Contents(t testing.TB, db *database.DB) string {
	t.Helper()
	if OnPostgres() {
		tables, err := database.All(t.Context(), db, database.Column[string], `
			SELECT query_to_xml(format('TABLE %I', tablename), false, false, '')::text FROM pg_tables WHERE schemaname = current_schema()`)
		must(t, err)
		return strings.Join(tables, "\n")
	}
	path, err := database.Column[string](db.QueryRow(t.Context(), `SELECT file FROM pragma_database_list WHERE name = 'main'`))
	must(t, err)
	var all []byte
	for _, name := range []string{path, path + "-wal"} {
		content, err := os.ReadFile(name)
		must(t, err)
		all = append(all, content...)
	}
	return string(all)
}
