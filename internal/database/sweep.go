package database

import (
	"context"
	"time"
)

// sweepBatch keeps each deletion short, since other writes wait for it.
const sweepBatch = 1000

// Sweep deletes, from every table that has the column, the rows whose
// expires_at is before now. A NULL there keeps a row.
func (db *DB) Sweep(ctx context.Context, now time.Time) error {
	tables, err := All(ctx, db, Column[string], `
		SELECT t.name FROM sqlite_schema t JOIN pragma_table_info(t.name) c
		WHERE t.type = 'table' AND c.name = 'expires_at'`)
	if err != nil {
		return err
	}
	for _, table := range tables {
		query := `DELETE FROM "` + table + `" WHERE rowid IN (SELECT rowid FROM "` + table + `" WHERE expires_at < $1 LIMIT $2)`
		for deleted := int64(sweepBatch); deleted == sweepBatch; {
			if deleted, err = db.Exec(ctx, query, now.UnixMilli(), sweepBatch); err != nil {
				return err
			}
		}
	}
	return nil
}
