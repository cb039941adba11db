package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestReadinessWarnsOfAStop(t *testing.T) {
	t.Parallel()
	const caddyfile = "{\nshutdown_delay 1h\n}\n{$SITE} {\npact_ready /ready\n}"
	d := deploy(t, caddyfile)
	harness.Check(t, d.Reload(caddyfile))
	probe := harness.Get(d.env["SITE"] + "/ready")
	probe.Send(t).WantStatus(t, http.StatusOK)
	startProcess(t, d.Command("stop"))
	d.AwaitLog("shutdown scheduled")
	probe.Send(t).WantStatus(t, http.StatusServiceUnavailable)
}

func TestReadinessWarnsOnlyOfTheSocketThatAReloadCloses(t *testing.T) {
	t.Parallel()
	const kept = "{\nshutdown_delay 1h\n}\n{$SITE} {\npact_ready /ready\n}\n"
	d := deploy(t, kept+"{$OTHER} {\npact_ready /ready\n}")
	startProcess(t, d.Command("reload", "--config", d.WriteFile("Caddyfile.next", harness.Confine(kept))))
	d.AwaitLog("shutdown scheduled")
	harness.Get(d.env["OTHER"]+"/ready").Send(t).WantStatus(t, http.StatusServiceUnavailable)
	harness.Get(d.env["SITE"]+"/ready").Send(t).WantStatus(t, http.StatusOK)
}

func TestAFullRedisIsNotReady(t *testing.T) {
	r := startRedisProofs(t)
	harness.Check(t, r.Ping(t.Context()))
	r.server.Do("CONFIG", "SET", "maxmemory", "1")
	if err := r.Ping(t.Context()); err == nil || !strings.Contains(err.Error(), "OOM") {
		t.Errorf("got %v", err)
	}
	r.server.Do("CONFIG", "SET", "maxmemory", "0")
	harness.Check(t, r.Ping(t.Context()))
}
