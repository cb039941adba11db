package integration

import (
	"crypto/rand"
	"maps"
	"net/http"
	"regexp"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

// Pieces of a Caddyfile, each a whole number of lines.
const (
	trustIssuer = `
		issuer {$ISSUER}
		audience shop
	`
	plainGate = `
	pact_gate {` + trustIssuer + `}
	`
	proxyToAPI = `
	reverse_proxy {$API}
	`
	purchaseRule = `
		allow POST /orders {
			detail purchase {
				body.total max amount.value
				body.currency eq amount.currency
				body.item eq item
				free body.note
			}
		}
	`
	shopGate = `
	pact_gate {` + trustIssuer + purchaseRule + `
		public GET /health
		allow GET /orders/:id
	}
	`
)

// A purchase that purchaseRule enforces, and an order that it allows.
const (
	widgetPurchase = `[{"type":"purchase","item":"Widget","amount":{"value":"29.99","currency":"USD"}}]`
	widgetOrder    = `{"item":"Widget","total":"29.99","currency":"USD"}`
)

// deployment is a Caddy between an outside issuer and an API.
type deployment struct {
	*harness.Caddy
	api    *harness.Upstream
	issuer *standin.Issuer
	env    harness.Env
}

var envName = regexp.MustCompile(`\{\$(\w+)\}`)

// deploy serves a Caddyfile in which {$ISSUER} and {$API} are the deployment's
// own, {$SECRET} is random, and any other {$NAME} not in extra is a free origin.
func deploy(t *testing.T, caddyfile string, extra ...harness.Env) *deployment {
	t.Helper()
	d := &deployment{api: harness.NewUpstream(t), issuer: harness.NewIssuer(t)}
	d.env = harness.Env{"ISSUER": d.issuer.URL, "API": d.api.Address, "SECRET": rand.Text() + rand.Text()}
	for _, env := range extra {
		maps.Copy(d.env, env)
	}
	for _, match := range envName.FindAllStringSubmatch(caddyfile, -1) {
		if d.env[match[1]] == "" {
			d.env[match[1]] = harness.NewOrigin(t)
		}
	}
	d.Caddy = harness.StartCaddy(t, d.env, caddyfile)
	return d
}

// run is a subtest that starts with nothing recorded at the API.
func (d *deployment) run(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		d.api.Take()
		test(t)
	})
}

func (d *deployment) agent() harness.Agent { return harness.NewAgent(d.issuer, nil) }

// buyer is an agent with an unspent approval for widgetOrder.
func (d *deployment) buyer() harness.Agent {
	return harness.NewAgent(d.issuer, standin.Claims{"authorization_details": jsontext.Value(widgetPurchase)})
}

func wantHeader(t *testing.T, header http.Header, name, want string) {
	t.Helper()
	if got := header.Values(name); len(got) > 1 || header.Get(name) != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}

func wantNoToken(t *testing.T, r harness.Response) {
	t.Helper()
	r.WantRefusal(t, http.StatusUnauthorized, "unauthorized")
}

func wantReplayRefused(t *testing.T, r harness.Response) {
	t.Helper()
	r.WantRefusal(t, http.StatusUnauthorized, "invalid_dpop_proof", "used")
}

func wantSpent(t *testing.T, r harness.Response) {
	t.Helper()
	r.WantRefusal(t, http.StatusForbidden, "approval_spent")
}
