package database

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
)

// ErrNoRows is what scanning returns when a query found nothing.
var ErrNoRows = sql.ErrNoRows

// Row is one row of a result.
type Row interface {
	Scan(dest ...any) error
}

// Querier reads: a [DB] what is committed, a [Tx] its own writes as well.
type Querier interface {
	// QueryRow runs a statement that returns at most one row.
	QueryRow(ctx context.Context, query string, args ...any) Row
	each(ctx context.Context, visit func(Row) error, query string, args []any) error
}

// All runs a query and returns what scan makes of each row.
func All[T any](ctx context.Context, q Querier, scan func(Row) (T, error), query string, args ...any) ([]T, error) {
	var all []T
	err := q.each(ctx, func(row Row) error {
		item, err := scan(row)
		all = append(all, item)
		return err
	}, query, args)
	if err != nil {
		return nil, err
	}
	return all, nil
}

// Column scans a row of one column, for use with [All].
func Column[T any](row Row) (value T, err error) {
	err = row.Scan(&value)
	return value, err
}

// QueryRow reads one committed row.
func (db *DB) QueryRow(ctx context.Context, query string, args ...any) Row {
	return rowFunc(func(dest ...any) error {
		return db.read(ctx, func(ctx context.Context, r reader) error { return scanRow(ctx, r, dest, query, args) })
	})
}

func (db *DB) each(ctx context.Context, visit func(Row) error, query string, args []any) error {
	return db.read(ctx, func(ctx context.Context, r reader) error { return eachRow(ctx, r, visit, query, args) })
}

func (db *DB) read(ctx context.Context, query func(context.Context, reader) error) error {
	db.engine.counters().statements.Add(1)
	return db.engine.read(ctx, query)
}

type rowFunc func(dest ...any) error

func (f rowFunc) Scan(dest ...any) error { return f(dest...) }

// reader runs queries, on one connection or on any of a pool.
type reader interface {
	query(ctx context.Context, query string, args []any) (rows, error)
}

// rows is a result, as in database/sql.
type rows interface {
	Row
	Next() bool
	Err() error
	Close() error
}

func scanRow(ctx context.Context, r reader, dest []any, query string, args []any) error {
	rows, err := r.query(ctx, query, args)
	if err != nil {
		return err
	}
	defer rows.Close()
	if !rows.Next() {
		return cmp.Or(rows.Err(), ErrNoRows)
	}
	if err := rows.Scan(dest...); err != nil {
		return err
	}
	return rows.Close() // the statement may still fail after its first row
}

func eachRow(ctx context.Context, r reader, visit func(Row) error, query string, args []any) error {
	rows, err := r.query(ctx, query, args)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := visit(rows); err != nil {
			return errors.Join(err, rows.Err())
		}
	}
	return rows.Err()
}

// Each is [All] for a result that need not fit in memory.
func Each(ctx context.Context, q Querier, visit func(Row) error, query string, args ...any) error {
	return q.each(ctx, visit, query, args)
}
