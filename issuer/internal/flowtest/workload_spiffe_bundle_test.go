package flowtest

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/testkit/saved"
	"github.com/caddy-pact/caddy-pact/internal/testkit/spiffetest"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
)

// A bundleSource points a domain at itself, and returns how to rotate it and how to take it down.
type bundleSource func(*testing.T, *issuer.TrustDomain, *spiffeFixture) (publish func(*spiffetest.Authority), stop func())

var bundleSources = map[string]bundleSource{
	"file": func(t *testing.T, d *issuer.TrustDomain, _ *spiffeFixture) (func(*spiffetest.Authority), func()) {
		return func(a *spiffetest.Authority) { must(t, os.WriteFile(d.BundleFile, a.BundleJSON(), 0o600)) },
			func() { must(t, os.Remove(d.BundleFile)) }
	},
	"endpoint": func(t *testing.T, d *issuer.TrustDomain, _ *spiffeFixture) (func(*spiffetest.Authority), func()) {
		var current atomic.Pointer[spiffetest.Authority]
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			bundle := current.Load().Bundle()
			bundle.SetRefreshHint(5 * time.Second)
			text, _ := bundle.Marshal()
			_, _ = w.Write(text)
		}))
		t.Cleanup(server.Close)
		d.BundleFile, d.BundleEndpoint = "", server.URL
		return current.Store, server.Close
	},
	"Workload API": func(t *testing.T, d *issuer.TrustDomain, f *spiffeFixture) (func(*spiffetest.Authority), func()) {
		api := spiffetest.NewWorkloadAPI(t, "spiffe://example.org/caddy")
		d.BundleFile, d.WorkloadAPI = "", api.Address
		return func(a *spiffetest.Authority) { api.Rotate(a, f.partner) }, api.Stop
	},
}

func startOnBundle(t *testing.T, source bundleSource) (f *spiffeFixture, publish func(*spiffetest.Authority), stop func()) {
	f = startSPIFFE(t, func(f *spiffeFixture, cfg *issuer.Config) { publish, stop = source(t, &cfg.TrustDomains[0], f) })
	publish(f.own)
	return f, publish, stop
}

func (f *spiffeFixture) wantTrusted(a *spiffetest.Authority) {
	f.T.Helper()
	f.byJWT(a.JWT(billing, f.URL, nil)).Want(200)
	f.byTLS(a.Certificate(billing)).Want(200)
}

func (f *spiffeFixture) wantRefused(a *spiffetest.Authority, status int, code, reason string) {
	f.T.Helper()
	f.byJWT(a.JWT(billing, f.URL, nil)).Refused(status, code, reason)
	f.byTLS(a.Certificate(billing)).Refused(status, code, reason)
}

func TestBundlesFollowRotation(t *testing.T) {
	for name, source := range bundleSources {
		t.Run(name, func(t *testing.T) {
			f, publish, _ := startOnBundle(t, source)
			f.wantTrusted(f.own)
			second := spiffetest.NewAuthority(t, "example.org")
			publish(second)
			f.wantTrusted(second)
			f.wantRefused(f.own, 401, "invalid_client", "not signed by an authority")
			f.wantRefused(f.partner, 401, "invalid_client", "not signed by an authority")

			// An authority is dropped even if no SVID of its successor comes.
			publish(spiffetest.NewAuthority(t, "example.org"))
			f.Advance(5 * time.Second)
			f.wantRefused(second, 401, "invalid_client", "not signed by an authority")
		})
	}
}

func TestBundleSourceThatIsDown(t *testing.T) {
	for name, source := range bundleSources {
		t.Run(name, func(t *testing.T) {
			f, _, stop := startOnBundle(t, source)
			f.wantTrusted(f.own)
			stop()
			f.Advance(time.Minute)
			f.wantTrusted(f.own)
			f.wantRefused(spiffetest.NewAuthority(t, "example.org"), 503, "temporarily_unavailable", "bundle of example.org")
			f.Advance(time.Hour)
			f.wantRefused(f.own, 503, "temporarily_unavailable", "bundle of example.org")
			f.byJWT(f.partner.JWT("spiffe://partner.example/a", f.URL, nil)).Want(200)
		})
	}
}

func TestBundleFileOfPEM(t *testing.T) {
	f := startSPIFFE(t, func(f *spiffeFixture, cfg *issuer.Config) {
		text, err := f.own.Bundle().X509Bundle().Marshal()
		must(t, err)
		cfg.TrustDomains[0].BundleFile = writeFile(t, text)
	})
	f.byTLS(f.own.Certificate(billing)).Want(200)
	f.byJWT(f.svid(billing, nil)).Refused(401, "invalid_client", "not signed by an authority")
}

func TestABundleIsReadHoweverSaved(t *testing.T) {
	bundle := spiffetest.NewAuthority(t, "example.org").Bundle()
	asPEM, err := bundle.X509Bundle().Marshal()
	must(t, err)
	asJSON, err := bundle.Marshal()
	must(t, err)
	for _, text := range [][]byte{asPEM, asJSON} {
		saved.Each(t, string(text), func(t *testing.T, file string) {
			cfg := issuer.Config{URL: "https://auth.test", TrustDomains: []issuer.TrustDomain{
				{Name: "example.org", BundleFile: file, Matches: []issuer.WorkloadMatch{{Path: "/jobs/*"}}},
			}}
			must(t, cfg.Validate())
		})
	}
}

func TestABundleEndpointUnderAPrivateCA(t *testing.T) {
	f := startSPIFFE(t, func(f *spiffeFixture, cfg *issuer.Config) {
		server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(f.own.BundleJSON()) }))
		t.Cleanup(server.Close)
		cfg.TrustDomains[0].BundleFile, cfg.TrustDomains[0].BundleEndpoint, cfg.CAFile = "", server.URL, writeFile(t, server.Certificate().Raw)
	})
	f.wantTrusted(f.own)
}

func TestNothingIsDialledBeforeFirstUse(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the endpoint was asked") }))
	defer server.Close()
	f := startSPIFFE(t, func(_ *spiffeFixture, cfg *issuer.Config) {
		cfg.TrustDomains[0].BundleFile, cfg.TrustDomains[0].BundleEndpoint = "", server.URL
	})
	must(t, f.Config.Validate())
}

func TestConfigurationMistakes(t *testing.T) {
	const api = "unix:///run/spire/agent.sock"
	matching := func(matches ...issuer.WorkloadMatch) []issuer.TrustDomain {
		return []issuer.TrustDomain{{Name: "example.org", WorkloadAPI: api, Matches: matches}}
	}
	for want, domains := range map[string][]issuer.TrustDomain{
		"bare name":                    {{Name: "spiffe://example.org", WorkloadAPI: api}},
		"expected one of bundle_file":  {{Name: "example.org"}},
		"bundle_endpoint and":          {{Name: "example.org", WorkloadAPI: api, BundleEndpoint: "https://example.org"}},
		"must use https":               {{Name: "example.org", BundleEndpoint: "http://example.org"}},
		"workload_api:":                {{Name: "example.org", WorkloadAPI: "agent.sock"}},
		"bundle_file: spiffebundle":    {{Name: "example.org", BundleFile: writeFile(t, []byte("{}"))}},
		"expire_unused":                {{Name: "example.org", WorkloadAPI: api, ExpireUnused: -1}},
		"defined twice":                append(matching(), matching()...),
		"match /*/a: expected a path":  matching(workloadAt("/*/a")),
		"match /a*: expected a path":   matching(workloadAt("/a*")),
		"match a: expected a path":     matching(workloadAt("a")),
		"covers the same workloads":    matching(workloadAt("/:a"), workloadAt("/:b")),
		`"bank" is not defined`:        matching(issuer.WorkloadMatch{Path: "/a", Policy: clients.Policy{Resources: []string{"bank"}}}),
		"spiffe_jwt or spiffe_x509":    matching(issuer.WorkloadMatch{Path: "/a", Metadata: clients.Metadata{AuthMethod: "none"}}),
		"takes no spiffe_id":           matching(issuer.WorkloadMatch{Path: "/a", Metadata: clients.Metadata{SPIFFEID: billing}}),
		"redirect URI":                 matching(issuer.WorkloadMatch{Path: "/a", Metadata: clients.Metadata{RedirectURIs: []string{"http://a.example"}}}),
		"needs the option spiffe exam": nil,
	} {
		cfg := issuer.Config{URL: "https://auth.example", Clients: []issuer.Client{{ID: billing}}}
		cfg.TrustDomains = domains
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
