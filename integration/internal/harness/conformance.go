package harness

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

// StartConformanceServer serves the Go SDK's server for MCP's conformance suite
// until the test ends, and returns its address.
func StartConformanceServer(t testing.TB, stateless bool) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "server")
	build := exec.Command("go", "build", "-o", binary, "github.com/modelcontextprotocol/go-sdk/conformance/everything-server")
	build.Dir = Path(t, ".")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the conformance server: %v\n%s", err, output)
	}
	server := &daemon{Address: NewAddress(t), t: t, crash: os.Kill}
	server.command = func() *exec.Cmd {
		return exec.Command(binary, "-http", server.Address, "-stateless="+strconv.FormatBool(stateless))
	}
	server.answers = func() bool { return Listens(server.Address) }
	t.Cleanup(server.Kill)
	server.Start()
	return server.Address
}

// ConformanceCheck is one verdict of MCP's conformance suite.
type ConformanceCheck struct {
	ID      string `json:"id"`
	Status  string `json:"status"`
	Message string `json:"errorMessage"`
}

var scenarioFolder = regexp.MustCompile(`^(?:server-)?(.*)-\d{4}-\d\d-\d\dT`)

// RunConformance runs the suite's server scenarios for a revision, and returns each one's checks.
func RunConformance(t testing.TB, url, revision string) map[string][]ConformanceCheck {
	t.Helper()
	dir := t.TempDir()
	// It fails if any scenario does, which is for the caller to judge.
	output, failure := nodeCommand(t, "conformance.js", "server", "--url", url, "--requirements", revision, "--output-dir", dir).CombinedOutput()
	return readChecks(t, dir, output, failure)
}

// RunAuthorizationConformance runs the suite's scenarios for an authorization server. It has
// browse play the person at the URL that the suite prints.
func RunAuthorizationConformance(t testing.TB, browse func(url string), args ...string) map[string][]ConformanceCheck {
	t.Helper()
	dir := t.TempDir()
	cmd := nodeCommand(t, "conformance.js", append([]string{"authorization", "--output-dir", dir}, args...)...)
	stdout, err := cmd.StdoutPipe()
	Check(t, err)
	cmd.Stderr = cmd.Stdout
	Check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Process.Kill() }) // it has ended, unless browse failed
	var output []byte
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		output = append(append(output, lines.Bytes()...), '\n')
		if line := lines.Text(); strings.HasPrefix(line, "http") && strings.Contains(line, "code_challenge=") {
			browse(line)
		}
	}
	return readChecks(t, dir, output, cmd.Wait())
}

func readChecks(t testing.TB, dir string, output []byte, failure error) map[string][]ConformanceCheck {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(dir, "*", "checks.json"))
	if Check(t, err); len(files) == 0 {
		t.Fatalf("the conformance suite ran nothing (%v):\n%.2000s", failure, output)
	}
	scenarios := map[string][]ConformanceCheck{}
	for _, file := range files {
		data, err := os.ReadFile(file)
		Check(t, err)
		var checks []ConformanceCheck
		Check(t, json.Unmarshal(data, &checks))
		scenarios[scenarioFolder.FindStringSubmatch(filepath.Base(filepath.Dir(file)))[1]] = checks
	}
	return scenarios
}
