package flowtest

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestNarrowingNeverWidens(t *testing.T) {
	f := startShop(t)
	page := f.dashboard()
	const looser = "more than the present limit"
	for _, c := range [][]string{
		{looser, "each", "50,01"}, {looser, "daily", "101"}, {looser, "daily", "1", "in", "EUR"}, {looser, "count", "4", "each", "1"},
		{"at least one limit", "count", " "}, {"two ways", "each", "1,000"}, {"above zero", "each", "0"}, {"above zero", "daily", "-1"},
		{"at least the amount each time, 20.00 USD", "daily", "10", "each", "20"},
		{"whole number", "count", "0"}, {"whole number", "count", "1.5"}, {"from 1 to", "wait", "9223372036854775807"},
	} {
		refused := page.Submit(narrow, c[1:]...).Expect(http.StatusBadRequest, "at most 50.00 USD", "100.00 of 100.00 USD", "3 of 3")
		if problem, kept := refused.ProblemAt(c[1]); !strings.Contains(problem, c[0]) || kept != c[2] {
			t.Errorf("%q came back as %q, with %q", c, kept, problem)
		}
	}
	page.Submit(narrow, "each", "20,00", "daily", "30 ").Expect(http.StatusOK, "narrowed by you", "at most 20.00 USD", "30.00 of 30.00 USD", "3 of 3")
	page.Submit(narrow, "each", "21").Expect(http.StatusBadRequest, looser) // from a page that is out of date
	waits(f.agent, "21")
	passes(f.agent, "20")
	waits(f.agent, "11")
	page.Submit(narrow, "wait", "60").Expect(http.StatusOK, "at least 1 hour", "at most 20.00 USD")
	waits(f.agent, "1")
}

func TestRestoringTakesTheFallbackStrength(t *testing.T) {
	f := startShop(t)
	f.dashboard().Submit("Revoke See the results of your identity checks")
	page := f.dashboard().Submit(revoke).Expect(http.StatusOK, "You revoked this")
	confirm := page.Follow(restore).Expect(http.StatusOK, "at most 50.00 USD", "Amount in 24 hours at most 100.00 USD", "with your passkey")

	byPassword := f.SignIn("alice")
	byPassword.Open(confirm.URL.String()).Submit("Allow").Expect(http.StatusForbidden, "No passkey answered")
	f.alice.Authenticator.Unverified = true
	confirm.Submit("Allow").Expect(http.StatusForbidden, "fingerprint")
	f.alice.Authenticator.Unverified = false
	other := f.alice.Open("/approve/" + f.agent.Buy("5")).Form("decision=approve").Answer(f.alice.Authenticator)
	borrowed := confirm.Form("Allow", "passkey", other.Get("passkey"))
	borrowed.Passkey = ""
	borrowed.Submit().Expect(http.StatusForbidden, "made for something else")
	waits(f.agent, "5")

	answered := confirm.Form("Allow")
	answered.Submit().Expect(http.StatusOK, "back as it was")
	passes(f.agent, "5")
	f.dashboard().Submit(revoke)
	answered.Submit().Expect(http.StatusForbidden, "has been used")
	waits(f.agent, "5")

	byPassword.Open("/dashboard").Follow("Restore See the results of your identity checks").
		Expect(http.StatusOK, "With no limits").Submit("Allow").Expect(http.StatusOK, "back as it was")
}

func TestRestoringIsForTheTermsThatWereShown(t *testing.T) {
	f := startShop(t)
	confirm := f.dashboard().Submit(revoke).Follow(restore)
	cfg := f.Config
	cfg.HostPolicies = append(slices.Clone(cfg.HostPolicies), issuer.HostPolicy{Capability: "purchase", DailyAmount: "900 USD"})
	must(t, f.Reload(cfg))
	confirm.Submit("Allow").Expect(http.StatusForbidden, "made for something else", "at most 900.00 USD")
	waits(f.agent, "5")
}

func TestWithoutAPasskeyThePageSaysSo(t *testing.T) {
	f := startShop(t)
	bob := f.SignIn("bob")
	agent := f.Client("assistant", "").LoginAgent(bob)
	confirm := bob.Open("/dashboard").Submit(revoke).Follow(restore).Expect(http.StatusOK, "your account has none")
	confirm.Submit("Allow").Expect(http.StatusForbidden, "passkey")
	waits(agent, "5")
}

func TestGrantingAnElevation(t *testing.T) {
	f := startShop(t, withoutPolicies)
	a := f.agent.Host.NewAgent(`[{"name":"purchase","constraints":{"amount.value":{"max":20},"merchant":{"in":["Acme","Initech"]}}}]`)
	id := f.dashboard("would like to do this without asking", "merchant one of “Acme”, “Initech”").Form("Continue").Get("id")
	path := "/dashboard/allow?id=" + id
	if problem, _ := f.alice.Open(path + "&each=5").Expect(http.StatusBadRequest).ProblemAt("count"); !strings.Contains(problem, "for 24 hours") {
		t.Errorf("without a daily limit, the form says %q", problem)
	}
	f.SignIn("bob").Open(path+"&count=1").Expect(http.StatusNotFound, "no such")

	path += "&each=25&daily=30&currency=usd"
	confirm := f.alice.Open(path).Expect(http.StatusOK, "each time at most 20.00 USD", "24 hours at most 30.00 USD")
	f.SignIn("alice").Open(path).Submit("Allow").Expect(http.StatusForbidden, "No passkey answered")
	altered := confirm.Form("Allow")
	altered.Action = f.URL + "/dashboard/allow?" + issuertest.Form("id", id, "count", "999").Encode()
	altered.Submit().Expect(http.StatusForbidden, "made for something else")
	waits(a, "5")

	confirm.Submit("Allow").Expect(http.StatusOK, "Allowed by you until it stops", "30.00 of 30.00 USD left")
	confirm.Submit("Allow").Expect(http.StatusNotFound, "no such")
	waits(a, "21")
	waits(f.agent, "5")
	passes(a, "20")
	f.dashboard("10.00 of 30.00 USD left").Submit(narrow, "count", "1").Expect(http.StatusOK, "0 of 1 request left").Submit(revoke)
	f.wantAbsent(f.dashboard(), "USD left")
}

func TestDecliningAnElevation(t *testing.T) {
	f := startShop(t, withoutPolicies)
	a := f.agent.Host.NewAgent(`["purchase","note"]`)
	page := f.dashboard()
	f.wantAbsent(page, "Leave a note") // always asked, so no grant could allow it
	confirm := f.alice.Open("/dashboard/allow?count=1&id=" + page.Form("Continue").Get("id"))
	f.wantAbsent(page.Submit("Decline Buy something for you").Expect(http.StatusOK), "would like to")
	confirm.Submit("Allow").Expect(http.StatusNotFound, "no such")
	waits(a, "5")
}

func TestRevokingWarnsOfWhatTakesAPasskeyToRestore(t *testing.T) {
	const warning = "Allowing this again takes a passkey"
	f := startShop(t)
	if text := f.dashboard(warning + ". " + revoke).Text(); strings.Count(text, warning) != 1 { // and not of the identity checks
		t.Errorf("the dashboard says %s", text)
	}
	bob := f.SignIn("bob")
	f.Client("assistant", "").LoginAgent(bob)
	bob.Open("/dashboard").Expect(http.StatusOK, warning+", and your account has none", "Loosening a limit again takes a passkey")

	f.Reconfigure(func(cfg *issuer.Config) {
		cfg.Capabilities = []issuer.Capability{{Name: "purchase", Approval: "none", Fallback: "session"}}
	})
	f.wantAbsent(f.dashboard(revoke), "passkey")
}

func TestABudgetThatAppsShareIsShownAsShared(t *testing.T) {
	f := startShop(t)
	passes(f.agent, "30")
	f.wantAbsent(f.dashboard("70.00 of 100.00 USD left"), "shared with")
	other := f.Client("app", issuertest.AppSecret).LoginAgent(f.alice)
	f.wantAbsent(f.dashboard("70.00 of 100.00 USD left, shared with App", "70.00 of 100.00 USD left, shared with Assistant"), "Used up")
	passes(other, "50")
	waits(f.agent, "21")
	passes(f.agent, "20")
	f.dashboard("0.00 of 100.00 USD left, shared with App", "Used up for now")

	f.Reconfigure(func(cfg *issuer.Config) {
		cfg.HostPolicies = []issuer.HostPolicy{
			{Capability: "purchase", DailyCount: 9, Clients: []string{"app"}}, {Capability: "purchase", DailyCount: 9, Clients: []string{"assistant"}},
		}
	})
	f.wantAbsent(f.dashboard("9 of 9"), "shared with")
}

func TestConsentStatesTheLimitsThatWillHold(t *testing.T) {
	const buy = "Buy something for you"
	f := startShop(t)
	consent := func() *issuertest.Page { return f.alice.Open(f.Client("assistant", "").Push().URL) }
	consent().Expect(http.StatusOK, "See the results of your identity checks With no limits",
		buy+" Amount each time: at most 50.00 USD Amount in 24 hours: at most 100.00 USD Requests in 24 hours: at most 3 What your other apps use of this counts too")
	f.dashboard().Submit(narrow, "each", "20")
	consent().Expect(http.StatusOK, "at most 20.00 USD")
	f.dashboard().Submit(revoke)
	f.wantAbsent(consent().Expect(http.StatusOK, "without asking you"), buy)
}

func TestANoticeShowsOnceAndPromisesNothingThatAPauseUndoes(t *testing.T) {
	f := startShop(t)
	f.DoubleTaps = true
	done := f.dashboard().Submit(revoke).Expect(http.StatusOK, "not in force")
	for _, path := range []string{done.URL.String(), "/dashboard?done=revoke", "/dashboard/narrow", "/dashboard/revoke"} {
		f.wantAbsent(f.alice.Open(path).Expect(http.StatusOK, "Agents and apps", "You revoked this"), "not in force")
	}
	f.SignIn("alice").SignOut()
	f.dashboard().Follow(restore).Expect(http.StatusOK, "no effect until you resume").Submit("Allow").Expect(http.StatusOK, "back as it was", paused)
	waits(f.agent, "1")
}
