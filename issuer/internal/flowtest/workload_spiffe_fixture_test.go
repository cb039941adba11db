package flowtest

import (
	"crypto/tls"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/spiffetest"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const (
	billing         = "spiffe://example.org/jobs/billing"
	newcomer        = "spiffe://example.org/review/newcomer"
	billingCallback = "https://billing.example/cb"
)

type spiffeFixture struct {
	*issuertest.Issuer
	own, partner *spiffetest.Authority
}

func workloadAt(path string, scopes ...string) issuer.WorkloadMatch {
	return issuer.WorkloadMatch{Path: path, Policy: clients.Policy{Scopes: scopes}}
}

func writeFile(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "bundle")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func startSPIFFE(t *testing.T, edits ...func(*spiffeFixture, *issuer.Config)) *spiffeFixture {
	t.Helper()
	f := &spiffeFixture{own: spiffetest.NewAuthority(t, "example.org"), partner: spiffetest.NewAuthority(t, "partner.example")}
	jobs, review := workloadAt("/jobs/*", "read", "write"), workloadAt("/review/*", "read")
	jobs.GrantTypes, jobs.RedirectURIs = []string{"client_credentials", "authorization_code"}, []string{billingCallback, billingCallback + "2"}
	review.Pending = true
	cfg := issuer.Config{Resources: []issuer.Resource{{ID: "shop", Scopes: []string{"read", "write", "admin"}}}}
	cfg.TrustDomains = []issuer.TrustDomain{
		{Name: "example.org", BundleFile: writeFile(t, f.own.BundleJSON()), Matches: []issuer.WorkloadMatch{jobs, review}},
		{Name: "partner.example", BundleFile: writeFile(t, f.partner.BundleJSON()), Matches: []issuer.WorkloadMatch{workloadAt("/*", "read")}},
	}
	for _, edit := range edits {
		edit(f, &cfg)
	}
	f.Issuer = issuertest.Start(t, cfg)
	f.own.Now, f.partner.Now = f.Now, f.Now
	return f
}

func (f *spiffeFixture) tokenRequest(pairs ...string) *http.Request {
	return f.Client("", "").FormRequest(f.Metadata.TokenEndpoint, issuertest.Form(append(pairs, "grant_type", "client_credentials")...))
}

func asserting(svid string, pairs ...string) []string {
	return append(pairs, "client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-spiffe", "client_assertion", svid)
}

// byJWT asks for a token with a JWT-SVID.
func (f *spiffeFixture) byJWT(svid string, pairs ...string) *issuertest.Response {
	f.T.Helper()
	return f.Do(f.tokenRequest(asserting(svid, pairs...)...))
}

func (f *spiffeFixture) svid(id string, more spiffetest.Claims) string {
	return f.own.JWT(id, f.URL, more)
}

// byTLS asks for a token with an X.509-SVID.
func (f *spiffeFixture) byTLS(svid tls.Certificate, pairs ...string) *issuertest.Response {
	f.T.Helper()
	return f.DoWithCertificate(f.tokenRequest(pairs...), svid)
}

// wantStored looks at the table itself, which would show a row that no listing does.
func (f *spiffeFixture) wantStored(ids ...string) {
	f.T.Helper()
	stored, err := database.All(f.T.Context(), f.DB, database.Column[string], `SELECT id FROM clients ORDER BY id`)
	if err != nil || !slices.Equal(stored, ids) {
		f.T.Errorf("stored clients: %q, %v; want %q", stored, err, ids)
	}
}

func (f *spiffeFixture) wantScope(r *issuertest.Response, want string) {
	f.T.Helper()
	if got := r.Tokens().Scope.String(); got != want {
		f.T.Errorf("got scope %q, want %q", got, want)
	}
}

func clientPath(id string) string { return "/clients/" + url.PathEscape(id) }
