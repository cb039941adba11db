package integration

import (
	"net/http"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// awaitReady gives a new node the time to make its database, which the first probe sets off.
func awaitReady(t *testing.T, d *deployment) {
	t.Helper()
	harness.Eventually(t, "the node to be ready", func() bool { return harness.Get(d.env["SITE"]+"/ready").Send(t).Status == http.StatusOK })
}

func TestReadinessWarnsOfAStop(t *testing.T) {
	t.Parallel()
	const caddyfile = "{\nshutdown_delay 1h\n}\n{$SITE} {\npact_ready /ready\n}"
	d := deploy(t, caddyfile)
	awaitReady(t, d)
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
	awaitReady(t, d)
	startProcess(t, d.Command("reload", "--config", d.WriteFile("Caddyfile.next", harness.Confine(kept))))
	d.AwaitLog("shutdown scheduled")
	harness.Get(d.env["OTHER"]+"/ready").Send(t).WantStatus(t, http.StatusServiceUnavailable)
	harness.Get(d.env["SITE"]+"/ready").Send(t).WantStatus(t, http.StatusOK)
}
