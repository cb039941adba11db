// Package database is the SQL storage of gate and issuer: one schema, migrated
// on opening, with writes that are atomic, serial and durable.
//
// Stores keep their SQL portable: $1 placeholders, and times as BIGINT Unix
// milliseconds. A column named expires_at is when its row may be deleted.
package database

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"

	_ "modernc.org/sqlite" // registers the driver
)

// Config says where the data is.
type Config struct {
	// Path is the SQLite file. It and its directory are made if they are missing.
	Path string
}

// DB is an open, migrated database. It is safe for concurrent use.
type DB struct {
	pool    *sql.DB
	readers statements
	writer  *writer
	epoch   atomic.Uint64
}

// Open opens the database and brings its schema up to date.
func Open(ctx context.Context, cfg Config) (*DB, error) {
	db, err := open(ctx, cfg.Path)
	if err != nil {
		return nil, fmt.Errorf("opening database %s: %w", cfg.Path, err)
	}
	return db, nil
}

func open(ctx context.Context, path string) (*DB, error) {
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
	if err := migrate(ctx, pool); err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	conn, err := pool.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return &DB{
		pool:    pool,
		readers: statements{prepare: pool.PrepareContext},
		writer:  &writer{conn: conn, statements: statements{prepare: conn.PrepareContext}},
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
	pragmas := url.Values{"_pragma": {
		"busy_timeout(5000)", "journal_mode(WAL)", "synchronous(FULL)", "foreign_keys(ON)", "secure_delete(ON)",
	}}
	return "file:" + (&url.URL{Path: filepath.ToSlash(path)}).EscapedPath() + "?" + pragmas.Encode(), nil
}

// Close waits for running writes and closes the database.
func (db *DB) Close() error {
	db.writer.close()
	return db.pool.Close()
}

// Epoch changes after each write that called [Tx.Invalidate]. What was read
// after one call may be reused for as long as later calls return the same n and ok.
func (db *DB) Epoch() (n uint64, ok bool) { return db.epoch.Load(), true }
