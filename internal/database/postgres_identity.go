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
// So too for a primary that has been retired, and would know of no later revocation.

const undefinedTable = "42P01"

var errReadOnly = errors.New("the server has stopped taking writes")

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

// readMark reads the table invalidation, and fails if it is another database's or can no longer change.
func (p *postgres) readMark(ask func(query string) Row) (mark string, err error) {
	if p.id() == "" { // an earlier schema, from CreateAt
		return Column[string](ask(`SELECT mark FROM invalidation`))
	}
	var id string
	var readOnly bool
	err = ask(`SELECT mark, id, current_setting('transaction_read_only')::boolean FROM invalidation, database_identity`).Scan(&mark, &id, &readOnly)
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Code == undefinedTable || err == nil && id != p.id() {
		return "", ErrReplaced
	}
	if readOnly {
		return "", errReadOnly
	}
	return mark, err
}
