package database

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"regexp"
	"slices"
	"time"
)

// wholeLimit ends work on the whole database that is stuck.
const wholeLimit = time.Hour

// Table is one of our tables.
type Table struct {
	Name   string
	Fields []Field
}

// Field is a column. Its type is TEXT, BIGINT, BYTEA or BOOLEAN.
type Field struct{ Name, Type string }

var createTable = regexp.MustCompile(`(?m)^CREATE TABLE (\w+) \(`)

// Tables lists our tables, each after those that it refers to.
func (db *DB) Tables(ctx context.Context) ([]Table, error) {
	var tables []Table
	for _, match := range createTable.FindAllStringSubmatch(schemaText(), -1) {
		if slices.ContainsFunc(tables, func(t Table) bool { return t.Name == match[1] }) {
			continue // a migration has made it anew
		}
		fields, err := All(ctx, db, func(row Row) (f Field, err error) {
			err = row.Scan(&f.Name, &f.Type)
			return f, err
		}, db.engine.catalog().fields, match[1])
		if err != nil {
			return nil, err
		}
		if len(fields) > 0 {
			tables = append(tables, Table{match[1], fields})
		}
	}
	return tables, nil
}

// Snapshot lets read see the database as it was at one moment, while writes go on.
func (db *DB) Snapshot(ctx context.Context, read func(Querier) error) error {
	ctx, cancel := context.WithTimeout(ctx, wholeLimit)
	defer cancel()
	return db.engine.snapshot(ctx, read)
}

func (s *sqlite) snapshot(ctx context.Context, read func(Querier) error) error {
	return readInTransaction(ctx, s.pool, `BEGIN`, read)
}

func (p *postgres) snapshot(ctx context.Context, read func(Querier) error) error {
	// It locks nothing, so it may wait for a slow reader.
	const begin = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0`
	return readInTransaction(ctx, p.readers.DB, begin, read)
}

func readInTransaction(ctx context.Context, pool *sql.DB, begin string, read func(Querier) error) error {
	conn, err := pool.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	// A connection that went back to the pool in its transaction would go on showing the past.
	defer func() { _ = conn.Raw(func(any) error { return driver.ErrBadConn }) }()
	if _, err := conn.ExecContext(ctx, begin); err != nil {
		return err
	}
	return read(snapshot{conn, ctx})
}

// snapshot runs its queries under the context of the whole, which has the deadline.
type snapshot struct {
	conn *sql.Conn
	ctx  context.Context
}

func (s snapshot) QueryRow(_ context.Context, query string, args ...any) Row {
	return rowFunc(func(dest ...any) error { return scanRow(s.ctx, s, dest, query, args) })
}

func (s snapshot) each(_ context.Context, visit func(Row) error, query string, args []any) error {
	return eachRow(s.ctx, s, visit, query, args)
}

func (s snapshot) query(ctx context.Context, query string, args []any) (rows, error) {
	return s.conn.QueryContext(ctx, query, searchable(query, args)...) //nolint:rowserrcheck // the caller's to check and close
}
