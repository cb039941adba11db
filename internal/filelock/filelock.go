// Package filelock is what state on disk needs of each operating system: a lock
// between processes, and writes that outlast a crash.
package filelock

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// ErrLocked means that the file is open elsewhere, in this process or another.
var ErrLocked = errors.New("the file is locked")

const (
	draftSuffix = ".tmp"
	// patience outlasts a reader, a virus scanner or an indexer that has a file open.
	patience = 2 * time.Second
)

// Replace writes a file of mode 0600. It leaves the old one or the whole new one,
// whenever power fails. On macOS, Go's Sync is the full one that reaches the medium.
func Replace(path string, data []byte) error {
	dir := filepath.Dir(path)
	draft, err := os.CreateTemp(dir, filepath.Base(path)+".*"+draftSuffix)
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.Write(data)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := Rename(draft.Name(), path); err != nil {
		return err
	}
	return SyncDir(dir)
}

// RemoveDrafts deletes what a crash in [Replace] left in a directory that only the caller writes to.
func RemoveDrafts(dir string) error {
	files, err := os.ReadDir(dir)
	for _, file := range files {
		if strings.HasSuffix(file.Name(), draftSuffix) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, file.Name())))
		}
	}
	return err
}

// Rename waits for others to close the files, since Windows renames nothing over an open one.
func Rename(from, to string) error {
	return whileBusy(isBusy, func() error { return os.Rename(from, to) })
}

// ReadFile reads a file that another process may be replacing, during which Windows will not open it.
func ReadFile(path string) (data []byte, err error) {
	err = whileBusy(isBusy, func() error {
		data, err = os.ReadFile(path)
		return err
	})
	return data, err
}

func whileBusy(busy func(error) bool, try func() error) error {
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if err := try(); !busy(err) || time.Since(began) >= patience {
			return err
		}
	}
}
