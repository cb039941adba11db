//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/childcaddy"
)

// server is a Caddy process with one site.
type server struct {
	origin, dir string
	caddy       *childcaddy.Caddy
}

func (s *server) start(ctx context.Context, binary, directives string) error {
	address, err := childcaddy.FreeAddress()
	if err != nil {
		return err
	}
	s.origin = "http://" + address
	if s.dir, err = os.MkdirTemp("", "caddy-pact-bench-"); err != nil {
		return err
	}
	if s.caddy, err = childcaddy.New(childcaddy.Config{Binary: binary, Dir: s.dir}); err != nil {
		return err
	}
	caddyfile := filepath.Join(s.dir, "Caddyfile")
	if err := os.WriteFile(caddyfile, fmt.Appendf(nil, "%s {\nbind 127.0.0.1\n%s\n}\n", s.origin, directives), 0o600); err != nil {
		return err
	}
	return s.caddy.Start(ctx, caddyfile)
}

func (s *server) close() error {
	if s.caddy != nil {
		s.caddy.Kill()
	}
	return os.RemoveAll(s.dir)
}

// cpuTime is the user and system time of the whole process so far, as the
// kernel counts it and Caddy's metrics pass it on.
func (s *server) cpuTime(ctx context.Context) (time.Duration, error) {
	metrics, err := s.caddy.Admin(ctx, http.MethodGet, "/metrics", "", "")
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(metrics) {
		if value, found := strings.CutPrefix(line, "process_cpu_seconds_total "); found {
			seconds, err := strconv.ParseFloat(strings.TrimSpace(value), 64)
			return time.Duration(seconds * float64(time.Second)), err
		}
	}
	return 0, errors.New("this system gives Caddy no process_cpu_seconds_total")
}
