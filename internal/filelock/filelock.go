// Package filelock is what state on disk needs of each operating system: a lock
// between processes, and writes that outlast a crash.
package filelock

import "errors"

// ErrLocked means that the file is open elsewhere, in this process or another.
var ErrLocked = errors.New("the file is locked")
