package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/internal/testkit/spiffetest"
)

// The built pact-agent, with each kind of credential, against the built Caddy.
func TestPactAgentUnattended(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only there does SSL_CERT_FILE make pact-agent trust this Caddy")
	}
	t.Parallel()
	const workload = "spiffe://example.org/jobs/report"
	vendor, key := pacttest.NewKey(t), pacttest.NewKey(t)
	agentAPI := spiffetest.NewWorkloadAPI(t, workload, spiffetest.NewAuthority(t, "example.org"))
	address := onLocalhost(harness.NewAddress(t))
	d := deploy(t, workloadShop(`spiffe example.org {
		workload_api {$AGENT}
		match /jobs/* {
			scopes orders:read
		}
	}
	attester vendor {
		jwks_file {$VENDOR}
	}
	client wallet {
		token_endpoint_auth_method attest_jwt_client_auth
		scopes orders:read
	}
	client signer {
		jwks_file {$KEYS}
		httpsig_key_binding_method preregistered
		scopes orders:read
	}`, `tls {
		client_auth {
			mode request
		}
	}`), harness.Env{"AUTH": "https://" + address, "AGENT": agentAPI.Address, "VENDOR": vendor.JWKSFile, "KEYS": key.JWKSFile})
	trustOnly(t, d.Caddy, address) // waits for the certificate
	binary, order := harness.Build(t, "cmd/pact-agent"), d.env["SITE"]+"/orders/1"

	for _, c := range []struct {
		name, clientID string
		flags          []string
	}{
		{"JWT-SVID", workload, []string{"--svid", "jwt"}},
		{"X.509-SVID", workload, []string{"--svid", "x509", "--workload-api", agentAPI.Address}},
		{"attestation", "wallet", []string{"--attestation", vendor.AttestationFile(t, "wallet", key), "--key", key.File}},
		{"signatures", "signer", []string{"--client", "signer", "--key", key.File, "--key-id", "k", "--signatures", "preregistered"}},
	} {
		d.run(t, c.name, func(t *testing.T) {
			env := append(os.Environ(), "PACT_AGENT_HOME="+t.TempDir(), "SPIFFE_ENDPOINT_SOCKET="+agentAPI.Address,
				"SSL_CERT_FILE="+filepath.Join(d.DataDir(), "data/caddy/pki/authorities/local/root.crt"))
			run := func(want string, args ...string) {
				t.Helper()
				command := exec.CommandContext(t.Context(), binary, args...)
				command.Env = env
				if output, err := command.CombinedOutput(); err != nil || !strings.Contains(string(output), want) {
					t.Fatalf("%q: %v\n%s", args, err, output)
				}
			}
			run("Logged in", append([]string{"login", "--unattended", order}, c.flags...)...)
			run(harness.UpstreamAnswer, "call", order)
			wantHeader(t, d.api.TakeOne(t).Header, "Pact-Client", c.clientID)
			run("none: unattended", "status")
			run("Logged out", "logout")
		})
	}
}
