package caddymodule

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/health"
	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
	"github.com/caddy-pact/caddy-pact/internal/rate"
	"github.com/caddy-pact/caddy-pact/internal/store/backup"
	"github.com/caddy-pact/caddy-pact/internal/store/cluster"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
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
	dir     string
	servers servers
	replay  interface {
		replay.Store
		io.Closer
	}
	rates rate.Store
	node  *cluster.Node // nil without Redis
	disk  health.Disk

	mu       sync.Mutex
	db       atomic.Pointer[database.DB] // set under the lock; SQLite's is nil until first needed
	issuers  *issuer.Storage
	stopJobs []func()
	closed   bool
}

// acquireStorage opens the storage or joins its users. Call release once, and only on success.
func acquireStorage(ctx context.Context, dir string, where servers, mustExist bool) (*storage, error) {
	storagesMu.Lock()
	defer storagesMu.Unlock()
	value, _, err := storages.LoadOrNew(dir, func() (caddy.Destructor, error) {
		s := &storage{dir: dir, servers: where, disk: health.Disk{Dir: dir}}
		if err := s.open(ctx, mustExist); err != nil {
			return nil, errors.Join(err, s.Destruct())
		}
		s.clearRestoreDir()
		return s, nil
	})
	if err != nil {
		return nil, err
	}
	s := value.(*storage)
	if s.servers != where {
		// Old and new config serve side by side, and each would pass what the other has used.
		err = errors.New("database and redis cannot be changed by a reload; restart Caddy")
	} else if mustExist {
		_, err = s.openDatabase(ctx, true) // SQLite's would wait until it is needed
	}
	if err != nil {
		_, releaseErr := storages.Delete(dir)
		return nil, errors.Join(err, releaseErr)
	}
	return s, nil
}

func (s *storage) open(ctx context.Context, mustExist bool) error {
	if s.servers.database == "" {
		return s.openReplay(ctx)
	}
	db, err := s.openDatabase(ctx, mustExist)
	if err != nil {
		return err
	}
	if err := s.openReplay(ctx); err != nil {
		return err
	}
	roster := &cluster.Roster{DB: db, Node: rand.Text(), Replay: s.replay, Logger: currentLogger}
	if s.node != nil {
		roster.Node = s.node.Name()
	}
	s.stopJobs = append(s.stopJobs, background(roster.Run))
	return nil
}

func (s *storage) openReplay(ctx context.Context) error {
	if s.servers.redis == "" {
		proofs, err := replay.Open(replay.Config{Dir: filepath.Join(s.dir, "replay")})
		if err == nil {
			s.replay, s.rates = proofs, rate.NewMemory(0, time.Now)
		}
		return err
	}
	node, err := cluster.Join(ctx, cluster.Config{RedisURL: s.servers.redis, DB: s.db.Load()})
	if err != nil {
		return err
	}
	s.replay, s.rates, s.node = node, node, node
	if err := node.Ping(ctx); err != nil {
		currentLogger().Error("this node is not ready, since Redis cannot record proofs", zap.Error(err))
	}
	return nil
}

// restoreDir holds a restore's working copies. The next start deletes those that a crash left.
func (s *storage) restoreDir() string { return filepath.Join(s.dir, "restoring") }

func (s *storage) clearRestoreDir() {
	if err := backup.ClearLeftovers(s.restoreDir()); err != nil {
		currentLogger().Error("deleting the working files of an unfinished restore", zap.Error(err))
	}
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

// counts does not wait for a database that is being opened.
func (s *storage) counts() database.Counts {
	if db := s.db.Load(); db != nil {
		return db.Counts()
	}
	return database.Counts{}
}

// database opens the database on first need. A failure is tried again next time.
func (s *storage) database(ctx context.Context) (*database.DB, error) {
	return s.openDatabase(ctx, false)
}

func (s *storage) openDatabase(ctx context.Context, mustExist bool) (*database.DB, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errors.New("the database is closed")
	}
	if s.db.Load() == nil {
		// A caller who leaves must not break off a migration.
		db, err := database.Open(context.WithoutCancel(ctx), database.Config{Path: filepath.Join(s.dir, "pact.db"), URL: s.servers.database, MustExist: mustExist})
		if err != nil {
			return nil, err
		}
		s.db.Store(db)
		s.stopJobs = append(s.stopJobs, background(func(ctx context.Context) { sweep(ctx, db) }))
	}
	return s.db.Load(), nil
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
		s.issuers = &issuer.Storage{DB: db, Replay: s.replay, Node: s.node}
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
	for _, stop := range s.stopJobs {
		stop()
	}
	var err error
	if s.replay != nil {
		err = s.replay.Close()
	}
	if db := s.db.Load(); db != nil {
		err = errors.Join(err, db.Close())
	}
	return err
}

func currentLogger() *zap.Logger { return caddy.Log().Named("pact") }

func sweep(ctx context.Context, db *database.DB) {
	for {
		if err := db.Sweep(ctx, time.Now()); err != nil && ctx.Err() == nil {
			currentLogger().Error("deleting expired records", zap.Error(err))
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
