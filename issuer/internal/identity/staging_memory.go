package identity

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/secret"
)

const (
	maxStagedBytes = 32 << 20
	// stagedOverhead stands for an entry's handle, owner and timer.
	stagedOverhead = 512
	// maxStagedPerUser keeps one person from filling the store, however long entries live.
	maxStagedPerUser = 64
)

// errFull means that there is no room until entries are read or expire. Nothing
// is evicted: each entry is a promise to someone.
var errFull = errors.New("too much identity data is waiting to be read")

// Owner is a person at one of the issuers that share a [StagingMemory].
type Owner struct{ Issuer, ID string }

// Staged is one request's data.
type Staged struct {
	User     Owner
	ClientID string
	// SessionID is the browser session in which the person unlocked it.
	SessionID string
	// Data passes to the store, which overwrites it unless it is taken.
	Data []byte
}

type held struct {
	Staged
	handle  string
	expires time.Time
	eraser  *time.Timer
}

// StagingMemory is the staged data of one process. Its zero value is ready, and it is
// safe for concurrent use.
type StagingMemory struct {
	mu       sync.Mutex
	byHandle map[string]*held
	byUser   map[Owner][]*held
	bytes    int
}

// Put keeps e for ttl, and returns an opaque handle that finds this entry alone.
func (m *StagingMemory) Put(e Staged, now time.Time, ttl time.Duration) (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.byUser[e.User]) >= maxStagedPerUser || m.bytes+len(e.Data)+stagedOverhead > maxStagedBytes {
		clear(e.Data)
		return "", errFull
	}
	if m.byUser == nil {
		m.byHandle, m.byUser = map[string]*held{}, map[Owner][]*held{}
	}
	h := &held{Staged: e, handle: secret.Random(), expires: now.Add(ttl)}
	// A timer of its own erases the entry on time, whether or not any server still runs.
	h.eraser = time.AfterFunc(ttl, func() { m.Discard(h.handle) })
	m.byHandle[h.handle] = h
	m.byUser[e.User] = append(m.byUser[e.User], h)
	m.bytes += len(e.Data) + stagedOverhead
	return h.handle, nil
}

// Take removes an entry and returns its data, or nil. Asking as another user or
// client finds nothing and takes nothing.
func (m *StagingMemory) Take(user Owner, clientID, handle string, now time.Time) []byte {
	for _, h := range m.remove(user, func(h *held) bool { return h.handle == handle && h.ClientID == clientID }) {
		if now.Before(h.expires) {
			return h.Data
		}
		clear(h.Data)
	}
	return nil
}

// Discard erases an entry, if it is still there.
func (m *StagingMemory) Discard(handle string) {
	m.mu.Lock()
	found := m.byHandle[handle]
	m.mu.Unlock()
	if found != nil {
		m.erase(found.User, func(h *held) bool { return h == found })
	}
}

// DiscardSession erases what was staged in one browser session.
func (m *StagingMemory) DiscardSession(user Owner, sessionID string) {
	m.erase(user, func(h *held) bool { return h.SessionID == sessionID })
}

// DiscardUser erases all of a user's entries.
func (m *StagingMemory) DiscardUser(user Owner) {
	m.erase(user, func(*held) bool { return true })
}

func (m *StagingMemory) erase(user Owner, match func(*held) bool) {
	for _, h := range m.remove(user, match) {
		clear(h.Data)
	}
}

func (m *StagingMemory) remove(user Owner, match func(*held) bool) (removed []*held) {
	m.mu.Lock()
	defer m.mu.Unlock()
	left := slices.DeleteFunc(m.byUser[user], func(h *held) bool {
		if !match(h) {
			return false
		}
		h.eraser.Stop()
		delete(m.byHandle, h.handle)
		m.bytes -= len(h.Data) + stagedOverhead
		removed = append(removed, h)
		return true
	})
	if len(left) == 0 {
		delete(m.byUser, user)
	} else {
		m.byUser[user] = left
	}
	return removed
}
