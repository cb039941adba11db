package integration

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestPlaceAmongOtherDirectives(t *testing.T) {
	t.Parallel()
	d := deploy(t, `
	{$BEFORE_HANDLE} {
		handle {`+proxyToAPI+`}`+plainGate+`
	}
	{$BEFORE_ROUTE} {
		route {`+proxyToAPI+`}`+plainGate+`
	}
	{$BEFORE_HANDLE_PATH} {
		handle_path /* {`+proxyToAPI+`}`+plainGate+`
	}
	{$STRIPPED} {
		handle_path /shop/* {
			pact_gate {`+trustIssuer+`
				allow GET /cart
			}`+proxyToAPI+`
		}
	}
	{$REWRITTEN} {
		rewrite /old /new
		method /old PUT
		pact_gate {`+trustIssuer+`
			allow PUT /new
		}`+proxyToAPI+`
	}
	{$ERRORS_PROXIED} {`+plainGate+proxyToAPI+`
		handle_errors {`+proxyToAPI+`}
	}
	{$TWICE} {`+plainGate+plainGate+proxyToAPI+`}
	{$DOCS} {
		pact_gate {`+trustIssuer+`
			allow GET /docs/*
			public GET /open/*
		}`+proxyToAPI+`
	}`)
	agent := d.agent()

	for _, site := range []string{"BEFORE_HANDLE", "BEFORE_ROUTE", "BEFORE_HANDLE_PATH", "ERRORS_PROXIED"} {
		d.run(t, "guards the proxy of "+site, func(t *testing.T) {
			wantNoToken(t, harness.Get(d.env[site]+"/a").Send(t))
			d.api.WantNothing(t)
			agent.Get(d.env[site] + "/a").Send(t).WantOK(t)
		})
	}

	d.run(t, "of two gates in a row, the second finds no token", func(t *testing.T) {
		wantNoToken(t, agent.Get(d.env["TWICE"]+"/a").Send(t))
		d.api.WantNothing(t)
	})

	d.run(t, "inside handle_path, proofs name the URL as sent and rules the stripped path", func(t *testing.T) {
		site := d.env["STRIPPED"]
		agent.Get(site + "/shop/cart").Send(t).WantOK(t)
		if got := d.api.TakeOne(t).URI; got != "/cart" {
			t.Errorf("the API got %s, want /cart", got)
		}
		agent.Get(site+"/cart").To(site+"/shop/cart").Send(t).WantRefusal(t, 401, "invalid_dpop_proof", site+"/shop/cart", site+"/cart")
		agent.Get(site+"/shop/shop/cart").Send(t).WantRefusal(t, 403, "no_matching_rule")
		d.api.WantNothing(t)
	})

	d.run(t, "after rewrite and method, proofs name the request as sent", func(t *testing.T) {
		site := d.env["REWRITTEN"]
		agent.Post(site+"/old", "{}").Send(t).WantOK(t)
		if got := d.api.TakeOne(t); got.Method != http.MethodPut || got.URI != "/new" {
			t.Errorf("the API got %s %s, want PUT /new", got.Method, got.URI)
		}
		asRewritten := agent.Sign(harness.Request{Method: http.MethodPut, URL: site + "/old"})
		asRewritten.Method = http.MethodPost
		asRewritten.Send(t).WantRefusal(t, 401, "invalid_dpop_proof", "htm")
	})

	d.run(t, "a path that Caddy would clean but forward uncleaned", func(t *testing.T) {
		site := d.env["DOCS"]
		for _, path := range []string{"/docs/../pay", "/docs/..%2Fpay", "/docs/%2e%2e/pay", "/docs//pay", "/docs/..%5Cpay", "/docs/..;/pay", "/pay/../open/x", "/open/../pay"} {
			agent.Get(site+path).Send(t).WantRefusal(t, 400, "invalid_request", "path")
		}
		for _, path := range []string{"/docsx", "/DOCS/a"} {
			agent.Get(site+path).Send(t).WantRefusal(t, 403, "no_matching_rule")
		}
		d.api.WantNothing(t)
		agent.Get(site + "/docs/a%20b?page=2").Send(t).WantOK(t)
		if got := d.api.TakeOne(t).URI; got != "/docs/a%20b?page=2" {
			t.Errorf("the API got %s, want the URI as sent", got)
		}
	})
}

func TestBehindABalancer(t *testing.T) {
	t.Parallel()
	trusted := harness.NewAddress(t)
	d := deploy(t, `{
		servers {$TRUSTED_ADDRESS} {
			trusted_proxies static 127.0.0.1/32
		}
	}
	http://{$TRUSTED_ADDRESS} {`+plainGate+proxyToAPI+`}
	{$UNTRUSTED} {`+plainGate+proxyToAPI+`}
	{$FIXED} {
		pact_gate {`+trustIssuer+`
			origin https://api.test
		}`+proxyToAPI+`
	}`, harness.Env{"TRUSTED_ADDRESS": trusted})
	forwarded := func(proofURL, site string) harness.Request {
		return d.agent().Get(proofURL).To(site+"/a").With("X-Forwarded-Proto", "https").With("X-Forwarded-Host", "api.test")
	}

	d.run(t, "a trusted hop is believed", func(t *testing.T) {
		forwarded("https://api.test/a", "http://"+trusted).Send(t).WantOK(t)
	})
	d.run(t, "any other hop is not", func(t *testing.T) {
		site := d.env["UNTRUSTED"]
		forwarded("https://api.test/a", site).Send(t).WantRefusal(t, 401, "invalid_dpop_proof", "https://api.test/a", site+"/a")
		forwarded(site+"/a", site).Send(t).WantOK(t)
	})
	d.run(t, "origin overrides what the request says", func(t *testing.T) {
		site := d.env["FIXED"]
		forwarded("https://api.test/a", site).Send(t).WantOK(t)
		forwarded("HTTPS://API.Test:443/a", site).Send(t).WantOK(t)
		for _, wrong := range []string{site + "/a", "https://api.test:8443/a", "https://api.test/A"} {
			forwarded(wrong, site).Send(t).WantRefusal(t, 401, "invalid_dpop_proof", "https://api.test/a")
		}
	})
	// Caddy picks a site without looking at the port in Host.
	d.run(t, "a proof for another port of the host does not pass with that Host", func(t *testing.T) {
		other := d.env["UNTRUSTED"]
		d.agent().Get(other+"/a").To(d.env["FIXED"]+"/a").With("Host", strings.TrimPrefix(other, "http://")).
			Send(t).WantRefusal(t, 401, "invalid_dpop_proof", "https://api.test/a")
	})
}

var metadataInChallenge = regexp.MustCompile(`resource_metadata="([^"]+)"`)

func TestChallengesLeadToMetadata(t *testing.T) {
	t.Parallel()
	d := deploy(t, `
	{$WHOLE} {`+plainGate+proxyToAPI+`}
	{$PARTS} {
		handle /a/* {`+plainGate+proxyToAPI+`}
		handle_path /b/* {`+plainGate+proxyToAPI+`}
		pact_gate /c/* {`+trustIssuer+`}
		respond "not guarded" 404
	}`)
	for _, resource := range []string{
		d.env["WHOLE"] + "/a/mcp", d.env["WHOLE"] + "/b/mcp",
		d.env["PARTS"] + "/a/mcp", d.env["PARTS"] + "/b/mcp", d.env["PARTS"] + "/c/mcp",
	} {
		refused := harness.Get(resource).Send(t)
		wantNoToken(t, refused)
		link := metadataInChallenge.FindStringSubmatch(refused.Header.Get("WWW-Authenticate"))
		if link == nil {
			t.Fatalf("%s: no resource_metadata in %q", resource, refused.Header.Values("WWW-Authenticate"))
		}
		if parsed, err := url.Parse(link[1]); err != nil || parsed.Hostname() != "127.0.0.1" {
			t.Fatalf("%s: metadata is said to be at %s", resource, link[1])
		}
		var metadata resourceMetadata
		harness.Get(link[1]).Send(t).WantStatus(t, 200).Decode(t, &metadata)
		metadata.want(t, resource, d.issuer.URL)
	}
	d.api.WantNothing(t)
}

type resourceMetadata struct {
	Resource string   `json:"resource"`
	Issuers  []string `json:"authorization_servers"`
}

func (m resourceMetadata) want(t *testing.T, resource, issuer string) {
	t.Helper()
	if m.Resource != resource || len(m.Issuers) != 1 || m.Issuers[0] != issuer {
		t.Errorf("metadata is %+v, want resource %s and issuer %s", m, resource, issuer)
	}
}
