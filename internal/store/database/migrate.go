package database

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"embed"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"strings"
	"sync"

	"github.com/pressly/goose/v3"
)

// A released migration never changes; a new one takes a higher number than any before.
//
//go:embed migrations/*.sql
var migrations embed.FS

type migration struct {
	version    int64
	name, text string
}

var allMigrations = sync.OnceValue(func() (all []migration) {
	files, _ := migrations.ReadDir("migrations") // embedded files cannot fail to be read
	for _, file := range files {
		text, _ := migrations.ReadFile("migrations/" + file.Name())
		version, _ := goose.NumericComponent(file.Name()) // with none, goose refuses them all
		all = append(all, migration{version, file.Name(), string(text)})
	}
	return all
})

// schemaText is all migrations in a row.
var schemaText = sync.OnceValue(func() (text string) {
	for _, m := range allMigrations() {
		text += "\n-- " + m.name + "\n" + m.text
	}
	return text
})

// SchemaDigest differs between builds whose migrations do.
func SchemaDigest() string {
	digest := sha256.Sum256([]byte(schemaText()))
	return hex.EncodeToString(digest[:8])
}

// isOurs tells our tables from any that another program keeps in the same database.
func isOurs(table string) bool { return strings.Contains(schemaText(), "CREATE TABLE "+table+" (") }

func checkKnown(stored int64) error {
	all := allMigrations()
	if known := all[len(all)-1].version; stored > known {
		return fmt.Errorf("its schema is version %d, and this build knows only up to %d: run the newer release that wrote it", stored, known)
	}
	return nil
}

// upgrade says how far to migrate, and which database that must begin from.
type upgrade struct {
	to  int64
	had marker
}

// migrate returns the database's ID, if its schema has one.
func migrate(ctx context.Context, dialect goose.Dialect, pool *sql.DB, up upgrade) (id string, err error) {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return "", err
	}
	provider, err := goose.NewProvider(dialect, pool, files,
		goose.WithTableName("pact_schema"), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return "", err
	}
	stored, err := provider.GetDBVersion(ctx)
	if err != nil {
		return "", err
	}
	if err := checkKnown(stored); err != nil {
		return "", err
	}
	if stored == 0 && up.had.made {
		return "", ErrLost
	}
	if up.had.id != "" {
		if err := checkID(ctx, pool, stored, up.had.id); err != nil {
			return "", err
		}
	}
	if _, err := provider.UpTo(ctx, up.to); err != nil || up.to < identitySince {
		return "", err
	}
	return identify(ctx, pool)
}

// Version is the number of the last migration that the database has had. It fails if
// a newer node has migrated it meanwhile, since [DB.Tables] may then lack some.
func Version(ctx context.Context, q Querier) (int64, error) {
	stored, err := Column[int64](q.QueryRow(ctx, `SELECT MAX(version_id) FROM pact_schema`))
	if err != nil {
		return 0, err
	}
	if err := checkKnown(stored); err != nil {
		return 0, fmt.Errorf("the database has been upgraded: %w", err)
	}
	return stored, nil
}

// ErrUnknownSchema means that no migration of this build has the number asked for.
var ErrUnknownSchema = errors.New("this build does not know the schema")

// CreateAt makes a database with the schema of an earlier release, for
// rows of that time. [Upgrade] then brings both up to date.
func CreateAt(ctx context.Context, cfg Config, version int64) (*DB, error) {
	opened, err := cfg.open(ctx, upgrade{to: version})
	if err != nil {
		return nil, err
	}
	db := &DB{opened}
	reached, err := Version(ctx, db)
	if err == nil && reached != version {
		err = fmt.Errorf("%w: it is version %d, and the closest before that is %d", ErrUnknownSchema, version, reached)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Upgrade is [Open] for what [CreateAt] made: where that is gone, it begins no empty database.
func Upgrade(ctx context.Context, cfg Config) (*DB, error) {
	opened, err := cfg.open(ctx, upgrade{to: math.MaxInt64, had: marker{made: true}})
	if err != nil {
		return nil, fmt.Errorf("upgrading the database: %w", err)
	}
	return &DB{opened}, nil
}
