package flowtest

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// wantHistory checks how often each phrase is on the first page of history.
func (f *shopFixture) wantHistory(want map[string]int) {
	f.T.Helper()
	text := f.SignIn("alice").Open("/dashboard/history").Expect(http.StatusOK).Text()
	for phrase, times := range want {
		if got := strings.Count(text, phrase); got != times {
			f.T.Errorf("%q is there %d times, want %d: %s", phrase, got, times, text)
		}
	}
}

func TestHistoryHasEachRequestOnceItNoLongerWaits(t *testing.T) {
	f := startShop(t)
	f.agent.Buy("121")
	f.alice.Open("/approve/" + f.agent.Buy("122")).Submit("decision=approve")
	f.alice.Open("/approve/" + f.agent.Buy("123")).Submit("decision=deny")
	f.Advance(10*time.Minute - time.Second)
	f.wantHistory(map[string]int{"Widget": 2, "Not answered": 0})

	f.Advance(time.Second)
	lapsed := map[string]int{"Widget": 3, "Not answered": 1, "Lapsed": 2, "Lapsed unused": 1, "You approved": 1, "You denied": 1, "Cancelled": 0}
	f.wantHistory(lapsed)
	f.dashboard().Submit("Stop Shopper")
	f.alice.SignOut()
	f.SweepAfter(2 * time.Hour)
	f.wantHistory(lapsed)
	f.SweepAfter(30 * 24 * time.Hour)
	f.wantHistory(map[string]int{"Widget": 2, "Not answered": 0})
}

func TestHistoryHasCancelledRequests(t *testing.T) {
	for name, cancel := range map[string]func(*shopFixture){
		"the agent ends": func(f *shopFixture) { f.agent.Revoke() },
		"sign-out":       func(f *shopFixture) { f.alice.SignOut() },
		"stop":           func(f *shopFixture) { f.dashboard().Submit("Stop Shopper") },
		"remove":         func(f *shopFixture) { f.dashboard().Submit("Remove laptop") },
		"withdraw":       func(f *shopFixture) { f.dashboard().Submit("Withdraw access from Assistant") },
	} {
		t.Run(name, func(t *testing.T) {
			f := startShop(t)
			bob := f.SignIn("bob")
			f.Client("assistant", "").LoginAgent(bob).Buy("130")
			f.agent.Buy("120")
			cancel(f)
			f.wantAbsent(bob.Open("/dashboard/history"), "Widget")
			for range 2 {
				f.wantHistory(map[string]int{"Widget": 1, "Not answered": 1, "Cancelled": 1, "Lapsed": 0})
				f.SweepAfter(2 * time.Hour)
			}
		})
	}
}

func TestAFloodOfUnansweredRequestsDoesNotFillHistory(t *testing.T) {
	f := startShop(t)
	for range 40 {
		f.agent.Ask("authorization_details", issuertest.Purchase("120"), "requested_expiry", "10").AuthReqID()
		f.Advance(10 * time.Second)
	}
	f.wantHistory(map[string]int{"Lapsed": 20})
}

func TestHistorySaysThatANameWasReleasedAtConsent(t *testing.T) {
	f := startShop(t)
	f.wantHistory(map[string]int{"at sign-in": 0})
	bob := f.PassphraseVault("bob")
	f.Report("bob", `{"checks":{"age":true},"identity":`+issuertest.Identity+`}`).Want(http.StatusOK)
	app := f.Client("app", issuertest.AppSecret)
	bob.Open(app.Push("scope", "openid identity.name").URL).Submit("decision=approve", "scope", "openid").Code()
	f.wantAbsent(bob.Open("/dashboard/history"), "at sign-in")

	bob.Open(app.Push("scope", "openid identity.name").URL).Submit("decision=approve", "passphrase", issuertest.Passphrase).Code()
	page := bob.Open("/dashboard/history").Expect(http.StatusOK, "name App You approved at sign-in", "Shared once")
	f.wantAbsent(page, issuertest.IdentityValues...)
	if f.Rows(`agent_ledger WHERE record LIKE '%Zephyrine%'`) != 0 {
		t.Error("the ledger has the name")
	}
}

func TestTheAmountIsInSightBesideALongItem(t *testing.T) {
	f := startShop(t)
	for _, price := range []string{"12.34", "123.45"} {
		f.agent.Ask("authorization_details", strings.Replace(issuertest.Purchase(price), "Widget", strings.Repeat("long ", 60), 1)).AuthReqID()
	}
	unfolded := regexp.MustCompile(`(?s)<details>.*?</details>`).ReplaceAllString(f.dashboard().HTML, "")
	if !strings.Contains(unfolded, "12.34 USD") || !strings.Contains(unfolded, "123.45 USD") {
		t.Errorf("an amount is folded away: %s", unfolded)
	}
}
