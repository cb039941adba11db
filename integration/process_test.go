package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// process is a command that a test watches as a user would, while it runs.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	screen string // the file that takes its stdout and stderr
	exited chan struct{}
}

func startProcess(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t, cmd, filepath.Join(t.TempDir(), "screen"), make(chan struct{})}
	screen, err := os.Create(p.screen)
	harness.Check(t, err)
	defer screen.Close()
	cmd.Stdout, cmd.Stderr = screen, screen
	harness.Check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // wantExit judges the status
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // fails only when it has ended
		<-p.exited
		if t.Failed() {
			t.Logf("%s printed:\n%s", cmd, p.output())
		}
	})
	return p
}

func (p *process) output() string {
	p.t.Helper()
	text, err := os.ReadFile(p.screen)
	harness.Check(p.t, err)
	return string(text)
}

// await returns the first match in the output, with its groups.
func (p *process) await(pattern *regexp.Regexp) (match []string) {
	p.t.Helper()
	harness.Eventually(p.t, "output like "+pattern.String(), func() bool {
		match = pattern.FindStringSubmatch(p.output())
		return match != nil
	})
	return match
}

// wantExit waits for the end, and looks for phrases however they were wrapped.
func (p *process) wantExit(status int, phrases ...string) {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(2 * harness.Patience):
		p.t.Fatalf("%s did not end", p.cmd)
	}
	if got := p.cmd.ProcessState.ExitCode(); got != status {
		p.t.Fatalf("%s exited with %d, want %d", p.cmd, got, status)
	}
	output := strings.Join(strings.Fields(p.output()), " ")
	for _, phrase := range phrases {
		if !strings.Contains(output, phrase) {
			p.t.Errorf("%s did not print %q", p.cmd, phrase)
		}
	}
}
