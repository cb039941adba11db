package database

import (
	"context"
	"fmt"
	"time"
)

// sweepBatch keeps each deletion short, since other writes wait for it.
const sweepBatch = 1000

// catalog is how an engine describes its tables.
type catalog struct {
	expiringTables string // a query for their names
	fields         string // a query for the names and types of the columns of table $1
	rowID          string // the column that every table has
}

// Sweep deletes, from every table of ours that has the column, the rows whose
// expires_at is before now. A NULL there keeps a row.
func (db *DB) Sweep(ctx context.Context, now time.Time) error {
	names := db.engine.catalog()
	tables, err := All(ctx, db, Column[string], names.expiringTables)
	if err != nil {
		return err
	}
	for _, table := range tables {
		if !isOurs(table) {
			continue
		}
		query := fmt.Sprintf(`DELETE FROM "%[1]s" WHERE %[2]s IN (SELECT %[2]s FROM "%[1]s" WHERE expires_at < $1 LIMIT $2)`, table, names.rowID)
		for deleted := int64(sweepBatch); deleted == sweepBatch; {
			if deleted, err = db.Exec(ctx, query, now.UnixMilli(), sweepBatch); err != nil {
				return err
			}
		}
	}
	return nil
}
