package harness

import (
	"os"
	"syscall"
	"testing"
)

const nobody = 65534

// daemonAttributes end a server with the tests, and keep it from running as
// root, which PostgreSQL refuses. Its directory is given to whoever it runs as.
func daemonAttributes(t testing.TB, dir string) *syscall.SysProcAttr {
	attributes := &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() == 0 {
		Check(t, os.Chown(dir, nobody, nobody))
		attributes.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return attributes
}
