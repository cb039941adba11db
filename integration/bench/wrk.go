//go:build linux

package main

import (
	"bufio"
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

//go:embed wrk.lua
var wrkScript []byte

// byWrk loads server with a supply of requests, once it knows all their tokens.
func (r *rig) byWrk(server *process, count int, supply requests) (*workload, error) {
	if _, err := exec.LookPath("wrk"); err != nil {
		return nil, missing("wrk")
	}
	status, made := http.StatusOK, 0
	if supply.refused {
		status = http.StatusUnauthorized
	}
	next := func(count int) []byte {
		var text bytes.Buffer
		for range count {
			supply.next(made, server.origin()).writeTo(&text, server.address)
			made++
		}
		return text.Bytes()
	}
	w := &workload{rig: r, server: server, count: max(count, 1), send: func(b batch) (traffic, error) {
		return r.wrk(server.origin(), next(b.count), status, b.rest)
	}}
	// Each part is made while the server works on the one before. The turn that warms up shows the rest.
	var sending errgroup.Group
	sending.SetLimit(1)
	for made < supply.cycle-w.count {
		text := next(w.count)
		sending.Go(func() error {
			_, err := r.wrk(server.origin(), text, status, 0)
			return err
		})
	}
	return w, sending.Wait()
}

func (q request) writeTo(text *bytes.Buffer, host string) {
	fmt.Fprintf(text, "%s %s HTTP/1.1\r\nHost: %s\r\n", q.method, q.path, host)
	for _, name := range slices.Sorted(maps.Keys(q.header)) {
		fmt.Fprintf(text, "%s: %s\r\n", name, q.header[name])
	}
	if q.body != "" {
		fmt.Fprintf(text, "Content-Length: %d\r\n", len(q.body))
	}
	fmt.Fprintf(text, "\r\n%s\x00", q.body)
}

func (r *rig) wrk(origin string, text []byte, status int, rest time.Duration) (t traffic, err error) {
	script, file := filepath.Join(r.dir, "wrk.lua"), filepath.Join(r.dir, "requests")
	// Replacing a file's content would make some file systems write it out during the turn.
	defer os.Remove(file)
	if err := errors.Join(os.WriteFile(script, wrkScript, 0o600), os.WriteFile(file, text, 0o600)); err != nil {
		return t, err
	}
	cmd := exec.CommandContext(r.ctx, "wrk", "--threads", "1", "--connections", strconv.Itoa(r.connections),
		"--duration", "2m", "--timeout", "10s", "--script", script, origin, "--", file, strconv.Itoa(status), fmt.Sprint(rest.Seconds()*1e3))
	pipe, err := cmd.StderrPipe()
	if err != nil {
		return t, err
	}
	if err := cmd.Start(); err != nil {
		return t, err
	}
	lines := bufio.NewReader(pipe)
	verdict, _ := lines.ReadString('\n') // whatever else it says or fails to say is judged below
	_ = cmd.Process.Signal(os.Interrupt) // fails only when it has ended already
	var elapsed, p99 time.Duration
	if _, err = fmt.Fscan(lines, &elapsed, &p99); verdict != "finished\n" {
		err = fmt.Errorf("not every request got its %d: %s", status, strings.TrimSpace(verdict))
	}
	return traffic{elapsed * time.Microsecond, p99 * time.Microsecond}, errors.Join(err, cmd.Wait())
}
