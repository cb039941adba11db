package caddymodule

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAStartRemovesWhatACrashedRestoreLeft(t *testing.T) {
	dir := t.TempDir()
	copied := filepath.Join(dir, "restoring", "pact.db")
	leave := func() {
		check(t, os.MkdirAll(filepath.Dir(copied), 0o700))
		check(t, os.WriteFile(copied, []byte("every user"), 0o600))
	}
	leave()
	s, err := acquireStorage(t.Context(), dir, servers{})
	check(t, err)
	defer func() { check(t, s.release()) }()
	if !missing(filepath.Dir(copied)) {
		t.Error("the copy of the database is still there")
	}

	leave() // as a running restore does
	reloaded, err := acquireStorage(t.Context(), dir, servers{})
	check(t, err)
	check(t, reloaded.release())
	// Under another name the folder is not shared, as for a second process.
	if _, err := acquireStorage(t.Context(), dir+"/.", servers{}); err == nil || missing(copied) {
		t.Error("a reload or a second process disturbed a restore")
	}
}
