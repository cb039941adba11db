package integration

import (
	"crypto/rand"
	"maps"
	"regexp"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/crypto/bcrypt"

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

// Everyone's password, which the stored releases have too, and their vault's passphrase.
const password, passphrase = "a long password", "five plain words open this"

func passwordHash(t *testing.T) string {
	t.Helper()
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	harness.Check(t, err)
	return string(hash)
}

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

// runPact runs a caddy pact command and returns what it prints as its result.
func runPact(t *testing.T, d *deployment, stdin string, args ...string) string {
	t.Helper()
	cmd := d.Command(append([]string{"pact"}, args...)...)
	cmd.Stdin = strings.NewReader(stdin)
	output, err := cmd.Output()
	harness.Check(t, err)
	return strings.TrimSpace(string(output))
}

// onLocalhost gives a loopback address a name, which passkeys and client certificates need.
func onLocalhost(address string) string { return strings.Replace(address, "127.0.0.1", "localhost", 1) }
