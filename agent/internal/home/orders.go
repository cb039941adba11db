package home

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/filelock"
)

const (
	orders = "orders"
	// The endings of a [Mark] and a [Spare].
	markEnding, spareEnding = ".sent", ".json"
)

// Orders is where the processes of one account tell each other of requests that
// spend an approval. Each is known by keys, which must be fit for a file's name and have no dot.
type Orders struct {
	home Dir
	path string
}

// Orders returns those of an account.
func (d Dir) Orders(a Account) Orders {
	return Orders{d, strings.TrimSuffix(d.path(orders, a), ".json")}
}

func (o Orders) newPath(key, ending string) (string, error) {
	return filepath.Join(o.path, key+"."+rand.Text()+ending), os.MkdirAll(o.path, 0o700)
}

// find returns the files for any of keys that hold something, and removes any with that ending that is older than since.
func (o Orders) find(keys []string, ending string, since time.Time) (paths []string, err error) {
	wanted := func(key string) bool { return slices.Contains(keys, key) }
	entries, err := os.ReadDir(o.path)
	for _, entry := range entries {
		path := filepath.Join(o.path, entry.Name())
		switch info, gone := entry.Info(); {
		case gone != nil || !strings.HasSuffix(path, ending):
		case info.ModTime().Before(since):
			_ = os.Remove(path) // it is passed over in any case
		case info.Size() > 0 && slices.ContainsFunc(strings.Split(entry.Name(), "."), wanted):
			paths = append(paths, path)
		}
	}
	return paths, unlessAbsent(err)
}

// Mark stands for a request on its way. Its file is locked meanwhile, so one that
// is found unlocked is of a request that got no answer, even if its process was killed.
type Mark struct{ file *os.File }

// Mark is called before the request is sent.
func (o Orders) Mark(keys []string) (*Mark, error) {
	path, err := o.newPath(strings.Join(keys, "."), markEnding)
	if err != nil {
		return nil, err
	}
	file, err := filelock.Open(path)
	if err != nil {
		return nil, err
	}
	m := &Mark{file}
	// It counts only once it holds something, and so never before it is locked.
	if _, err := file.WriteString("\n"); err != nil {
		m.Erase()
		return nil, err
	}
	return m, nil
}

// Erase says that it is known what became of the request.
func (m *Mark) Erase() {
	// A mark that stays costs no more than a prompt.
	_ = m.file.Truncate(0)
	m.file.Close()
	_ = os.Remove(m.file.Name())
}

// Leave says that the request may have been made.
func (m *Mark) Leave() { m.file.Close() }

// Unanswered looks for marks that were left for any of keys since then. If there are none, erase is nil.
func (o Orders) Unanswered(ctx context.Context, keys []string, since time.Time) (erase func(), err error) {
	paths, err := o.find(keys, markEnding, since)
	if err != nil || len(paths) == 0 {
		return nil, err
	}
	var left []string
	// In turns, or the lock of one that only looks would pass for a request on its way.
	err = o.home.Update(ctx, func(Writer) error {
		for _, path := range paths {
			file, err := filelock.Open(path)
			if errors.Is(err, filelock.ErrLocked) {
				continue
			} else if err != nil {
				return err
			}
			if info, err := file.Stat(); err == nil && info.Size() == 0 { // it was erased meanwhile
				(&Mark{file}).Erase()
				continue
			}
			file.Close()
			left = append(left, path)
		}
		return nil
	})
	if err != nil || len(left) == 0 {
		return nil, err
	}
	return func() {
		for _, path := range left {
			_ = os.Remove(path) // a mark that stays costs no more than a prompt
		}
	}, nil
}

// Spare is a token with an unspent approval, which a process left behind as it ended.
type Spare struct {
	AccessToken string    `json:"access_token"`
	Key         Seed      `json:"key"`
	ExpiresAt   time.Time `json:"expires_at"`
	// Session, if set, is an agent session that stays open only for this token.
	Session string `json:"session,omitzero"`
}

// Bequeath stores s for a later process.
func (o Orders) Bequeath(key string, s Spare) error {
	path, err := o.newPath(key, spareEnding)
	if err != nil {
		return err
	}
	return write(path, s)
}

// Inherit removes and returns a spare for key that is live at now, or nil. Of processes that race for one, one gets it.
func (o Orders) Inherit(ctx context.Context, key string, now time.Time) (found *Spare, err error) {
	paths, err := o.find([]string{key}, spareEnding, time.Now().Add(-24*time.Hour))
	if err != nil || len(paths) == 0 {
		return nil, err
	}
	err = o.home.Update(ctx, func(Writer) error {
		for _, path := range paths {
			var s Spare
			switch err := read(path, &s); {
			case errors.Is(err, os.ErrNotExist): // another process has taken it
				continue
			case err != nil:
				return err
			}
			if err := os.Remove(path); err != nil {
				return err
			} else if !s.Key.whole() {
				return damaged(path)
			}
			if now.Before(s.ExpiresAt) {
				found = &s
				break
			}
		}
		return nil
	})
	return found, err
}
