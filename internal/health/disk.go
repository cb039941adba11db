package health

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	// probeSize is as much as a few transactions write.
	probeSize = 64 << 10
	// probeInterval bounds the work that callers can cause, since anyone may ask for readiness.
	probeInterval = time.Second
)

// Disk finds out whether a directory can be written, which a query does not show.
// Unlike a count of free blocks, writing notices quotas and read-only mounts too.
type Disk struct {
	Dir string

	mu      sync.Mutex
	checked time.Time
	verdict error
}

// Check returns the outcome of a recent write. It syncs nothing and leaves no file.
func (d *Disk) Check() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.checked) >= probeInterval {
		file, content := filepath.Join(d.Dir, "disk.probe"), make([]byte, probeSize)
		rand.Read(content) // a file system that compresses needs no room for zeros
		d.verdict, d.checked = os.WriteFile(file, content, 0o600), time.Now()
		_ = os.Remove(file) // it may not have been made, and is otherwise overwritten next time
	}
	return d.verdict
}
