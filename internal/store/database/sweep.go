package database

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// catalog is how an engine describes its tables.
type catalog struct {
	expiringTables string // a query for their names
	fields         string // a query for the names and types of the columns of table $1
	rowID          string // the column that every table has
}

// Sweep deletes, from every table of ours that has the column, the rows whose
// expires_at is before now. A NULL there keeps a row. A table that fails does not
// hold up the others.
func (db *DB) Sweep(ctx context.Context, now time.Time) error {
	tables, err := All(ctx, db, Column[string], db.engine.catalog().expiringTables)
	if err != nil {
		return err
	}
	var failures []error
	for _, table := range tables {
		if !isOurs(table) {
			continue
		}
		if err := db.sweepTable(ctx, table, now); err != nil {
			failures = append(failures, fmt.Errorf("table %s: %w", table, err))
		}
	}
	return errors.Join(failures...)
}

func (db *DB) sweepTable(ctx context.Context, table string, now time.Time) error {
	// The outer condition spares a row that another write renews meanwhile.
	query := fmt.Sprintf(`DELETE FROM "%[1]s" WHERE expires_at + 0 < $1 AND %[2]s IN (SELECT %[2]s FROM "%[1]s" WHERE expires_at < $1 LIMIT $2)`, table, db.engine.catalog().rowID)
	for {
		if deleted, err := db.ExecFor(ctx, "sweep", query, now.UnixMilli(), deleteBatch); err != nil || deleted < deleteBatch {
			return err
		}
	}
}
