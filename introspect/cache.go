package introspect

import (
	"encoding/binary"
	"sync"
	"time"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/memo"
)

const (
	cacheBytes    = 64 << 20
	entryOverhead = 768
	// ristretto wants about ten counters for each entry of a full cache.
	cacheCounters = 500_000
)

// question is what callers must have in common to share an answer. It holds a
// token's hash, never the token.
type question struct {
	token memo.Key
	epoch uint64
}

func (q question) slot() uint64 { return binary.BigEndian.Uint64(q.token[:]) }

type entry struct {
	question question
	answer   *Answer
	askedAt  time.Time
}

// answerCache may lose an entry at any time, which costs one more question.
type answerCache struct {
	entries *ristretto.Cache[uint64, *entry]
	// closing keeps close apart from a shared call whose callers have all gone.
	// Hits do not take it.
	closing sync.RWMutex
}

func newAnswerCache() (*answerCache, error) {
	entries, err := ristretto.NewCache(&ristretto.Config[uint64, *entry]{
		NumCounters: cacheCounters,
		MaxCost:     cacheBytes,
		BufferItems: 64,
	})
	return &answerCache{entries: entries}, err
}

func (c *answerCache) get(q question) *entry {
	if e, ok := c.entries.Get(q.slot()); ok && e.question == q {
		return e
	}
	return nil
}

func (c *answerCache) getUnlessClosed(q question) *entry {
	c.closing.RLock()
	defer c.closing.RUnlock()
	return c.get(q)
}

// put returns once the entry can be seen. The lifetime only frees memory; the
// Checker decides, on its own clock, whether an entry still counts.
func (c *answerCache) put(e *entry, lifetime time.Duration) {
	encoded, err := json.Marshal(e.answer)
	if err != nil {
		return // its size is unknown
	}
	c.closing.RLock()
	defer c.closing.RUnlock()
	c.entries.SetWithTTL(e.question.slot(), e, int64(entryOverhead+len(encoded)), lifetime)
	c.entries.Wait()
}

// forget drops an answer that a newer one contradicts, so that a clock set back
// cannot revive it.
func (c *answerCache) forget(q question) {
	c.closing.RLock()
	defer c.closing.RUnlock()
	c.entries.Del(q.slot())
}

func (c *answerCache) close() {
	c.closing.Lock()
	defer c.closing.Unlock()
	c.entries.Close()
}
