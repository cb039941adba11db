// Command fuzz gives every fuzz target of the module some CPU time, each with
// one worker, and prints a table. It fails if any target does; Go then leaves the
// input in that package's testdata/fuzz, where it is a seed from then on.
//
//	go run ./integration/fuzz -time 10m
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

var (
	duration = flag.Duration("time", shortestRun, "how much CPU time each target gets")
	parallel = flag.Int("parallel", runtime.NumCPU(), "how many targets run at once")
	only     = flag.String("run", "", "only the targets whose PACKAGE.NAME matches this regular expression")
)

func main() {
	flag.Parse()
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "fuzz:", err)
		os.Exit(1)
	}
}

func run() error {
	wanted, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	if *duration <= 0 || *parallel <= 0 || flag.NArg() > 0 {
		return errors.New("expected a positive -time and -parallel, and no arguments")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return fmt.Errorf("finding the module: %w", err)
	}
	targets, err := findTargets(strings.TrimSpace(string(root)), wanted)
	if err != nil {
		return err
	}
	for i, t := range targets {
		if i == 0 || targets[i-1].pkg != t.pkg {
			fmt.Fprintln(os.Stderr, "building", t.pkg)
			if err := t.build(ctx); err != nil {
				return err
			}
		}
	}
	fmt.Println("| target | executions | CPU seconds | result |\n| --- | --- | --- | --- |")
	var running errgroup.Group
	running.SetLimit(*parallel)
	for _, t := range targets {
		running.Go(func() error { return t.fuzz(ctx) })
	}
	return running.Wait()
}

// target is a fuzz function in a package, which is named by its path from the root.
type target struct{ root, pkg, name string }

func (t target) String() string { return t.pkg + "." + t.name }

var declaration = regexp.MustCompile(`(?m)^func (Fuzz\w*)\(`)

func findTargets(root string, wanted *regexp.Regexp) (targets []target, err error) {
	list := exec.Command("go", "list", "-find", "-f", `{{range .TestGoFiles}}{{$.Dir}}/{{println .}}{{end}}{{range .XTestGoFiles}}{{$.Dir}}/{{println .}}{{end}}`, "./...")
	list.Dir, list.Stderr = root, os.Stderr
	files, err := list.Output()
	if err != nil {
		return nil, err
	}
	for file := range strings.Lines(string(files)) {
		source, err := os.ReadFile(strings.TrimSpace(file))
		if err != nil {
			return nil, err
		}
		pkg, err := filepath.Rel(root, filepath.Dir(file))
		if err != nil {
			return nil, err
		}
		for _, match := range declaration.FindAllSubmatch(source, -1) {
			if t := (target{root, filepath.ToSlash(pkg), string(match[1])}); wanted.MatchString(t.String()) {
				targets = append(targets, t)
			}
		}
	}
	if len(targets) == 0 {
		return nil, fmt.Errorf("no target matches %q", wanted)
	}
	return targets, nil
}

// file names something of the package's under bin/, where the corpus stays for the next run.
func (t target) file(name string) string { return filepath.Join(t.root, "bin", "fuzz", t.pkg, name) }

func (t target) build(ctx context.Context) error {
	instrument := "-fuzz=."
	if t.pkg == "caddymodule" {
		// -fuzz would instrument all of Caddy too, which slows the build and every execution.
		instrument = "-gcflags=github.com/caddy-pact/caddy-pact/...=-d=libfuzzer"
	}
	cmd := exec.CommandContext(ctx, "go", "test", "-c", "-vet=off", instrument, "-o", t.file("fuzz.test"), "./"+t.pkg)
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.root, os.Stderr, os.Stderr
	return cmd.Run()
}

var executions = regexp.MustCompile(`(?s).*execs: (\d+)`)

// fuzz goes on until the target has had its CPU time, so that a busy machine
// makes the search longer, not shallower.
func (t target) fuzz(ctx context.Context) error {
	var total effort
	for total.cpu < *duration {
		more, err := t.fuzzFor(ctx, max(*duration-total.cpu, shortestRun))
		if err != nil {
			fmt.Printf("| `%s` | | | failed |\n", t)
			return fmt.Errorf("%s: %w", t, err)
		}
		total.executions += more.executions
		total.cpu += more.cpu
	}
	fmt.Printf("| `%s` | %d | %.0f | ok |\n", t, total.executions, total.cpu.Seconds())
	return nil
}

// shortestRun leaves time for new inputs, as each run begins with the known ones.
const shortestRun = 20 * time.Second

type effort struct {
	executions int
	cpu        time.Duration
}

func (t target) fuzzFor(ctx context.Context, wallTime time.Duration) (effort, error) {
	cmd := exec.CommandContext(ctx, t.file("fuzz.test"), "-test.run=^$", "-test.fuzz=^"+t.name+"$", "-test.parallel=1",
		"-test.fuzztime="+wallTime.String(), "-test.fuzzminimizetime=200x", "-test.fuzzcachedir="+t.file("corpus"))
	cmd.Dir = filepath.Join(t.root, t.pkg)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) } // lets it end its worker
	output, err := cmd.CombinedOutput()
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s:\n%s\n", t, output[max(0, len(output)-4096):])
		return effort{}, err
	}
	done := effort{cpu: cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()}
	if count := executions.FindSubmatch(output); count != nil { // none while it is still at the known inputs
		done.executions, err = strconv.Atoi(string(count[1]))
	}
	return done, err
}
