package filelock

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

func TestReplaceWaitsForAReader(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "state")
	if err := errors.Join(Replace(path, []byte("old")), os.WriteFile(path+".1"+draftSuffix, nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	reader, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	time.AfterFunc(20*time.Millisecond, func() { reader.Close() })
	if err := errors.Join(Replace(path, []byte("new")), RemoveDrafts(dir)); err != nil {
		t.Fatal(err)
	}
	got, err := ReadFile(path)
	if left, _ := os.ReadDir(dir); err != nil || string(got) != "new" || len(left) != 1 {
		t.Errorf("got %q among %v, %v", got, left, err)
	}
}

// The stand-in refuses as Windows does, for as long as another has the file open.
func TestABusyFileIsTriedAgainForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			refusal, want  error
			openFor, takes time.Duration
		}{
			{fs.ErrPermission, nil, time.Second, time.Second},
			{fs.ErrPermission, fs.ErrPermission, time.Hour, patience},
			{fs.ErrNotExist, fs.ErrNotExist, time.Hour, 0},
		} {
			began := time.Now()
			err := whileBusy(os.IsPermission, func() error {
				if time.Since(began) < c.openFor {
					return c.refusal
				}
				return nil
			})
			if !errors.Is(err, c.want) || time.Since(began) != c.takes {
				t.Errorf("%+v: got %v after %v", c, err, time.Since(began))
			}
		}
	})
}
