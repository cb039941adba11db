package issuer

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/database"
	"github.com/caddy-pact/caddy-pact/internal/replay"
	"github.com/caddy-pact/caddy-pact/issuer/internal/staging"
)

var errNoStorage = errors.New("Env.Storage is required; see OpenStorage")

// Storage is the state that outlives a [Server]. Programs get one from
// [OpenStorage]; the fields are for this module's Caddy app, which shares them with gates.
type Storage struct {
	DB     *database.DB
	Replay replay.Store

	// staged is identity data on its way to a client, which may touch no disk.
	staged staging.Memory
}

// OpenStorage keeps state in a directory, which one process may use at a time.
// Call Sweep now and then, and the returned function when every server has stopped.
func OpenStorage(ctx context.Context, dir string) (storage *Storage, closeStorage func() error, err error) {
	proofs, err := replay.Open(replay.Config{Dir: filepath.Join(dir, "replay")})
	if err != nil {
		return nil, nil, err
	}
	db, err := database.Open(ctx, database.Config{Path: filepath.Join(dir, "pact.db")})
	if err != nil {
		return nil, nil, errors.Join(err, proofs.Close())
	}
	return &Storage{DB: db, Replay: proofs}, func() error { return errors.Join(proofs.Close(), db.Close()) }, nil
}

// Sweep deletes what has expired.
func (s *Storage) Sweep(ctx context.Context) error { return s.DB.Sweep(ctx, time.Now()) }
