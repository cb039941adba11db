package database

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"runtime"

	"github.com/pressly/goose/v3"
	driver "modernc.org/sqlite"
)

// sqlite is the engine of one process.
type sqlite struct {
	path, identity string
	pool           *sql.DB
	readers        statements
	writer         *writer
	counts         counters
	invalidations  epochLog
}

func openSQLite(ctx context.Context, path string, up upgrade) (engine, error) {
	closedCleanly := takeCleanClose(path)
	if up.had.made {
		if err := checkLength(path); err != nil {
			return nil, err
		}
	}
	// As durable as fsync, without waiting for the file's times. Where there is none, fsync stays.
	_, _ = driver.Fdatasync(true)
	source, err := sqliteSource(path)
	if err != nil {
		return nil, err
	}
	pool, err := sql.Open("sqlite", source)
	if err != nil {
		return nil, err
	}
	connections := 1 + max(4, runtime.GOMAXPROCS(0)) // one belongs to the writer
	pool.SetMaxOpenConns(connections)
	pool.SetMaxIdleConns(connections)
	var id string
	if !closedCleanly {
		err = checkIntact(ctx, pool)
	}
	if err == nil {
		id, err = migrate(ctx, goose.DialectSQLite3, pool, up)
	}
	if err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	conn, err := pool.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	// 16 MiB. More would not help the readers, whose caches every commit empties.
	if _, err := conn.ExecContext(ctx, "PRAGMA cache_size = -16384"); err != nil {
		return nil, errors.Join(err, conn.Close(), pool.Close())
	}
	return &sqlite{
		path:     path,
		identity: id,
		pool:     pool,
		readers:  statements{prepare: pool.PrepareContext},
		writer:   &writer{conn: conn, statements: statements{prepare: conn.PrepareContext}},
	}, nil
}

// sqliteSource makes the file itself, so that it and its journals are private.
func sqliteSource(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return "", err
	}
	// An existing file is left unopened: closing it would drop this process's locks on it.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err == nil {
		err = file.Close()
	}
	if err != nil && !errors.Is(err, os.ErrExist) {
		return "", err
	}
	pragmas := url.Values{"mode": {"rw"}, "_pragma": {
		"busy_timeout(5000)", "journal_mode(WAL)", "synchronous(FULL)", "foreign_keys(ON)", "secure_delete(ON)",
		"temp_store(MEMORY)", // for the journal of savepoints, which no recovery reads
		"fullfsync(ON)",      // on macOS, a plain fsync leaves a commit in the drive's cache
		"wal_autocheckpoint(4096)",
	}}
	return "file:" + (&url.URL{Path: filepath.ToSlash(path)}).EscapedPath() + "?" + pragmas.Encode(), nil
}

func (s *sqlite) read(ctx context.Context, query func(context.Context, reader) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// Watching for a cancellation takes two goroutines, and longer than most queries.
	return query(context.WithoutCancel(ctx), &s.readers)
}

func (s *sqlite) write(ctx context.Context, _ string, change func(*Tx) error) (*Tx, error) {
	tx := &Tx{runner: &s.writer.statements, counts: &s.counts}
	if err := s.writer.write(ctx, func() error { return tx.apply(change) }); err != nil {
		return nil, err
	}
	s.invalidations.record(tx.invalidates)
	return tx, nil
}

func (s *sqlite) epochs() (*epochLog, bool) { return &s.invalidations, true }

func (s *sqlite) id() string { return s.identity }

func (*sqlite) catalog() catalog {
	return catalog{rowID: "rowid", fields: `SELECT name, type FROM pragma_table_info($1) ORDER BY cid`, expiringTables: `
		SELECT t.name FROM sqlite_schema t JOIN pragma_table_info(t.name) c
		WHERE t.type = 'table' AND c.name = 'expires_at'`}
}

func (s *sqlite) close() error {
	s.writer.close()
	if err := s.pool.Close(); err != nil {
		return err
	}
	noteCleanClose(s.path)
	return nil
}

func (s *sqlite) writeAlone(ctx context.Context, change func(*Tx) error) (*Tx, error) {
	return s.write(ctx, "", change)
}
