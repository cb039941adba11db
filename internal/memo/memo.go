// Package memo keeps recent results of work that could be done again. Unlike a
// ristretto cache it has no goroutine to stop, and shows an entry at once.
package memo

import (
	"hash/maphash"
	"strings"
	"sync/atomic"
)

// Table has a fixed number of slots, and a new entry replaces the one in its
// slot. It is safe for concurrent use.
type Table[V any] struct {
	seed  maphash.Seed // keeps callers from choosing a slot
	slots []atomic.Pointer[entry[V]]
}

type entry[V any] struct {
	key   string
	value V
}

// New returns a table of so many slots.
func New[V any](slots int) *Table[V] {
	return &Table[V]{maphash.MakeSeed(), make([]atomic.Pointer[entry[V]], slots)}
}

// Get returns what was put under exactly this key, if it is still there.
func (t *Table[V]) Get(key string) (value V, found bool) {
	if e := t.slot(key).Load(); e != nil && e.key == key {
		return e.value, true
	}
	return value, false
}

// Put keeps a value, and a copy of its key, which may be part of a larger text.
func (t *Table[V]) Put(key string, value V) {
	t.slot(key).Store(&entry[V]{strings.Clone(key), value})
}

func (t *Table[V]) slot(key string) *atomic.Pointer[entry[V]] {
	return &t.slots[maphash.String(t.seed, key)%uint64(len(t.slots))]
}
