//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
	"github.com/caddy-pact/caddy-pact/internal/testkit/childcaddy"
)

const orderJSON = `{"id":42,"item":"Widget","total":"29.99","currency":"USD"}`

// rig is what all rows share. This process, and so the load, the upstream and the
// stores, keeps to the last core; servers get the first.
type rig struct {
	options
	ctx       context.Context
	cores     []int
	dir       string
	upstream  *httptest.Server
	issuer    *outsideIssuer
	keys      []*standin.Key // one for each client
	client    *http.Client
	processes *[]*process
}

func newRig(ctx context.Context, o options) (r *rig, err error) {
	r = &rig{options: o, ctx: ctx, processes: new([]*process)}
	r.client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: max(o.connections, o.rush)}}
	if r.binary, err = filepath.Abs(r.binary); err != nil {
		return nil, err
	}
	if _, err := os.Stat(r.binary); err != nil {
		return nil, fmt.Errorf("%w; ./xcaddy.sh builds it", err)
	}
	if r.cores, err = usableCores(); err != nil {
		return nil, err
	}
	if err := pinSelf(r.loadCore()); err != nil {
		return nil, err
	}
	if r.dir, err = os.MkdirTemp("", "caddy-pact-bench-"); err != nil {
		return nil, err
	}
	for range o.clients {
		r.keys = append(r.keys, standin.NewKey())
	}
	r.issuer = newOutsideIssuer()
	r.upstream = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // a failure shows at the load's end
		if r.URL.Path != toolPath {
			fmt.Fprint(w, orderJSON)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":7,"result":{"content":[{"type":"text","text":%q}]}}`, orderJSON)
	}))
	return r, nil
}

// with returns the same rig under other options.
func (r *rig) with(change func(*options)) *rig {
	varied := *r
	change(&varied.options)
	return &varied
}

func (r *rig) serverCore() []int { return r.cores[:1] }
func (r *rig) loadCore() []int   { return r.cores[len(r.cores)-1:] }

func (r *rig) upstreamAddress() string { return r.upstream.Listener.Addr().String() }

func (r *rig) describe() string {
	processor := "An unnamed processor"
	info, _ := os.ReadFile("/proc/cpuinfo") // the name is a courtesy
	if name := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); name != nil {
		processor = string(name[1])
	}
	return fmt.Sprintf("%s, %d cores, %s; %d requests a round from %d clients over %d connections",
		processor, len(r.cores), runtime.Version(), r.turns*r.requests, r.clients, r.connections)
}

func (r *rig) close() (err error) {
	for _, p := range slices.Backward(*r.processes) {
		p.stop()
		err = errors.Join(err, os.RemoveAll(p.dir))
	}
	r.upstream.Close()
	r.issuer.Close()
	return errors.Join(err, os.RemoveAll(r.dir))
}

// startCaddy serves a Caddyfile, in which {$SITE} is the process's origin.
func (r *rig) startCaddy(cores []int, caddyfile string) (*process, error) {
	p, err := r.newProcess()
	if err != nil {
		return nil, err
	}
	env := map[string]string{"SITE": p.origin(), "UPSTREAM": r.upstreamAddress()}
	if p.caddy, err = childcaddy.New(childcaddy.Config{Binary: r.binary, Dir: p.dir, Env: env}); err != nil {
		return nil, err
	}
	if err := p.write("Caddyfile", caddyfile); err != nil {
		return nil, err
	}
	if err := p.start(r.ctx, cores, p.caddy.Command("run", "--config", "Caddyfile")); err != nil {
		return nil, err
	}
	// The admin API holds back its answer until every app has started.
	_, err = p.caddy.Admin(r.ctx, http.MethodGet, "/config/", "", "")
	return p, err
}

func (r *rig) send(origin string, q request) (status int, body []byte, err error) {
	return r.sendUntil(r.ctx, origin, q)
}

func (r *rig) sendUntil(ctx context.Context, origin string, q request) (status int, body []byte, err error) {
	out, err := http.NewRequestWithContext(ctx, q.method, origin+q.path, strings.NewReader(q.body))
	if err != nil {
		return 0, nil, err
	}
	for name, value := range q.header {
		out.Header.Set(name, value)
	}
	response, err := r.client.Do(out)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	return response.StatusCode, body, err
}

// profile keeps each Caddy at its work while its admin API takes the profiles.
func (r *rig) profile(rows []*row) error {
	for _, row := range rows {
		w, ok := row.meter.(*workload)
		if !ok || w.server.caddy == nil {
			continue
		}
		saved := make(chan error, 1)
		go func() {
			saved <- errors.Join(r.saveProfile(w.server, "profile?seconds=10", row.name+".cpu"), r.saveProfile(w.server, "allocs", row.name+".allocs"))
		}()
		for len(saved) == 0 {
			if _, err := w.measure(); err != nil {
				return err
			}
		}
		if err := <-saved; err != nil {
			return err
		}
	}
	return nil
}

func (r *rig) saveProfile(p *process, kind, name string) error {
	profile, err := p.caddy.Admin(r.ctx, http.MethodGet, "/debug/pprof/"+kind, "", "")
	if err != nil {
		return err
	}
	return errors.Join(os.MkdirAll(r.profiles, 0o755), os.WriteFile(filepath.Join(r.profiles, name), []byte(profile), 0o644))
}
