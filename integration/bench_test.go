//go:build unix

package integration

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// This keeps the command working. It judges no figure.
func TestBenchmarkRuns(t *testing.T) {
	t.Parallel()
	output, err := exec.CommandContext(t.Context(), harness.Build(t, "integration/bench"),
		"-caddy", harness.Binary(t), "-rounds", "1", "-requests", "50").CombinedOutput()
	if err != nil || !strings.Contains(string(output), "median") {
		t.Errorf("%v:\n%s", err, output)
	}
}
