package database

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Our tables are in the first schema of the search_path, and so hide any of the
// same name further on. Writes lock a table of that schema, so that deployments in
// one database share only the lock around migrations.

var (
	// ErrNoSchema means that PostgreSQL has nowhere to put our tables.
	ErrNoSchema = errors.New("no schema of the search_path exists that this user may use")
	// ErrClash means that another program has a table or index of a name that we need.
	ErrClash = errors.New("another program uses names that caddy-pact needs")
)

// checkSchema refuses before anything is written. A migration that failed halfway
// would leave a schema too new for the last release, and too old for this one.
func checkSchema(ctx context.Context, conn *sql.Conn, up upgrade) error {
	var schema, taken string
	err := conn.QueryRowContext(ctx, `
		SELECT COALESCE(current_schema(), ''), COALESCE(string_agg(relname, '/'), '')
		FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = current_schema()`).Scan(&schema, &taken)
	if err != nil {
		return err
	}
	names := strings.Split(taken, "/")
	var stored int64
	switch {
	case slices.Contains(names, "pact_schema"):
		if stored, err = Column[int64](conn.QueryRowContext(ctx, `SELECT COALESCE(MAX(version_id), 0) FROM pact_schema`)); err != nil {
			return err
		}
	case schema == "" && !up.had.made:
		return fmt.Errorf("%w: run CREATE SCHEMA name AUTHORIZATION user, or correct search_path", ErrNoSchema)
	}
	if stored == 0 && up.had.made {
		return ErrLost
	}
	clashes := slices.DeleteFunc(namesToCome(stored, up.to), func(name string) bool { return !slices.Contains(names, name) })
	if len(clashes) == 0 {
		return nil
	}
	advice := "run CREATE SCHEMA pact, and add search_path=pact to the URL"
	if stored >= identitySince {
		advice = "rename those, or have the release that ran before make a backup, and restore it into a schema of its own (search_path in the URL)"
	}
	return fmt.Errorf("%w, in the schema %s: %s; nothing was changed: %s", ErrClash, schema, strings.Join(clashes, ", "), advice)
}

var createAnything = regexp.MustCompile(`(?m)^CREATE (?:TABLE|INDEX|UNIQUE INDEX) (\w+)`)

// namesToCome lists the tables and indexes that first appear after one version, up to another.
func namesToCome(after, to int64) (names []string) {
	seen := map[string]bool{}
	for _, m := range allMigrations() {
		for _, match := range createAnything.FindAllStringSubmatch(m.text, -1) {
			if !seen[match[1]] && after < m.version && m.version <= to {
				names = append(names, match[1])
			}
			seen[match[1]] = true
		}
	}
	return names
}
