package integration

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

func TestHeaders(t *testing.T) {
	t.Parallel()
	d := deploy(t, `{
		servers {
			expected_underscore_headers Pact_Subject Kept_Header
		}
	}
	{$SITE} {`+shopGate+proxyToAPI+`}
	{$OPEN} {`+plainGate+proxyToAPI+`}
	{$FORWARDING} {
		pact_gate {`+trustIssuer+`
			forward_credentials
		}`+proxyToAPI+`
	}
	{$PLACEHOLDERS} {`+plainGate+`
		reverse_proxy {$API} {
			header_up X-User {http.auth.user.id}
			header_up X-Caller "{http.pact.subject} {http.pact.actor} {http.pact.client} {http.pact.scope}"
		}
	}
	{$BROWSER} {
		pact_gate {`+trustIssuer+`
			cors https://app.test
			dpop_nonce required
		}`+proxyToAPI+`
	}`)
	site := d.env["SITE"]
	agent := harness.NewAgent(d.issuer, standin.Claims{"scope": "r w", "act": standin.Claims{"sub": "agent-7"}})

	d.run(t, "the API learns who calls, and gets no credential", func(t *testing.T) {
		agent.Get(site + "/orders/1").Send(t).WantOK(t)
		got := d.api.TakeOne(t).Header
		for name, want := range map[string]string{
			"Pact-Subject": standin.Subject, "Pact-Actor": "agent-7", "Pact-Client": standin.Client,
			"Pact-Scope": "r w", "Pact-Issuer": d.issuer.URL, "Pact-Username": "", "Authorization": "", "DPoP": "",
		} {
			wantHeader(t, got, name, want)
		}
	})

	d.run(t, "forward_credentials passes the token on", func(t *testing.T) {
		agent.Get(d.env["FORWARDING"] + "/a").Send(t).WantOK(t)
		wantHeader(t, d.api.TakeOne(t).Header, "Authorization", "DPoP "+agent.Token)
	})

	d.run(t, "the caller's own Pact headers never arrive", func(t *testing.T) {
		for _, r := range []harness.Request{agent.Get(site + "/orders/1"), harness.Get(site + "/health")} {
			r.With("pact-subject", "forged").With("Pact_Subject", "forged").With("PACT-USERNAME", "forged").
				With("Pact-Other", "forged").With("Kept_Header", "kept").Send(t).WantOK(t)
			got := d.api.TakeOne(t).Header
			wantHeader(t, got, "Kept_Header", "kept")
			for name, values := range got {
				if strings.Contains(strings.Join(values, ","), "forged") {
					t.Errorf("%s: the API got %s: %q", r.URL, name, values)
				}
			}
		}
	})

	d.run(t, "nor do they as trailers", func(t *testing.T) {
		req := agent.Post(d.env["OPEN"]+"/upload", "content").Build(t)
		req.ContentLength, req.Body = -1, io.NopCloser(strings.NewReader("content"))
		req.Trailer = http.Header{"Pact-Subject": {"forged"}}
		harness.Do(t, harness.Client, req).WantOK(t)
		wantHeader(t, d.api.TakeOne(t).Trailer, "Pact-Subject", "")
	})

	d.run(t, "Connection removes neither our headers nor a checked one", func(t *testing.T) {
		buyer := d.buyer()
		buyer.Post(site+"/orders", widgetOrder).With("Connection", "close, Content-Type").Send(t).WantRefusal(t, 400, "invalid_request", "Connection")
		buyer.Post(site+"/orders", widgetOrder).With("Connection", "close, pact-subject").Send(t).WantOK(t)
		wantHeader(t, d.api.TakeOne(t).Header, "Pact-Subject", standin.Subject)
	})

	d.run(t, "placeholders give the claims, which are never expanded", func(t *testing.T) {
		agent.Get(d.env["PLACEHOLDERS"] + "/a").Send(t).WantOK(t)
		got := d.api.TakeOne(t).Header
		wantHeader(t, got, "X-User", standin.Subject)
		wantHeader(t, got, "X-Caller", standin.Subject+" agent-7 assistant r w")

		harness.NewAgent(d.issuer, standin.Claims{"sub": "{env.SECRET}"}).Get(d.env["PLACEHOLDERS"] + "/a").Send(t).WantOK(t)
		got = d.api.TakeOne(t).Header
		wantHeader(t, got, "X-User", "{env.SECRET}")
		wantHeader(t, got, "Pact-Subject", "{env.SECRET}")
	})

	d.run(t, "early data is refused without using proof or approval", func(t *testing.T) {
		order := d.buyer().Post(site+"/orders", widgetOrder)
		order.With("Early-Data", "1").Send(t).WantStatus(t, http.StatusTooEarly)
		d.api.WantNothing(t)
		order.Send(t).WantOK(t)
	})

	d.run(t, "a wrong clock is told its offset, and recovers with a nonce", func(t *testing.T) {
		for _, offset := range []time.Duration{50 * time.Second, -time.Hour} {
			skewed := d.agent()
			skewed.ClockOffset = offset
			refused := skewed.Get(site+"/orders/1").Send(t).WantRefusal(t, 401, "use_dpop_nonce", "clock")
			skewed.Nonce = refused.Header.Get("DPoP-Nonce")
			skewed.Get(site + "/orders/1").Send(t).WantOK(t)
		}
	})

	d.run(t, "a browser passes its preflight, reads the nonce and retries", func(t *testing.T) {
		url := d.env["BROWSER"] + "/a"
		preflight := harness.Request{Method: http.MethodOptions, URL: url}.
			With("Access-Control-Request-Method", "GET").With("Access-Control-Request-Headers", "authorization, dpop")
		allowed := preflight.With("Origin", "https://app.test").Send(t).WantStatus(t, http.StatusNoContent)
		wantHeader(t, allowed.Header, "Access-Control-Allow-Origin", "https://app.test")
		wantHeader(t, allowed.Header, "Access-Control-Allow-Headers", "authorization, dpop")
		wantHeader(t, preflight.With("Origin", "https://other.test").Send(t).Header, "Access-Control-Allow-Origin", "")

		script := d.agent()
		refused := script.Get(url).With("Origin", "https://app.test").Send(t).WantRefusal(t, 401, "use_dpop_nonce")
		if exposed := refused.Header.Get("Access-Control-Expose-Headers"); !strings.Contains(exposed, "WWW-Authenticate") || !strings.Contains(exposed, "DPoP-Nonce") {
			t.Errorf("scripts may read only %q", exposed)
		}
		d.api.WantNothing(t)
		script.Nonce = refused.Header.Get("DPoP-Nonce")
		passed := script.Get(url).With("Origin", "https://app.test").Send(t).WantOK(t)
		wantHeader(t, passed.Header, "Access-Control-Allow-Origin", "https://app.test")
	})
}
