// Package harness runs the built Caddy for a test, with the servers and clients
// around it. Everything listens on free loopback ports and ends with the test.
//
// A Caddyfile names addresses as {$NAME}:
//
//	api, issuer, site := harness.NewUpstream(t), harness.NewIssuer(t), harness.NewOrigin(t)
//	harness.StartCaddy(t, harness.Env{"SITE": site, "ISSUER": issuer.URL, "API": api.Address}, `
//	{$SITE} {
//		pact_gate {
//			issuer {$ISSUER}
//			audience shop
//		}
//		reverse_proxy {$API}
//	}`)
//	agent := harness.NewAgent(issuer, nil)
//	agent.Get(site + "/orders").Send(t).WantOK(t)
//
// The binary is the one that PACT_CADDY names, or else is built from this tree.
package harness

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/testkit/childcaddy"
)

// Patience bounds every wait. It is long because only a failing test uses it up.
const Patience = 30 * time.Second

var moduleRoot = sync.OnceValues(func() (string, error) {
	file, err := exec.Command("go", "env", "GOMOD").Output()
	return filepath.Dir(strings.TrimSpace(string(file))), err
})

// Path turns a path in the repository into an absolute one.
func Path(t testing.TB, path string) string {
	t.Helper()
	root, err := moduleRoot()
	Check(t, err)
	return filepath.Join(root, path)
}

var programs sync.Map // package directory to func() (string, error)

// Build compiles the main package in a directory of the repository, once, and
// returns the program's path. Keeping it under bin/ saves the next run a link.
func Build(t testing.TB, dir string) string {
	t.Helper()
	root := Path(t, ".")
	build, _ := programs.LoadOrStore(dir, sync.OnceValues(func() (string, error) {
		program := filepath.Join(root, "bin", "test", filepath.Base(dir))
		cmd := exec.Command("go", "build", "-o", program, "./"+dir)
		cmd.Dir = root
		if output, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("building %s: %w\n%s", dir, err, output)
		}
		return program, dependOnSources(root)
	}))
	program, err := build.(func() (string, error))()
	Check(t, err)
	return program
}

// dependOnSources lists every source directory, which makes go test drop its
// cached result when the product changes: it cannot see what a child compiles.
func dependOnSources(root string) error {
	return filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "node_modules") {
			return fs.SkipDir
		}
		return err
	})
}

// Binary returns the path of the Caddy under test. A relative PACT_CADDY starts
// at the repository's root.
func Binary(t testing.TB) string {
	t.Helper()
	binary := os.Getenv("PACT_CADDY")
	if binary == "" {
		return Build(t, "cmd/caddy")
	}
	if !filepath.IsAbs(binary) {
		binary = Path(t, binary)
	}
	_, err := os.Stat(binary)
	Check(t, err)
	return binary
}

// NewAddress returns a loopback host and port on which nothing listens yet.
func NewAddress(t testing.TB) string {
	t.Helper()
	address, err := childcaddy.FreeAddress()
	Check(t, err)
	return address
}

// NewOrigin is [NewAddress] as an http URL.
func NewOrigin(t testing.TB) string {
	t.Helper()
	return "http://" + NewAddress(t)
}

// Listens reports whether a host and port take connections.
func Listens(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until done reports true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
	}
}
