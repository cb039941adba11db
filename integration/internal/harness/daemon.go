package harness

import (
	"bytes"
	"os"
	"os/exec"
	"testing"
)

// daemon is a server program that a test stops and starts on the same data.
type daemon struct {
	// Address is the host and port at which it listens.
	Address string

	t       testing.TB
	command func() *exec.Cmd
	answers func() bool
	// crash ends it at once, with all its processes.
	crash os.Signal

	running *exec.Cmd
	exited  chan struct{}
}

// Start returns once the server answers.
func (d *daemon) Start() {
	d.t.Helper()
	cmd, output, exited := d.command(), new(bytes.Buffer), make(chan struct{})
	cmd.Stdout, cmd.Stderr = output, output
	Check(d.t, cmd.Start())
	d.running, d.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // a kill is the usual end
		close(exited)
	}()
	Eventually(d.t, cmd.Path+" to answer", func() bool {
		select {
		case <-exited:
			d.t.Fatalf("%s ended while starting:\n%s", cmd.Path, output)
		default:
		}
		return d.answers()
	})
}

// Kill ends the server without letting it save anything. It does nothing when none is running.
func (d *daemon) Kill() {
	if d.running != nil {
		_ = d.running.Process.Signal(d.crash) // fails only when it has ended already
		<-d.exited
	}
}
