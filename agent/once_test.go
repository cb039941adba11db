package agent_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/issuer"
)

// restart ends the agent and starts another, as each pact-agent call does.
func (u *user) restart() {
	u.t.Helper()
	must(u.t, u.agent.Close(u.t.Context()))
	u.agent = u.newAgent(agent.Config{})
}

func (u *user) expectAsked(times int) {
	u.t.Helper()
	if got := len(u.forms("login_hint")); got != times {
		u.t.Fatalf("asked the issuer %d times, want %d", got, times)
	}
}

func TestAGivenBackApprovalServesTheRetry(t *testing.T) {
	t.Parallel()
	for name, between := range map[string]func(*user){"one process": func(*user) {}, "a process for each try": (*user).restart} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := loggedIn(t, pacttest.Options{})
			u.Shop.Down.Store(true)
			for range 3 {
				u.want(http.StatusBadGateway, u.Shop.URL+"/orders", pacttest.Order("30"))
				between(u)
			}
			u.Shop.Down.Store(false)
			u.buy("30")
			u.expectAsked(1)
			between(u)
			u.buy("30") // the second and last that passes silently
			u.expectAsked(2)
			u.expect(0, 2)
			u.restart()
			left, _ := filepath.Glob(filepath.Join(u.home, "orders", "*", "*"))
			if live := u.query(`SELECT COUNT(*) FROM agent_sessions WHERE status = 'active'`); live != "0" || len(left) > 0 {
				t.Errorf("%s sessions and the files %q are left", live, left)
			}
		})
	}
}

func TestAnApprovalThatWasLeftIsNotForAnythingElse(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		meanwhile func(*user)
		total     string
	}{
		"another order": {func(*user) {}, "29"},
		"another agent": {func(u *user) { u.agent = u.newAgent(agent.Config{Name: "Other"}) }, "30"},
		"expired":       {func(u *user) { u.Advance(11 * time.Minute) }, "30"},
		"revoked":       {func(u *user) { u.revoke("/agent-sessions/", `SELECT id FROM agent_sessions`) }, "30"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := loggedIn(t, pacttest.Options{})
			u.Shop.Down.Store(true)
			u.want(http.StatusBadGateway, u.Shop.URL+"/orders", pacttest.Order("30"))
			u.Shop.Down.Store(false)
			u.restart()
			c.meanwhile(u)
			u.buy(c.total)
			u.expectAsked(2)
			if got := len(u.Shop.Deliveries()); got != 1 {
				t.Errorf("%d deliveries", got)
			}
		})
	}
}

func TestAnOrderThatMayHaveBeenMadeIsRepeatedOnlyByThePerson(t *testing.T) {
	t.Parallel()
	troubles := make(chan http.HandlerFunc, 1)
	alice := loggedIn(t, pacttest.Options{Issuer: silentAllDay, Upstream: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case trouble := <-troubles:
			trouble(w, r)
		default:
		}
	})})
	for name, c := range map[string]struct {
		trouble func(w http.ResponseWriter, r *http.Request, giveUp func())
		said    bool // the first try's error or header says that it may have been made
	}{
		"a reset":               {func(http.ResponseWriter, *http.Request, func()) { panic(http.ErrAbortHandler) }, true},
		"a 504":                 {func(w http.ResponseWriter, _ *http.Request, _ func()) { w.WriteHeader(http.StatusGatewayTimeout) }, true},
		"the caller's time-out": {func(_ http.ResponseWriter, r *http.Request, giveUp func()) { giveUp(); <-r.Context().Done() }, true},
		"half an answer":        {func(w http.ResponseWriter, _ *http.Request, _ func()) { w.Header().Set("Content-Length", "9") }, false},
		"the API's claim that it was not reached": {func(w http.ResponseWriter, _ *http.Request, _ func()) {
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusBadGateway)
			_, _ = io.WriteString(w, `{"error":"upstream_unreachable"}`)
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			u := alice.anew(t)
			ctx, giveUp := context.WithCancel(t.Context())
			defer giveUp()
			troubles <- func(w http.ResponseWriter, r *http.Request) { c.trouble(w, r, giveUp) }
			r, err := http.NewRequestWithContext(ctx, http.MethodPost, u.Shop.URL+"/orders", strings.NewReader(pacttest.Order("5")))
			must(t, err)
			r.Header.Set("Content-Type", "application/json")
			response, err := u.agent.RoundTrip(r)
			said := errors.Is(err, agent.ErrMaybeMade)
			if err == nil {
				_, _ = io.Copy(io.Discard, response.Body)
				response.Body.Close()
				said = response.Header.Get("Pact-Outcome") == "unknown"
			}
			if said != c.said {
				t.Errorf("got %v, %v", response, err)
			}

			u.restart()
			u.answer = u.browser.Deny
			wantIs(t, u.try(u.Shop.URL+"/orders", " "+pacttest.Order("5")), agent.ErrDenied)
			u.buy("6") // another order is as silent as ever
			u.expect(1, 2)
			u.answer = u.browser.Approve
			u.buy("5")
			u.expect(2, 3)
			if !u.prompts[1].Repeat || !strings.Contains(u.pages[1], "may have gone through") {
				t.Errorf("the prompt was %+v, and the person saw %s", u.prompts[1], u.pages[1])
			}
			u.buy("5")
			u.expect(2, 4)
		})
	}
}

func TestDoubtOutlivesAKilledProcessAndAReadOnlyHome(t *testing.T) {
	t.Parallel()
	u := shopper(t)
	orders, snapshot := filepath.Join(u.home, "orders"), filepath.Join(t.TempDir(), "orders")
	u.intercept = func(r *http.Request) (*http.Response, error) {
		response, err := forward(r)
		if err == nil && r.URL.Path == "/orders" && response.StatusCode == http.StatusOK {
			must(t, os.CopyFS(snapshot, os.DirFS(orders))) // what a kill would leave now
		}
		return response, err
	}
	u.buy("5")
	u.intercept = nil
	must(t, os.CopyFS(orders, os.DirFS(snapshot)))
	u.restart()
	u.buy("5")
	u.expect(1, 2)

	must(t, os.RemoveAll(orders))
	must(t, os.Symlink("nowhere", orders)) // which stops even root from writing
	u.afterDelivery(func() (*http.Response, error) { return nil, io.ErrUnexpectedEOF })
	wantIs(t, u.tryToBuy("7"), agent.ErrMaybeMade)
	u.intercept = nil
	u.buy("7")
	u.expect(2, 4)
}

func TestARepeatThatTheIssuerApprovesSilentlyIsNotSent(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{Upstream: http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })})
	wantIs(t, u.tryToBuy("5"), agent.ErrMaybeMade)
	u.intercept = func(r *http.Request) (*http.Response, error) {
		if form := u.sent[len(u.sent)-1].form; form.Has("login_hint") {
			form.Del("max_age")
			form.Del("prompt")
			r = r.Clone(r.Context())
			r.Body, r.ContentLength = io.NopCloser(strings.NewReader(form.Encode())), -1
		}
		return forward(r)
	}
	wantText(t, u.tryToBuy("5"), "may have been made by an earlier try")
	u.expect(0, 1)
}

func TestAnUnattendedRetry(t *testing.T) {
	t.Parallel()
	m := newMachine(t, pacttest.Options{
		Gate:     func(cfg *gate.Config) { cfg.Rules[3].Agent = false },
		Upstream: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGatewayTimeout) }),
	})
	must(t, m.loginWith("", agent.Credentials{SVID: "jwt", WorkloadAPI: m.workloadAPI}, true))
	m.Shop.Down.Store(true)
	m.want(http.StatusBadGateway, m.Shop.URL+"/orders", pacttest.Order("80"))
	m.Shop.Down.Store(false)
	m.restart()
	m.want(http.StatusGatewayTimeout, m.Shop.URL+"/orders", pacttest.Order("80"))
	wantIs(t, m.tryToBuy("80"), agent.ErrMaybeMade)
	if m.expect(0, 1); len(m.forms("authorization_details")) != 1 {
		t.Errorf("asked for %v", m.forms("authorization_details"))
	}
}

// Each approved token serves one request here, as under a grant that counts them.
func TestAUsedUpTokenIsReplaced(t *testing.T) {
	t.Parallel()
	const requests = 12
	var used sync.Map
	var passed atomic.Int32
	u := loggedIn(t, pacttest.Options{Upstream: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, again := used.LoadOrStore(r.Header.Get("Authorization"), true); again {
			w.Header().Set("WWW-Authenticate", `DPoP error="invalid_token"`)
			w.WriteHeader(http.StatusUnauthorized)
		} else {
			passed.Add(1)
		}
	}), Issuer: func(c *issuer.Config) {
		lookup, policy := c.Capabilities[0], c.HostPolicies[0]
		lookup.Name, lookup.Scopes, policy.Capability, policy.Constraints, policy.DailyCount = "lookup", []string{"orders:read"}, "lookup", nil, 0
		c.Capabilities, c.HostPolicies = append(c.Capabilities, lookup), append(c.HostPolicies, policy)
	}})
	u.want(http.StatusOK, u.Shop.URL+"/orders/1", "")
	u.want(http.StatusOK, u.Shop.URL+"/orders/1", "")
	u.want(http.StatusOK, u.Shop.URL+"/orders/2", "")
	u.expectAsked(3)

	var group sync.WaitGroup
	for range requests {
		group.Go(func() {
			if status, body, err := do(t.Context(), u.agent, u.Shop.URL+"/orders/3", ""); status != http.StatusOK {
				t.Error(status, body, err)
			}
		})
	}
	group.Wait()
	if got := passed.Load(); got != 3+requests || len(u.prompts) > 0 {
		t.Errorf("%d passed, after %d prompts", got, len(u.prompts))
	}
}
