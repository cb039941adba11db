package flowtest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func wantNotGreen(t *testing.T, page *issuertest.Page) {
	t.Helper()
	if strings.Contains(page.HTML, "success") {
		t.Errorf("the page is green: %s", page.Text())
	}
}

func (f *shopFixture) news(id string) string {
	return f.alice.Open("/approve/" + id + "/news?since=pending").Expect(http.StatusOK).HTML
}

func TestALateAnswerSaysThatItChangedNothing(t *testing.T) {
	f := startShopWithVault(t)
	late := func(first, second string) (id string, stale *issuertest.Page) {
		id = f.agent.Ask("scope", "openid note").AuthReqID()
		stale = f.page(id)
		if news := f.news(id); news != "" {
			t.Errorf("a request that waits has the news %q", news)
		}
		f.page(id).Submit(first).Expect(http.StatusOK)
		page := stale.Submit(second).Expect(http.StatusConflict, "This answer changed nothing", f.news(id))
		wantNotGreen(t, page)
		return id, page
	}
	id, page := late("Deny", "Approve")
	page.Expect(http.StatusConflict, "already been denied", "gets nothing")
	f.agent.Poll(id).Refused(http.StatusBadRequest, "access_denied", "denied")

	// Each remedy that the page names does what it says.
	id, page = late("Approve", "Deny")
	page.Expect(http.StatusConflict, "already been approved", "has not taken up the approval yet").Follow("signing out").Submit("decision=approve")
	f.agent.Poll(id).Refused(http.StatusBadRequest, "access_denied", "signed out")

	f.alice = f.SignIn("alice")
	id, _ = late("Approve", "Deny")
	token := f.agent.Poll(id).Tokens().AccessToken
	page = f.page(id+"?late").Expect(http.StatusOK, "This answer changed nothing", "has taken up the approval", "end its access")
	wantNotGreen(t, page)
	if !f.Active(token) {
		t.Error("the late denial has ended the token")
	}
	page.Follow("Agents and apps").Submit("Stop Shopper")
	if f.Active(token) {
		t.Error("the token outlives the stop")
	}
}

func TestTheOutcomeSaysWhatTheTokenHolds(t *testing.T) {
	f := startShopWithVault(t)
	for _, c := range []struct {
		asked        string
		ticked       []string
		title, words string
		details      int
	}{
		{"purchase orders:read", []string{"purchase", "orders:read"}, "Approved Assistant can go ahead", "120.00 USD", 1},
		{"purchase orders:read", []string{"orders:read"}, "Approved in part", "See orders Not allowed Buy something for you", 0},
		{"purchase orders:read", nil, "Nothing was allowed", "Not allowed Buy something for you See orders", 0},
		{"orders:read", nil, "Approved in part", "120.00 USD", 1}, // the entry has no box
	} {
		id := f.agent.Ask("scope", "openid "+c.asked, "authorization_details", issuertest.Purchase("120")).AuthReqID()
		form := f.page(id).Form("Approve")
		form.Values["scope"] = c.ticked
		page := form.Submit().Expect(http.StatusOK, c.title, c.words)
		got := f.agent.Poll(id).Tokens()
		if want := strings.Join(append([]string{"openid"}, c.ticked...), " "); got.Scope.String() != want || len(got.Details) != c.details {
			t.Errorf("%s: the token has %q and %s", c.title, got.Scope, got.Details)
		}
		if c.title == "Nothing was allowed" {
			wantNotGreen(t, page)
		}
	}
}

// endings are the ways in which a request ends with nobody saying no.
var endings = map[string]struct {
	end               func(*shopFixture)
	code, agent, page string
}{
	"signed_out":    {func(f *shopFixture) { f.alice.SignOut() }, "access_denied", "the person signed out", "because you signed out"},
	"agent_stopped": {func(f *shopFixture) { f.alice.Open("/dashboard").Submit("Stop Shopper") }, "invalid_grant", "agent was stopped", "agent was stopped"},
	"agent_expired": {func(f *shopFixture) { f.Advance(5 * time.Minute) }, "invalid_grant", "session ran out", "session ran out"},
}

func TestBothSidesLearnWhyARequestWasCancelled(t *testing.T) {
	for ended, c := range endings {
		t.Run(ended, func(t *testing.T) {
			f := startShopWithVault(t, func(cfg *issuer.Config) { cfg.SessionIdle = issuer.Duration(5 * time.Minute) })
			lapsed, id := f.agent.Ask("requested_expiry", "30").AuthReqID(), f.agent.Buy("120")
			f.Advance(time.Minute)
			c.end(f)
			answer := f.agent.Poll(id)
			if answer.Refused(http.StatusBadRequest, c.code, c.agent); !strings.Contains(string(answer.Body), `"ended":"`+ended+`"`) {
				t.Errorf("the agent got %s", answer.Body)
			}
			f.agent.Poll(lapsed).Refused(http.StatusBadRequest, "expired_token", "expired")
			f.alice = f.SignIn("alice")
			f.page(id).Expect(http.StatusOK, "was cancelled", c.page)
			f.page(lapsed).Expect(http.StatusOK, "has expired")
			if news := f.news(id) + f.news(lapsed); news != "This request has been cancelled.This request has expired." {
				t.Errorf("open pages are told %q", news)
			}
			f.SignIn("bob").Open("/approve/" + id + "/news").Expect(http.StatusNotFound)
		})
	}
}

func TestOnlyAnOpenQuestionIsDeliveredAgain(t *testing.T) {
	for name, end := range map[string]func(f *shopFixture, id string){
		"open":     nil,
		"approved": func(f *shopFixture, id string) { f.page(id).Submit("Approve") },
		"denied":   func(f *shopFixture, id string) { f.page(id).Submit("Deny") },
		"stopped":  func(f *shopFixture, _ string) { f.agent.Revoke() },
		"lapsed":   func(f *shopFixture, _ string) { f.Advance(10 * time.Minute) },
	} {
		t.Run(name, func(t *testing.T) {
			hook := issuertest.NewReceiver(t)
			f := startShopWithVault(t, func(cfg *issuer.Config) { cfg.Webhooks = []issuer.Webhook{{URL: hook.URL, Format: "slack"}} })
			receivers := []*issuertest.Receiver{hook, f.alice.Subscribe().Receiver}
			for _, r := range receivers {
				r.Status.Store(http.StatusServiceUnavailable)
			}
			id, want := f.agent.Ask().AuthReqID(), 1
			for _, r := range receivers {
				r.Next()
				r.Status.Store(http.StatusCreated)
			}
			if end != nil {
				end(f, id)
				want = 0
			}
			if name == "lapsed" { // such jobs are left to the sweeper, so a later one shows that their turn has passed
				f.agent.Ask().AuthReqID()
				for _, r := range receivers {
					r.Next()
				}
			} else {
				f.DrainOutbox()
			}
			if hooks, pushes := receivers[0].Unread(), receivers[1].Unread(); hooks != want || pushes != want {
				t.Errorf("%d webhooks and %d push messages were sent again, want %d of each", hooks, pushes, want)
			}
		})
	}
}
