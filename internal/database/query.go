package database

import (
	"context"
	"database/sql"
	"errors"
	"sync"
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
	return rowFunc(func(dest ...any) error { return db.readers.scan(ctx, dest, query, args) })
}

func (db *DB) each(ctx context.Context, visit func(Row) error, query string, args []any) error {
	return db.readers.each(ctx, visit, query, args)
}

type rowFunc func(dest ...any) error

func (f rowFunc) Scan(dest ...any) error { return f(dest...) }

// statements prepares each query once. Queries are constants, so there are few.
type statements struct {
	prepare  func(context.Context, string) (*sql.Stmt, error)
	prepared sync.Map // query → *sql.Stmt
}

func (s *statements) get(ctx context.Context, query string) (*sql.Stmt, error) {
	if stmt, ok := s.prepared.Load(query); ok {
		return stmt.(*sql.Stmt), nil
	}
	stmt, err := s.prepare(ctx, query)
	if err != nil {
		return nil, err
	}
	first, raced := s.prepared.LoadOrStore(query, stmt)
	if raced {
		_ = stmt.Close()
	}
	return first.(*sql.Stmt), nil
}

func (s *statements) exec(ctx context.Context, query string, args ...any) (int64, error) {
	stmt, err := s.get(ctx, query) //nolint:sqlclosecheck // kept until the database closes
	if err != nil {
		return 0, err
	}
	result, err := stmt.ExecContext(ctx, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (s *statements) scan(ctx context.Context, dest []any, query string, args []any) error {
	stmt, err := s.get(ctx, query) //nolint:sqlclosecheck // kept until the database closes
	if err != nil {
		return err
	}
	return stmt.QueryRowContext(ctx, args...).Scan(dest...)
}

func (s *statements) each(ctx context.Context, visit func(Row) error, query string, args []any) error {
	stmt, err := s.get(ctx, query) //nolint:sqlclosecheck // kept until the database closes
	if err != nil {
		return err
	}
	rows, err := stmt.QueryContext(ctx, args...)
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

func (s *statements) close() {
	for _, stmt := range s.prepared.Range {
		_ = stmt.(*sql.Stmt).Close()
	}
}
