package integration

import (
	"maps"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestServersOverTLS(t *testing.T) {
	t.Parallel()
	pki := harness.NewPKI(t)
	c := prepareCluster(t)
	servers := map[string]string{"DATABASE": c.postgres.RequireTLS(pki) + "?sslmode=verify-full&", "REDIS": c.redis.ServeTLS(pki) + "?"}
	files := pki.Files(t)
	honest := harness.Env{"DATABASE": servers["DATABASE"] + files.Encode(), "REDIS": servers["REDIS"] + files.Encode()}

	n := c.newNode(t, honest)
	harness.Check(t, n.start(t, clusterNode))
	c.balancer.Use(n.address)
	c.discover(t)
	buyer := c.buyer(t)
	order := buyer.Post(c.site+"/orders", widgetOrder)
	order.Send(t).WantOK(t)
	order.Send(t).WantRefusal(t, 401, "invalid_dpop_proof")
	buyer.Post(c.site+"/orders", widgetOrder).Send(t).WantRefusal(t, 403, "approval_spent")

	otherRoot := maps.Clone(files)
	otherRoot["sslrootcert"] = harness.NewPKI(t).Files(t)["sslrootcert"]
	for option, server := range servers {
		for _, fault := range []struct{ url, reason string }{
			{server + otherRoot.Encode(), "unknown authority"},
			{onLocalhost(server) + files.Encode(), "wanted to match localhost"},
			{server + url.Values{"sslrootcert": files["sslrootcert"]}.Encode(), "connect"},
		} {
			env := maps.Clone(honest)
			env[option] = fault.url
			err := c.newNode(t, env).start(t, clusterNode)
			t.Log(err)
			if err == nil || !strings.Contains(err.Error(), fault.reason) {
				t.Errorf("%s: got %v, want %s", option, err, fault.reason)
			}
		}
	}
}
