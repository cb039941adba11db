package database

import (
	"context"
	"errors"
)

// Tx is a running write. After one statement has failed every later one fails,
// and nothing is committed.
type Tx struct {
	runner      runner
	counts      *counters
	owned       bool // it is kept apart only from its owner's other writes
	rehearsing  bool // within ReadAhead
	failure     error
	invalidates invalidation
	afterCommit []func()
	recalled    map[any]any
}

// runner runs the statements of a write.
type runner interface {
	reader
	exec(ctx context.Context, query string, args []any) (changed int64, err error)
	// queue may leave the statement, and its failure, until later.
	queue(ctx context.Context, query string, args []any) error
}

var (
	errWider     = errors.New("the write concerns more than its owner")
	errRehearsal = errors.New("the query has only been noted")
)

// Write runs change as if no other write ran beside it, on any node. When Write
// returns nil all of it is on disk. Otherwise none of it happened, or all of it
// if the server was lost during the commit.
//
// Other writes may wait meanwhile, so change must be quick and must not call Write.
// It may be run again after a conflict, so it must have no effect outside tx, and
// must set anew whatever it hands back. Only what it reads through tx is sure to
// be still true at the commit.
func (db *DB) Write(ctx context.Context, change func(tx *Tx) error) error {
	return db.WriteFor(ctx, "", change)
}

// WriteFor is [DB.Write] for what is done often. The owner is a user's ID, or any other name for
// a set of rows; an empty one is everybody. Whatever change relies on, only that owner's writes and plain
// ones may alter, unless it calls [Tx.Widen]. On PostgreSQL, the writes of different owners then
// neither conflict nor wait for each other.
func (db *DB) WriteFor(ctx context.Context, owner string, change func(tx *Tx) error) error {
	db.engine.counters().writes.Add(1)
	return committed(db.engine.write(ctx, owner, change))
}

// Widen is for a part of a write that relies on what several owners share, such as a limit on them
// all. It may fail the write, which is then run again as a plain [DB.Write].
func (tx *Tx) Widen() {
	if tx.owned && tx.failure == nil {
		tx.failure = errWider
	}
}

func committed(tx *Tx, err error) error {
	if err != nil {
		return err
	}
	for _, f := range tx.afterCommit {
		f()
	}
	return nil
}

// Exec is a [DB.Write] of one statement. It returns the number of rows changed.
func (db *DB) Exec(ctx context.Context, query string, args ...any) (changed int64, err error) {
	return db.ExecFor(ctx, "", query, args...)
}

// ExecFor is a [DB.WriteFor] of one statement.
func (db *DB) ExecFor(ctx context.Context, owner, query string, args ...any) (changed int64, err error) {
	err = db.WriteFor(ctx, owner, func(tx *Tx) error {
		changed, err = tx.Exec(ctx, query, args...)
		return err
	})
	return changed, err
}

// Exec runs a statement and returns the number of rows that it changed.
func (tx *Tx) Exec(ctx context.Context, query string, args ...any) (changed int64, err error) {
	err = tx.run(ctx, func(ctx context.Context) error {
		changed, err = tx.runner.exec(ctx, query, args)
		return err
	})
	return changed, err
}

// Queue is [Tx.Exec] for a statement whose count does not matter. On PostgreSQL it travels with
// the next one or the commit, and so its failure may be theirs.
func (tx *Tx) Queue(ctx context.Context, query string, args ...any) error {
	return tx.run(ctx, func(ctx context.Context) error { return tx.runner.queue(ctx, query, args) })
}

// ReadAhead spares round trips, and changes no result. On PostgreSQL it calls reads, in which each
// query fails at once and is sent with the next statement. The same query then finds its
// answer there, unless the write has touched one of its tables meanwhile.
func (tx *Tx) ReadAhead(reads func()) {
	if _, ok := tx.runner.(*pipeline); ok && !tx.rehearsing {
		tx.rehearsing = true
		defer func() { tx.rehearsing = false }()
		reads()
	}
}

// QueryRow runs a statement, when the row is scanned, that returns at most one row.
func (tx *Tx) QueryRow(ctx context.Context, query string, args ...any) Row {
	return rowFunc(func(dest ...any) error {
		return tx.read(ctx, query, args, func(ctx context.Context) error { return scanRow(ctx, tx.runner, dest, query, args) })
	})
}

func (tx *Tx) each(ctx context.Context, visit func(Row) error, query string, args []any) error {
	return tx.read(ctx, query, args, func(ctx context.Context) error { return eachRow(ctx, tx.runner, visit, query, args) })
}

func (tx *Tx) read(ctx context.Context, query string, args []any, statement func(context.Context) error) error {
	if tx.rehearsing {
		tx.runner.(*pipeline).readAhead(query, args)
	}
	return tx.run(ctx, statement)
}

// Recall calls read once for each key, however many parts of a write ask, and anew
// after [Tx.Invalidate]. As with a context's, the key should be of a type of its own.
func Recall[T any](tx *Tx, key any, read func() (T, error)) (T, error) {
	if value, ok := tx.recalled[key].(T); ok {
		return value, nil
	}
	value, err := read()
	if err == nil {
		if tx.recalled == nil {
			tx.recalled = map[any]any{}
		}
		tx.recalled[key] = value
	}
	return value, err
}

// AfterCommit has f called once the write is durable, and never if it fails.
func (tx *Tx) AfterCommit(f func()) { tx.afterCommit = append(tx.afterCommit, f) }

func (tx *Tx) apply(change func(*Tx) error) error {
	if err := change(tx); err != nil {
		return err
	}
	return tx.failure
}

func (tx *Tx) run(ctx context.Context, statement func(context.Context) error) error {
	if tx.failure != nil {
		return tx.failure
	}
	if tx.rehearsing {
		return errRehearsal
	}
	tx.counts.statements.Add(1)
	// Interrupting a statement would roll back the other writes of its group.
	err := statement(context.WithoutCancel(ctx))
	if !errors.Is(err, ErrNoRows) {
		tx.failure = err
	}
	return err
}

// WriteAlone is [DB.Write] for a change that takes long. It runs once, while the
// writes of every node wait.
func (db *DB) WriteAlone(ctx context.Context, change func(tx *Tx) error) error {
	db.engine.counters().writes.Add(1)
	return committed(db.engine.writeAlone(ctx, change))
}
