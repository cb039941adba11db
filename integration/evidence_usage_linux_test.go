package integration

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// usage is what a Caddy has used so far, in seconds and MiB.
type usage struct{ cpu, liveHeap, peakResident float64 }

func usageOf(t *testing.T, c *harness.Caddy) usage {
	t.Helper()
	get := func(path string) string {
		text, err := c.Admin(t.Context(), http.MethodGet, path, "", "")
		harness.Check(t, err)
		return text
	}
	get("/debug/pprof/heap?gc=1")
	get("/debug/pprof/heap?gc=1") // pools are emptied by the second collection
	metrics := get("/metrics")
	return usage{
		cpu:          figure(t, metrics, "process_cpu_seconds_total"),
		liveHeap:     figure(t, metrics, "go_memstats_heap_alloc_bytes") / (1 << 20),
		peakResident: peakResident(t, c),
	}
}

func peakResident(t *testing.T, c *harness.Caddy) float64 {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", c.PID()))
	harness.Check(t, err)
	return figure(t, string(status), "VmHWM:") / (1 << 10)
}

// figure reads the number after a name that starts a line.
func figure(t *testing.T, text, name string) float64 {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + name + `\s+(\S+)`).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("found no %s", name)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	harness.Check(t, err)
	return value
}
