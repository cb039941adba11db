package agent_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/issuer"
)

func withoutDailyCount(t *testing.T) *user {
	t.Helper()
	t.Parallel()
	return loggedIn(t, pacttest.Options{Issuer: func(c *issuer.Config) { c.HostPolicies[0].DailyCount = 0 }})
}

func (u *user) press(path, label string) {
	u.t.Helper()
	must(u.t, u.browser.Press(u.t.Context(), u.Issuer.URL+path, label))
}

func TestAStoppedAgentAsksUntilItIsResumed(t *testing.T) {
	t.Parallel()
	for name, stop := range map[string]func(*user){
		"by the person": func(u *user) { u.press("/dashboard", "Stop") },
		"by the operator": func(u *user) {
			u.revoke("/agent-sessions/", `SELECT id FROM agent_sessions WHERE status = 'active'`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			u := withoutDailyCount(t)
			u.buy("1")
			stop(u)
			u.buy("2")
			u.expect(1, 2)
			if !strings.Contains(u.pages[0], "until you resume it") {
				t.Errorf("the page says %s", u.pages[0])
			}

			// Neither a new process, nor a sign-in in a browser, nor a new login on that host gets around it.
			u.browser = u.Browser("alice")
			u.answer, u.agent = u.browser.Approve, u.newAgent(agent.Config{})
			u.login(u.Shop.URL)
			u.buy("3")
			u.buy("4")
			u.expect(2, 4)

			u.press("/dashboard", "Resume")
			u.buy("5")
			u.expect(2, 5)
		})
	}
}

func TestACancelledRequestHasItsCause(t *testing.T) {
	t.Parallel()
	for cause, cancel := range map[string]func(*user){
		"the agent was stopped": func(u *user) { u.press("/dashboard", "Stop") },
		"the person signed out": func(u *user) {
			_, err := u.browser.Approve(u.t.Context(), u.Issuer.URL+"/logout")
			must(u.t, err)
		},
	} {
		t.Run(cause, func(t *testing.T) {
			u := withoutDailyCount(t)
			u.answer = func(context.Context, string) (string, error) {
				cancel(u)
				return "", nil
			}
			err := u.tryToBuy("80")
			wantIs(t, err, agent.ErrCancelled)
			wantIs(t, err, agent.ErrDenied)
			wantText(t, err, "the request was cancelled because "+cause)
			u.expect(1, 0)
		})
	}
}

func TestAnAgentThatEndsItsOwnSessionPausesNothing(t *testing.T) {
	u := withoutDailyCount(t)
	u.buy("1")
	must(t, u.agent.Close(t.Context()))
	u.buy("2")
	u.expect(0, 2)
}

func TestSigningOutAfterTheSignInRanOutPausesARunningAgent(t *testing.T) {
	u := withoutDailyCount(t)
	u.Advance(25 * time.Hour)
	u.buy("1")
	u.expect(0, 1)
	wantText(t, u.browser.Press(t.Context(), u.Issuer.URL+"/logout", "Sign out"), "your agents can still act")
	_, err := u.browser.Approve(t.Context(), u.Issuer.URL+"/signin?return=/logout")
	must(t, err)
	u.buy("2")
	u.expect(1, 2)
}
