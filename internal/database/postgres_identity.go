package database

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A server may come back empty, and a node that never knew the old database then
// begins a new one. Running nodes must not follow. Each new connection is checked
// before its first use, and the probe covers a swap that leaves connections open.

const undefinedTable = "42P01"

func (p *postgres) id() string {
	id, _ := p.identity.Load().(string)
	return id
}

func (p *postgres) checkConnection(ctx context.Context, conn *pgx.Conn) error {
	if p.id() == "" {
		return nil // the migration's own, which checks for itself
	}
	_, err := p.readMark(func(query string) Row { return conn.QueryRow(ctx, query) })
	return err
}

// readMark reads the table invalidation, and returns [ErrReplaced] if it is another database's.
func (p *postgres) readMark(ask func(query string) Row) (mark string, err error) {
	if p.id() == "" { // an earlier schema, from CreateAt
		return Column[string](ask(`SELECT mark FROM invalidation`))
	}
	var id string
	err = ask(`SELECT mark, id FROM invalidation, database_identity`).Scan(&mark, &id)
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Code == undefinedTable || err == nil && id != p.id() {
		return "", ErrReplaced
	}
	return mark, err
}
