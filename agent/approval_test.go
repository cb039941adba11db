package agent_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestSmallPurchasesAreSilentAndCountedOnce(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.buy("9.99")
	u.buy("9.99") // the first approval is spent, so the same order takes another
	u.expect(0, 2)
	u.buy("5.00") // past the daily count of two
	u.expect(1, 3)
	if asked := u.forms("login_hint"); len(asked) != 3 {
		t.Errorf("asked %d times for three orders", len(asked))
	}
	if got := u.Shop.Deliveries()[0]; got.Body != pacttest.Order("9.99") || got.Header.Get("Pact-Actor") == "" {
		t.Errorf("the API got %+v", got)
	}
}

func TestScopeAndDetailsTakeOnePrompt(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.want(http.StatusOK, u.Shop.URL+"/orders/1", "") // its scope must not be asked for again
	u.buy("129.99")
	u.expect(2, 2)
	asked := u.forms("login_hint")[1]
	if asked.Get("scope") != "openid purchase" || !strings.Contains(asked.Get("authorization_details"), `"129.99"`) {
		t.Errorf("asked for %v", asked)
	}
	p := u.prompts[1]
	if p.Issuer != u.Issuer.URL || p.API != u.Shop.URL || p.Message != "POST "+u.Shop.URL+"/orders" || !p.Deadline.After(u.Now()) {
		t.Errorf("prompt: %+v", p)
	}
	if !strings.Contains(u.pages[1], "129.99") {
		t.Errorf("the person saw: %s", u.pages[1])
	}
}

func TestPromptAndMessageComeFromTheContext(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	var shown agent.Prompt
	ctx := agent.WithPrompt(agent.WithMessage(t.Context(), "A gift\nfor Bob "+strings.Repeat("é", 600)), func(p agent.Prompt) {
		shown = p
		_, err := u.browser.Approve(t.Context(), p.URL)
		must(t, err)
	})
	_, _, err := do(ctx, u.agent, u.Shop.URL+"/orders", pacttest.Order("80"))
	must(t, err)
	u.expect(0, 1)
	if !strings.HasPrefix(shown.Message, "A gift for Bob é") || shown.Message != u.forms("login_hint")[0].Get("binding_message") {
		t.Errorf("message: %q", shown.Message)
	}
}

func TestDenialTimeOutAndCancellation(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.answer = u.browser.Deny
	wantIs(t, u.tryToBuy("80"), agent.ErrDenied)
	u.answer = ignore
	wantIs(t, u.tryToBuy("81"), agent.ErrTimedOut)

	ctx, cancel := context.WithCancel(t.Context())
	patient := u.newAgent(agent.Config{After: func(time.Duration) <-chan time.Time { cancel(); return nil }})
	_, _, err := do(ctx, patient, u.Shop.URL+"/orders", pacttest.Order("82"))
	wantIs(t, err, context.Canceled)
	u.expect(3, 0)
}

func TestPollingSlowsDownAndOutlastsAnOutage(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	var waits []time.Duration
	u.agent = u.newAgent(agent.Config{After: func(d time.Duration) <-chan time.Time { waits = append(waits, d); return u.After(d) }})
	u.intercept = func(r *http.Request) (*http.Response, error) {
		switch len(waits) {
		case 1:
			return reply(http.StatusBadRequest, `{"error":"slow_down"}`), nil
		case 2:
			return reply(http.StatusBadGateway, "<html>"), nil
		case 3:
			return nil, errors.New("connection refused")
		}
		return forward(r)
	}
	u.buy("80")
	u.expect(1, 1)
	if slower := waits[0] + 5*time.Second; waits[0] < time.Second || !slices.Equal(waits[1:], []time.Duration{slower, slower, slower}) {
		t.Errorf("waited %v", waits)
	}
}

func TestAScopeIsApprovedOnce(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	var group sync.WaitGroup
	for _, id := range []string{"1", "2", "3", "4", "4", "4"} {
		group.Go(func() {
			if status, body, err := do(t.Context(), u.agent, u.Shop.URL+"/orders/"+id, ""); status != http.StatusOK {
				t.Error(status, body, err)
			}
		})
	}
	group.Wait()
	u.expect(1, 6)

	u.buy("5")
	u.sent = nil
	u.want(http.StatusOK, u.Shop.URL+"/orders/5", "")
	if len(u.sent) != 1 {
		t.Errorf("a kept token took %d requests", len(u.sent))
	}
	u.Advance(11 * time.Minute)
	u.want(http.StatusOK, u.Shop.URL+"/orders/6", "")
	u.expect(1, 9)
}

func TestEachOfManyEqualOrdersHasItsOwnApproval(t *testing.T) {
	t.Parallel()
	const orders = 12
	u := shopper(t)
	var group sync.WaitGroup
	for range orders {
		group.Go(func() {
			if status, body, err := do(t.Context(), u.agent, u.Shop.URL+"/orders", pacttest.Order("1")); status != http.StatusOK {
				t.Error(status, body, err)
			}
		})
	}
	group.Wait()
	u.buy("1") // now with a cache full of spent tokens
	u.expect(0, orders+1)
	if asked, sessions := len(u.forms("login_hint")), u.query(`SELECT COUNT(*) FROM agent_sessions`); asked != orders+1 || sessions != "1" {
		t.Errorf("asked %d times, in %s sessions", asked, sessions)
	}
}

func TestAReusableApprovalIsReused(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{Gate: func(c *gate.Config) { c.Rules[3].Details[0].Reusable = true }})
	u.buy("80")
	u.buy("80")
	u.expect(1, 2)
}

func TestNobodyIsAskedForWhatNoApprovalAllows(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	body := u.want(http.StatusForbidden, u.Shop.URL+"/orders", strings.Replace(pacttest.Order("80"), "{", `{"quantity":100,`, 1))
	body += u.want(http.StatusForbidden, u.Shop.URL+"/admin", "")
	if !strings.Contains(body, "unapproved_field") || !strings.Contains(body, "no_matching_rule") || len(u.forms("login_hint")) > 0 {
		t.Errorf("got %s after asking %v", body, u.forms("login_hint"))
	}
}

func TestStepUp(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{Gate: func(c *gate.Config) {
		c.Rules = append(c.Rules,
			authz.Rule{Method: "GET", Path: "/recent", Requirements: authz.Requirements{MaxAge: new(60)}},
			authz.Rule{Method: "GET", Path: "/verified", Requirements: authz.Requirements{Scopes: []string{"orders:read"}, ACR: []string{"gold"}}})
	}})
	u.Advance(5 * time.Minute)
	u.answer = u.Browser("alice").Approve // where she has yet to sign in
	u.want(http.StatusOK, u.Shop.URL+"/recent", "")
	u.expect(1, 1)
	if got := u.forms("login_hint")[0].Get("max_age"); got != "60" {
		t.Errorf("asked with max_age %q", got)
	}
	wantText(t, u.try(u.Shop.URL+"/verified", ""), "interaction_required")
	u.expect(1, 1)
}

func TestProposedConstraintsNarrowSilence(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.agent = u.newAgent(agent.Config{Name: "Thrifty", Capabilities: []agent.Capability{
		{Name: "purchase", Constraints: []agent.Constraint{{Field: "amount.value", Operator: "max", Value: 10}}},
	}})
	u.buy("10")
	u.expect(0, 1)
	u.buy("11")
	u.expect(1, 2)
	if !strings.Contains(u.pages[0], "Thrifty") {
		t.Errorf("the person saw: %s", u.pages[0])
	}
	_, err := agent.New(agent.Config{Home: u.home, Capabilities: []agent.Capability{{Name: "x", Constraints: []agent.Constraint{{Value: ignore}}}}})
	wantText(t, err, "capability x")
}

func TestAnEndedSessionIsReplaced(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{Issuer: func(c *issuer.Config) { c.HostPolicies[0].DailyCount = 0 }})
	u.buy("1")
	u.Advance(31 * time.Minute)
	u.buy("2")
	u.revoke("/agent-sessions/", `SELECT id FROM agent_sessions WHERE status = 'active'`)
	u.buy("3")
	actors := map[string]bool{}
	for _, d := range u.Shop.Deliveries() {
		actors[d.Header.Get("Pact-Actor")] = true
	}
	if hosts := u.query(`SELECT COUNT(*) FROM agent_hosts`); len(actors) != 3 || hosts != "1" {
		t.Errorf("got actors %v on %s hosts", actors, hosts)
	}
	must(t, u.agent.Close(t.Context()))
	if live := u.query(`SELECT COUNT(*) FROM agent_sessions WHERE status = 'active'`); live != "0" {
		t.Errorf("%s sessions outlived Close", live)
	}
}

func TestARevokedHostStaysStoppedUntilTheNextLogin(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.buy("1")
	u.revoke("/hosts/", `SELECT id FROM agent_hosts`)
	wantIs(t, u.tryToBuy("2"), agent.ErrNotLoggedIn)
	u.Advance(time.Minute) // for a route that asks for no agent
	wantIs(t, u.try(u.Shop.URL+"/open/a", ""), agent.ErrNotLoggedIn)
	wantText(t, u.agent.Check(t.Context(), u.Issuer.URL), "the login has ended, because this machine was removed there")
	u.expect(0, 1)
	u.login(u.Shop.URL)
	u.buy("2")
}

func TestNoncesAndWrongClocks(t *testing.T) {
	t.Parallel()
	for name, offset := range map[string]time.Duration{"nonces": 0, "slow": -50 * time.Second, "fast": time.Hour} {
		t.Run(name, func(t *testing.T) {
			var options pacttest.Options
			if offset == 0 {
				options.Issuer = func(c *issuer.Config) { c.DPoPNonce = "required" }
				options.Gate = func(c *gate.Config) { c.RequireNonce = true }
			}
			u := newUser(t, options)
			wrong := agent.Config{Now: func() time.Time { return u.Now().Add(offset) }}
			u.agent = u.newAgent(wrong)
			u.login(u.Shop.URL)
			u.agent = u.newAgent(wrong)
			u.buy("80")
			u.Advance(3 * time.Minute) // the nonces go stale
			u.buy("1")
			u.expect(1, 2)
		})
	}
}

func TestARequestLapsesWhenItsCallerGivesUp(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.answer = ignore
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	asked := u.Now()
	_, _, err := do(ctx, u.agent, u.Shop.URL+"/orders", pacttest.Order("80"))
	wantIs(t, err, agent.ErrTimedOut)
	if open := u.prompts[0].Deadline.Sub(asked); open > 2*time.Minute+5*time.Second {
		t.Errorf("the person is asked for %s", open)
	}
}
