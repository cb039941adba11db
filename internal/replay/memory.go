package replay

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"hash/maphash"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	defaultCapacity = 1 << 21
	maxShards       = 64
	minShardSize    = 1024
)

// Config configures a [Memory].
type Config struct {
	// Dir is a directory for this store alone, made if need be. With none, the
	// store forgets everything when the process ends.
	Dir string
	// Capacity bounds the proofs held, at under 64 bytes each. Default 2,097,152.
	Capacity int
	Now      func() time.Time
}

// Memory is the [Store] of one process: exact, bounded, and without a lock that
// all requests share.
type Memory struct {
	now      func() time.Time
	seed     maphash.Seed // keeps callers from choosing a shard or another's share
	shards   []shard
	nonceKey [32]byte
	lostTo   second // proofs dated up to this second may have been lost in a crash
	disk     *disk  // nil without a directory

	window   atomic.Pointer[window]
	widening sync.Mutex
	close    func() error
}

// second is Unix time, rounded down.
type second uint32

func secondOf(t time.Time) second { return second(min(max(t.Unix(), 0), math.MaxUint32)) }

// Open starts a store, taking over what the last run left in the directory. It
// fails if another store has the directory. After a crash it waits out the
// current second, so that whatever is signed once it returns can pass.
func Open(cfg Config) (*Memory, error) {
	capacity := cmp.Or(max(cfg.Capacity, 0), defaultCapacity)
	m := &Memory{
		now:    cfg.Now,
		seed:   maphash.MakeSeed(),
		shards: make([]shard, min(max(capacity/minShardSize, 1), maxShards)),
	}
	if m.now == nil {
		m.now = time.Now
	}
	for i := range m.shards {
		m.shards[i].capacity = capacity / len(m.shards)
		m.shards[i].proofs = map[Key]held{}
	}
	rand.Read(m.nonceKey[:])
	m.window.Store(&window{})
	m.close = sync.OnceValue(m.save)
	if cfg.Dir != "" {
		if err := m.load(cfg.Dir); err != nil {
			return nil, fmt.Errorf("replay store in %s: %w", cfg.Dir, err)
		}
	}
	return m, nil
}

// NonceKey implements [Store].
func (m *Memory) NonceKey() []byte { return m.nonceKey[:] }

// Use implements [Store].
func (m *Memory) Use(_ context.Context, p Proof) error {
	now, dated := secondOf(m.now()), secondOf(p.Dated)
	undated := p.Dated.IsZero()
	expires := secondOf(p.Expires)
	if p.Skew > 0 {
		w, err := m.windowFor(p.Skew, now)
		if err != nil {
			return err
		}
		if w.mayHaveForgotten(dated, now) {
			return ErrMaybeUsed
		}
		expires = secondOf(p.Dated.Add(w.Width))
	}
	if expires < now || !undated && dated <= m.lostTo {
		return ErrMaybeUsed
	}
	proof := record{p.Key, expires}
	if err := m.shardOf(p.Key).add(proof, share(maphash.String(m.seed, p.Caller)%shares), now); err != nil {
		return err
	}
	if m.disk != nil && (undated || dated > now) {
		return m.disk.journal.add(proof, now)
	}
	return nil
}

func (m *Memory) shardOf(key Key) *shard {
	return &m.shards[maphash.Comparable(m.seed, key)%uint64(len(m.shards))]
}

// Close saves the proofs for the next run. From then on none passes.
func (m *Memory) Close() error { return m.close() }

// window is how long past its date a proof is kept. It is the widest skew yet
// seen, since one proof may be shown to gates with different settings.
type window struct {
	Width time.Duration
	// Proofs dated up to NarrowTo may have passed before the window was widened,
	// and were then kept only for Narrow.
	Narrow   time.Duration
	NarrowTo second
}

func (w *window) mayHaveForgotten(dated, now second) bool {
	return dated <= w.NarrowTo && dated+second(w.Narrow/time.Second) < now
}

func (m *Memory) windowFor(skew time.Duration, now second) (*window, error) {
	if w := m.window.Load(); skew <= w.Width {
		return w, nil
	}
	m.widening.Lock()
	defer m.widening.Unlock()
	old := m.window.Load()
	if skew <= old.Width {
		return old, nil
	}
	w := &window{Width: skew}
	if old.Width > 0 {
		w.Narrow, w.NarrowTo = old.Width, now+second(old.Width/time.Second)+1
	}
	if old.NarrowTo+second(skew/time.Second) >= now && old.Narrow > 0 {
		w.Narrow = old.Narrow
	}
	if m.disk != nil {
		if err := m.disk.journal.setWindow(*w, now); err != nil {
			return nil, err
		}
	}
	m.window.Store(w)
	return w, nil
}
