package health_test

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/health"
)

func TestADiskIsWrittenOnceASecondAndLeftAsItWas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := health.Disk{Dir: filepath.Join(t.TempDir(), "data")}
		if disk.Check() == nil {
			t.Fatal("a directory that cannot be written passed")
		}
		if err := os.Mkdir(disk.Dir, 0o700); err != nil {
			t.Fatal(err)
		}
		if disk.Check() == nil {
			t.Error("it wrote again at once")
		}
		time.Sleep(time.Second)
		if err := disk.Check(); err != nil {
			t.Errorf("it did not recover: %v", err)
		}
		if left, err := os.ReadDir(disk.Dir); err != nil || len(left) > 0 {
			t.Errorf("it left %v, %v", left, err)
		}
	})
}
