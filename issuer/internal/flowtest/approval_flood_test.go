package flowtest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestGivingUpFreesThePlaceButNotTheNotification(t *testing.T) {
	for name, c := range map[string]struct {
		endsSession bool
		notified    int
	}{"by ending the session": {true, 27}, "by letting it expire": {false, 20}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg, webhook := issuertest.ShopConfig(), issuertest.NewReceiver(t)
			cfg.AllowPrivateFetch, cfg.Webhooks = true, []issuer.Webhook{{URL: webhook.URL, Secret: strings.Repeat("k", 24)}}
			i := issuertest.Start(t, cfg)
			alice := i.SignIn("alice")
			agent, phone := i.Client("assistant", "").LoginAgent(alice), alice.Subscribe()
			notified := func() {
				t.Helper()
				phone.Next()
				webhook.Next()
			}
			for n := range 35 {
				asker := agent
				if c.endsSession {
					asker = agent.Host.NewAgent("[]")
				}
				asker.Ask("requested_expiry", "5").AuthReqID()
				if n < c.notified {
					notified()
				}
				if c.endsSession {
					asker.Revoke()
				} else {
					i.Advance(5 * time.Second)
				}
			}
			alice.Open("/dashboard").Expect(http.StatusOK, "Nothing needs your approval")
			agent.Ask().AuthReqID()
			alice.Open("/dashboard").Expect(http.StatusOK, "Waiting for you 1")
			i.DrainOutbox()
			if more := phone.Unread() + webhook.Unread(); more > 0 {
				t.Errorf("%d notifications were past the limit", more)
			}

			i.Client("app", issuertest.AppSecret).LoginAgent(alice).Ask().AuthReqID()
			notified()
			i.Advance(10 * time.Minute)
			agent.Ask().AuthReqID()
			notified()
		})
	}
}

func TestPromptsThatAreGivenUpAreLimited(t *testing.T) {
	f := startShopWithVault(t)
	f.agent.Ask().AuthReqID()
	// As after 998 more.
	f.Exec(`UPDATE throttle_attempts SET expires_at = expires_at + 998 * 3000`)
	f.agent.Ask().AuthReqID()
	f.agent.Ask().Refused(http.StatusTooManyRequests, "too_many_requests", "requests for this person's approval")
	f.agent.Poll(f.agent.Buy("1")).Tokens()
	f.Advance(3 * time.Second)
	f.agent.Ask().AuthReqID()
}
