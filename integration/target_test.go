package integration

import (
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

const publicRoot = `{$SITE} {
	pact_gate {` + trustIssuer + `
		public GET /
	}` + proxyToAPI + `
}`

func TestATargetWithoutAPathDoesNotPassForTheRoot(t *testing.T) {
	t.Parallel()
	d := deploy(t, publicRoot)
	req := harness.Get(d.env["SITE"]).Build(t)
	req.URL.Opaque = "x:" + d.env["SITE"] + "/admin"
	response := harness.Do(t, harness.Client, req)
	d.api.WantNothing(t)
	response.WantRefusal(t, 400, "invalid_request", "target is not a path")
}

func TestAnOfferOfH2CIsDeclined(t *testing.T) {
	t.Parallel()
	d := deploy(t, publicRoot)
	d.agent().Post(d.env["SITE"]+"/orders", "{}").
		With("Connection", "Upgrade, HTTP2-Settings").With("Upgrade", "h2c").With("HTTP2-Settings", "AAMAAABkAAQCAAAAAAIAAAAA").
		Send(t).WantOK(t)
	got := d.api.TakeOne(t).Header
	if got["Upgrade"] != nil || got["Http2-Settings"] != nil {
		t.Errorf("the offer reached the API: %v", got)
	}
}
