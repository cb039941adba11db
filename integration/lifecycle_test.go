package integration

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const shopSite = `{$SITE} {` + shopGate + proxyToAPI + `}`

// getAsToldTo follows one refusal's advice, as an honest client would.
func getAsToldTo(t *testing.T, agent *harness.Agent, url string) harness.Response {
	t.Helper()
	answer := agent.Get(url).Send(t)
	if nonce := answer.Header.Get("DPoP-Nonce"); nonce != "" && answer.Status == http.StatusUnauthorized {
		agent.Nonce = nonce
		return agent.Get(url).Send(t)
	}
	return answer
}

func TestNothingUsedPassesAgain(t *testing.T) {
	t.Parallel()
	d := deploy(t, shopSite)
	site := d.env["SITE"]

	for _, event := range []struct {
		name   string
		happen func(*testing.T)
	}{
		{"a reload", func(t *testing.T) { harness.Check(t, d.Reload(shopSite)) }},
		{"a reload with other gate options", func(t *testing.T) {
			harness.Check(t, d.Reload(strings.Replace(shopSite, "audience shop", "audience shop other\nclock_skew 40s", 1)))
		}},
		{"a reload without the gate, and one with it", func(t *testing.T) {
			harness.Check(t, d.Reload("{$SITE} {\nrespond 503\n}"))
			harness.Check(t, d.Reload(shopSite))
		}},
		{"a reload that fails", func(t *testing.T) {
			if d.Reload(shopSite+"\n"+harness.NewOrigin(t)+" {\nreverse_proxy {$API} {\ntrusted_proxies nonsense\n}\n}") == nil {
				t.Fatal("the faulty config was loaded")
			}
		}},
		{"a clean restart", func(*testing.T) { d.Restart() }},
	} {
		d.run(t, "after "+event.name, func(t *testing.T) {
			buyer := d.buyer()
			used, unused := buyer.Get(site+"/orders/1"), buyer.Get(site+"/orders/1")
			used.Send(t).WantOK(t)
			buyer.Post(site+"/orders", widgetOrder).Send(t).WantOK(t)

			event.happen(t)

			wantReplayRefused(t, used.Send(t))
			wantSpent(t, buyer.Post(site+"/orders", widgetOrder).Send(t))
			unused.Send(t).WantOK(t)
			d.buyer().Post(site+"/orders", widgetOrder).Send(t).WantOK(t)
		})
	}

	d.run(t, "after a crash", func(t *testing.T) {
		buyer, ahead, skewed := d.buyer(), d.agent(), d.agent()
		ahead.ClockOffset, skewed.ClockOffset = 25*time.Second, time.Hour
		getAsToldTo(t, &skewed, site+"/orders/1").WantOK(t)
		used := []harness.Request{buyer.Get(site + "/orders/1"), ahead.Get(site + "/orders/1"), skewed.Get(site + "/orders/1")}
		for _, r := range used {
			r.Send(t).WantOK(t)
		}
		buyer.Post(site+"/orders", widgetOrder).Send(t).WantOK(t)
		d.api.Take()

		d.CrashAndRestart()

		for _, r := range used {
			r.Send(t).WantStatus(t, http.StatusUnauthorized)
		}
		d.api.WantNothing(t)
		for _, honest := range []*harness.Agent{&buyer, &ahead, &skewed} {
			getAsToldTo(t, honest, site+"/orders/1").WantOK(t)
		}
		wantSpent(t, buyer.Post(site+"/orders", widgetOrder).Send(t))

		d.Restart() // which must not forget that there was a crash
		for _, r := range used {
			r.Send(t).WantStatus(t, http.StatusUnauthorized)
		}
	})
}

func TestOutsideIssuerOverTime(t *testing.T) {
	t.Parallel()
	lateAddress := harness.NewAddress(t)
	late := standin.NewIssuer("http://" + lateAddress)
	d := deploy(t, shopSite+`
	{$WAITING} {
		pact_gate {
			issuer {$LATE_ISSUER}
			audience shop
			public GET /health
		}`+proxyToAPI+`
	}
	{$INTROSPECTING} {
		pact_gate {
			issuer {$ISSUER} {
				introspect `+standin.IntrospectionID+` {env.INTROSPECTION_SECRET} {
					max_stale 60s
				}
			}
			audience shop
		}`+proxyToAPI+`
	}`, harness.Env{"LATE_ISSUER": late.URL, "INTROSPECTION_SECRET": standin.IntrospectionSecret})
	order := d.env["SITE"] + "/orders/1"

	t.Run("it is down when Caddy starts", func(t *testing.T) {
		agent, site := harness.NewAgent(late, nil), d.env["WAITING"]
		refused := agent.Get(site+"/a").Send(t).WantRefusal(t, 503, "temporarily_unavailable")
		if seconds, err := strconv.Atoi(refused.Header.Get("Retry-After")); err != nil || seconds < 1 {
			t.Errorf("Retry-After is %q", refused.Header.Get("Retry-After"))
		}
		harness.Get(site + "/health").Send(t).WantOK(t)
		d.agent().Get(order).Send(t).WantOK(t)

		harness.Serve(t, lateAddress, late)
		harness.Eventually(t, "the gate to recover", func() bool { return agent.Get(site+"/a").Send(t).Status != 503 })
		agent.Get(site + "/a").Send(t).WantOK(t)
	})

	t.Run("it starts signing with a new key", func(t *testing.T) {
		earlier := d.agent()
		earlier.Get(order).Send(t).WantOK(t)
		fetches := d.issuer.KeyFetches()
		d.issuer.Rotate()
		d.agent().Get(order).Send(t).WantOK(t)
		earlier.Get(order).Send(t).WantOK(t)
		if got := d.issuer.KeyFetches() - fetches; got != 1 {
			t.Errorf("the gate fetched the keys %d times, want once", got)
		}
	})

	t.Run("its token ends before max_stale", func(t *testing.T) {
		key, end, url := standin.NewKey(), time.Now().Add(4*time.Second).Truncate(time.Second), d.env["INTROSPECTING"]+"/a"
		agent := harness.Agent{Key: key, Token: d.issuer.OpaqueToken(key, standin.Claims{"exp": end.Unix(), "username": "alice"})}
		d.api.Take()
		agent.Get(url).Send(t).WantOK(t)
		wantHeader(t, d.api.TakeOne(t).Header, "Pact-Username", "alice")
		time.Sleep(time.Until(end))
		agent.Get(url).Send(t).WantRefusal(t, 401, "invalid_token", "expired")
	})
}
