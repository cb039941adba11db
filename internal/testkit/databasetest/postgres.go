package databasetest

import (
	"context"
	"crypto/rand"
	"errors"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// serverVariable is the environment variable that moves tests to PostgreSQL.
const serverVariable = "PACT_TEST_POSTGRES"

// OnPostgres reports whether the databases are PostgreSQL's.
func OnPostgres() bool { return os.Getenv(serverVariable) != "" }

func copyOf(t testing.TB, template string) database.Config {
	t.Helper()
	name := "pact_test_" + strings.ToLower(rand.Text())
	must(t, administer(`CREATE DATABASE `+name+` TEMPLATE `+template))
	t.Cleanup(func() {
		if err := administer(`DROP DATABASE ` + name + ` WITH (FORCE)`); err != nil {
			t.Error(err)
		}
	})
	return configOf(name)
}

func migratedTemplate(t testing.TB) string {
	t.Helper()
	name, err := template()
	must(t, err)
	return name
}

// template makes one database for each schema, which the tests of all packages copy.
var template = sync.OnceValues(func() (string, error) {
	name := "pact_template_" + database.SchemaDigest()
	return name, onServer(func(ctx context.Context, conn *pgx.Conn) error {
		if _, err := conn.Exec(ctx, `SELECT pg_advisory_lock(1)`); err != nil {
			return err
		}
		var exists bool
		if err := conn.QueryRow(ctx, `SELECT COUNT(*) > 0 FROM pg_database WHERE datname = $1`, name).Scan(&exists); err != nil || exists {
			return err
		}
		draft := name + "_draft"
		if err := administer(`DROP DATABASE IF EXISTS `+draft, `CREATE DATABASE `+draft); err != nil {
			return err
		}
		db, err := database.Open(ctx, configOf(draft))
		if err != nil {
			return err
		}
		return errors.Join(db.Close(), administer(`ALTER DATABASE `+draft+` RENAME TO `+name))
	})
})

func configOf(name string) database.Config {
	u, _ := url.Parse(os.Getenv(serverVariable)) // it has been connected to
	u.Path = "/" + name
	return database.Config{URL: u.String()}
}

func administer(statements ...string) error {
	return onServer(func(ctx context.Context, conn *pgx.Conn) error {
		for _, statement := range statements {
			if _, err := conn.Exec(ctx, statement); err != nil {
				return err
			}
		}
		return nil
	})
}

func onServer(work func(context.Context, *pgx.Conn) error) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, os.Getenv(serverVariable))
	if err != nil {
		return err
	}
	return errors.Join(work(ctx, conn), conn.Close(ctx))
}
