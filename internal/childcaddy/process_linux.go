package childcaddy

import (
	"os/exec"
	"syscall"
)

// endWithParent keeps a panic or a test's timeout from leaving a server behind.
func endWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

// holdForks keeps other goroutines from starting a process until release is
// called. A new process holds all our sockets open until it has loaded its program.
func holdForks() (release func()) {
	syscall.ForkLock.RLock()
	return syscall.ForkLock.RUnlock
}
