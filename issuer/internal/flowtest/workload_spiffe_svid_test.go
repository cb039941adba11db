package flowtest

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/testkit/spiffetest"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
)

func TestJWTSVID(t *testing.T) {
	f := startSPIFFE(t)
	honest := f.svid(billing, nil)
	parts := strings.Split(honest, ".")
	header := func(text string) string {
		return base64.RawURLEncoding.EncodeToString([]byte(text)) + "." + parts[1] + "." + parts[2]
	}
	another := strings.Split(f.svid(newcomer, nil), ".")
	for _, c := range []struct{ svid, reason string }{
		{"", "not a JWT-SVID"},
		{header(`{"alg":"none"}`), "alg is not one of"},
		{header(`{"alg":"HS256"}`), "alg is not one of"},
		{header(`{"alg":"ES256"}`), "missing key id"},
		{parts[0] + "." + parts[1] + "." + another[2], "does not verify"},
		{f.own.TypedJWT("wit+jwt", billing, f.URL, nil), "header type"},
		{f.partner.JWT(billing, f.URL, nil), "not signed by an authority of its trust domain"},
		{f.svid("spiffe://partner.example/a", nil), "not signed by an authority of its trust domain"},
		{f.svid("spiffe://elsewhere.example/a", nil), "is not trusted"},
		{f.svid("spiffe://example.org", nil), "not a workload"},
		{f.svid("spiffe://example.org/jobs/../review/a", nil), "not a SPIFFE ID"},
		{f.svid("billing", nil), "not a SPIFFE ID"},
		{f.svid("spiffe://example.org/jobsx/a", nil), "no match admits it"},
		{f.svid("spiffe://example.org/jobs", nil), "no match admits it"},
		{f.svid(billing, spiffetest.Claims{"aud": f.Metadata.TokenEndpoint}), "only aud"},
		{f.svid(billing, spiffetest.Claims{"aud": []string{f.URL, "https://other.example"}}), "only aud"},
		{f.svid(billing, spiffetest.Claims{"aud": 1}), "malformed claims"},
		{f.svid(billing, spiffetest.Claims{"exp": f.Now().Unix()}), "has expired"},
		{f.svid(billing, spiffetest.Claims{"exp": nil}), "no exp"},
		{f.svid(billing, spiffetest.Claims{"nbf": f.Now().Add(10 * time.Minute).Unix()}), "not valid yet"},
		{f.svid(billing, spiffetest.Claims{"x": strings.Repeat("x", 12<<10)}), "past the limit"},
	} {
		f.byJWT(c.svid).Refused(401, "invalid_client", c.reason)
	}
	f.byJWT(honest, "client_id", newcomer).Refused(401, "invalid_client", "may not authenticate as")
	f.Do(f.tokenRequest("client_id", billing)).Refused(401, "invalid_client", "no such client")
	f.wantStored()

	// SPIRE hands out one SVID many times.
	for _, pairs := range [][]string{nil, {"client_id", billing}} {
		token := f.byJWT(honest, pairs...).Tokens().AccessToken
		if got := f.Claims(token); got.ClientID != billing || got.Scope.String() != "read write" || !f.Active(token) {
			t.Errorf("got %+v, active: %t", got, f.Active(token))
		}
	}
	f.Do(f.tokenRequest("client_id", billing)).Refused(401, "invalid_client", "no such client")
	f.wantScope(f.byJWT(f.partner.JWT("spiffe://partner.example/a", f.URL, nil)), "read")
	f.wantStored(billing, "spiffe://partner.example/a")
}

func TestX509SVID(t *testing.T) {
	f := startSPIFFE(t)
	edited := func(edit func(*x509.Certificate)) tls.Certificate { return f.own.Certificate(billing, edit) }
	forger := spiffetest.NewAuthority(t, "example.org")
	withOwnRoot := forger.Certificate(billing)
	withOwnRoot.Certificate = append(withOwnRoot.Certificate, forger.Bundle().X509Authorities()[0].Raw)
	for _, c := range []struct {
		svid   tls.Certificate
		reason string
	}{
		{withOwnRoot, "not signed by an authority of its trust domain"},
		{f.partner.Certificate(billing), "not signed by an authority of its trust domain"},
		{f.own.Certificate("spiffe://elsewhere.example/a"), "is not trusted"},
		{f.own.Certificate("spiffe://example.org"), "not a workload"},
		{f.own.Certificate("spiffe://example.org/other"), "no match admits it"},
		{f.own.Certificate("https://example.org/jobs/billing"), "names no client"},
		{edited(func(c *x509.Certificate) { c.NotAfter = f.Now().Add(-time.Second) }), "expired"},
		{edited(func(c *x509.Certificate) { c.IsCA = true }), "CA flag"},
		{edited(func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} }), "clientAuth"},
		{edited(func(c *x509.Certificate) { c.UnknownExtKeyUsage = []asn1.ObjectIdentifier{{1, 2, 3}} }), "clientAuth"},
		{edited(func(c *x509.Certificate) { c.KeyUsage |= x509.KeyUsageCertSign }), "KeyCertSign"},
		{edited(func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageKeyAgreement }), "digitalSignature"},
		{edited(func(c *x509.Certificate) {
			c.URIs = append(c.URIs, &url.URL{Scheme: "spiffe", Host: "example.org", Path: "/b"})
		}), "more than one URI"},
	} {
		f.byTLS(c.svid).Refused(401, "invalid_client", c.reason)
	}
	f.byTLS(f.own.Certificate(billing), "client_id", newcomer).Refused(401, "invalid_client", "may not authenticate as")
	f.byTLS(f.own.Certificate(billing), "client_assertion", "x").Refused(401, "invalid_client", "client_assertion_type")
	f.wantStored()

	f.wantScope(f.byTLS(f.own.Certificate(billing)), "read write")
	f.wantScope(f.byTLS(edited(func(c *x509.Certificate) {
		c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
	})), "read write")
	f.wantScope(f.byTLS(f.own.Intermediate().Certificate(billing), "client_id", billing), "read write")
	f.wantStored(billing)
}

func TestCertificateLeavesOtherClientsAlone(t *testing.T) {
	f := startSPIFFE(t, func(_ *spiffeFixture, cfg *issuer.Config) {
		cfg.Clients = []issuer.Client{{ID: "job", Secret: "s"}, {ID: "app", Metadata: clients.Metadata{RedirectURIs: []string{billingCallback}}}}
	})
	svid := f.own.Certificate(billing)
	if got := f.Claims(f.byTLS(svid, "client_id", "job", "client_secret", "s").Tokens().AccessToken).ClientID; got != "job" {
		t.Errorf("got client %s", got)
	}
	f.byTLS(svid, "client_id", "job", "client_secret", "wrong").Refused(401, "invalid_client", "client_secret_post")
	f.byTLS(svid, "client_id", "job").Refused(401, "invalid_client", "may not authenticate as")
	f.byTLS(svid, "client_id", "app").Refused(400, "unauthorized_client", "grant_types")
	f.wantStored()
}

func TestConfiguredClientsNameTheirWorkloads(t *testing.T) {
	f := startSPIFFE(t, func(_ *spiffeFixture, cfg *issuer.Config) {
		admin := clients.Policy{Scopes: []string{"admin"}}
		cfg.Clients = []issuer.Client{
			{ID: "fleet", Policy: admin, Metadata: clients.Metadata{SPIFFEID: "spiffe://example.org/client/*", AuthMethod: "spiffe_jwt"}},
			{ID: billing, Policy: admin, Metadata: clients.Metadata{AuthMethod: "spiffe_x509"}},
		}
	})
	const member = "spiffe://example.org/client/123"
	f.wantScope(f.byJWT(f.svid(member, nil), "client_id", "fleet"), "admin")
	f.byJWT(f.svid("spiffe://example.org/client123", nil), "client_id", "fleet").Refused(401, "invalid_client", "may not authenticate as")
	f.byJWT(f.svid(member, nil)).Refused(401, "invalid_client", "no match admits it")
	f.byTLS(f.own.Certificate(member), "client_id", "fleet").Refused(401, "invalid_client", "does not authenticate by spiffe_x509")

	f.wantScope(f.byTLS(f.own.Certificate(billing)), "admin")
	for _, other := range []string{member, billing + "2", billing + "/below"} {
		f.byTLS(f.own.Certificate(other), "client_id", billing).Refused(401, "invalid_client", "may not authenticate as")
	}
	f.byJWT(f.svid(billing, nil)).Refused(401, "invalid_client", "does not authenticate by spiffe_jwt")
	f.wantStored()
}
