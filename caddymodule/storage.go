package caddymodule

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"time"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/database"
	"github.com/caddy-pact/caddy-pact/internal/replay"
	"github.com/caddy-pact/caddy-pact/issuer"
)

const sweepInterval = 5 * time.Minute

// storages are shared by the configs that overlap in a reload, by directory.
var (
	storages = caddy.NewUsagePool()
	// storagesMu keeps a directory from being opened while it is still closing,
	// which the pool alone allows.
	storagesMu sync.Mutex
)

// storage is the state that outlives a config. It must keep no config's context or logger.
type storage struct {
	dir    string
	replay *replay.Memory

	mu           sync.Mutex
	db           *database.DB // nil until first needed
	issuers      *issuer.Storage
	stopSweeping func()
	closed       bool
}

// acquireStorage opens the directory or joins its users. Call release once, and only on success.
func acquireStorage(dir string) (*storage, error) {
	storagesMu.Lock()
	defer storagesMu.Unlock()
	value, _, err := storages.LoadOrNew(dir, func() (caddy.Destructor, error) {
		proofs, err := replay.Open(replay.Config{Dir: filepath.Join(dir, "replay")})
		return &storage{dir: dir, replay: proofs}, err
	})
	if err != nil {
		return nil, err
	}
	return value.(*storage), nil
}

func (s *storage) release() error {
	storagesMu.Lock()
	defer storagesMu.Unlock()
	_, err := storages.Delete(s.dir)
	return err
}

// shared reports whether another config uses the storage too.
func (s *storage) shared() bool {
	users, _ := storages.References(s.dir)
	return users > 1
}

// database opens the database on first need. A failure is tried again next time.
func (s *storage) database(ctx context.Context) (*database.DB, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errors.New("the database is closed")
	}
	if s.db == nil {
		// A caller who leaves must not break off a migration.
		db, err := database.Open(context.WithoutCancel(ctx), database.Config{Path: filepath.Join(s.dir, "pact.db")})
		if err != nil {
			return nil, err
		}
		s.db = db
		s.stopSweeping = background(func(ctx context.Context) { sweep(ctx, db) })
	}
	return s.db, nil
}

// forIssuers is the same for every config, since it holds state in memory too.
func (s *storage) forIssuers(ctx context.Context) (*issuer.Storage, error) {
	db, err := s.database(ctx)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.issuers == nil {
		s.issuers = &issuer.Storage{DB: db, Replay: s.replay}
	}
	return s.issuers, nil
}

// Destruct closes the storage, whoever still uses it. It may be called again.
func (s *storage) Destruct() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	err := s.replay.Close()
	if s.db != nil {
		s.stopSweeping()
		err = errors.Join(err, s.db.Close())
	}
	return err
}

func sweep(ctx context.Context, db *database.DB) {
	for {
		if err := db.Sweep(ctx, time.Now()); err != nil && ctx.Err() == nil {
			caddy.Log().Named("pact").Error("deleting expired records", zap.Error(err))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(sweepInterval):
		}
	}
}

// background runs job until stop is called, which waits for it to return.
func background(job func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { job(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}
