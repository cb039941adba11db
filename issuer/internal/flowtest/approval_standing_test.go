package flowtest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const (
	standingOffer = "Allow requests like this"
	noLonger      = "no longer need your approval"
)

// review fills in the form that follows an approval, which is sent by GET.
func (f *shopFixture) review(b *issuertest.Browser, id string, fields ...string) *issuertest.Page {
	f.T.Helper()
	form := f.page(id).Form("Review", fields...)
	return b.Open(form.Action + "?" + form.Encode())
}

func (f *shopFixture) approved(price string) string {
	f.T.Helper()
	id := f.agent.Buy(price)
	f.page(id).Submit("decision=approve").Expect(http.StatusOK, standingOffer)
	return id
}

func TestAStandingGrantKeepsToItsTerms(t *testing.T) {
	f := startShopWithVault(t, withoutPolicies)
	id := f.approved("120")
	f.agent.Poll(id).Tokens()
	confirm := f.review(f.alice, id, "each", "130", "daily", "200", "count", "5", "period", "1d", "same", "merchant").
		Expect(http.StatusOK, "for 24 hours", "at most 130.00 USD", "at most 200.00 USD", "at most 5", "merchant only “Acme”", "item any")
	confirm.Submit("Allow").Expect(http.StatusOK, noLonger)
	confirm.Submit("Allow").Expect(http.StatusOK, noLonger)

	f.agent = f.agent.Host.NewAgent("[]")
	buy := func(from, to string) string {
		return f.agent.Ask("authorization_details", strings.Replace(issuertest.Purchase("130"), from, to, 1)).AuthReqID()
	}
	f.page(buy("130", "131")).Expect(http.StatusOK, "at most 130")
	f.page(buy("Acme", "Evil")).Expect(http.StatusOK, "merchant is not one")
	f.page(buy("USD", "EUR")).Expect(http.StatusOK, "Only amounts in USD")
	f.page(buy("Widget", "Gadget")).Expect(http.StatusOK, "Approved automatically")
	f.page(buy("130", "71")).Expect(http.StatusOK, "daily limit of 200.00 USD")

	f.Advance(24 * time.Hour)
	f.alice = f.SignIn("alice")
	f.agent.Host.Bootstrap = f.agent.Host.Client.LoginAgent(f.alice).Host.Bootstrap
	f.agent = f.agent.Host.NewAgent("[]")
	f.page(buy("130", "1")).Expect(http.StatusOK, "no standing permission")
}

// wantNoGrantFrom checks that neither a request's page nor a form made by hand leads to a standing grant.
func (f *shopFixture) wantNoGrantFrom(id string) {
	f.T.Helper()
	path, before := "/approve/"+id+"/standing?each=1&daily=1&count=1&period=1d", f.Rows("agent_grants")
	csrf := f.alice.Open("/logout").Form("decision=approve").Get("csrf")
	for _, page := range []*issuertest.Page{f.alice.Open(path), f.alice.Post(path, issuertest.Form("csrf", csrf))} {
		if !strings.HasSuffix(page.URL.Path, id) || strings.Contains(page.Text(), standingOffer) || f.Rows("agent_grants") != before {
			f.T.Errorf("%s says %q", page.URL.Path, page.Text())
		}
	}
}

func TestTheDefaultsAllowOneRepeatThoughTheCommandHasEnded(t *testing.T) {
	for _, price := range []string{"120", "130.5", "1250", "1.234"} {
		t.Run(price, func(t *testing.T) {
			f := startShopWithVault(t, withoutPolicies)
			id := f.approved(price)
			defaults, elsewhere := f.page(id).Form("Review"), f.agent.Host.Client.NewHost(f.agent.Host.Bootstrap).NewAgent("[]")
			f.agent.Poll(id).Tokens()
			f.agent.Revoke()
			f.alice.Open(defaults.Action+"?"+defaults.Encode()).Expect(http.StatusOK, "for 24 hours").Submit("Allow").Expect(http.StatusOK, noLonger)
			f.wantAsked(elsewhere.Buy(price))
			f.agent = f.agent.Host.NewAgent("[]")
			f.agent.Poll(f.agent.Buy(price)).Tokens()
			f.wantAsked(f.agent.Buy("1"))
		})
	}
}

func TestAGrantForTheSessionIsForNoOther(t *testing.T) {
	f := startShopWithVault(t, withoutPolicies)
	f.review(f.alice, f.approved("120"), "period", "session").Submit("Allow").Expect(http.StatusOK, noLonger)
	f.wantAsked(f.agent.Host.NewAgent("[]").Buy("120"))
	f.agent.Poll(f.agent.Buy("120")).Tokens()

	id := f.approved("121")
	f.agent.Poll(id).Tokens()
	confirm := f.review(f.alice, id, "period", "session", "count", "7")
	f.agent.Revoke()
	refused := confirm.Submit("Allow").Expect(http.StatusBadRequest)
	if problem, _ := refused.ProblemAt("period"); !strings.Contains(problem, "has stopped running") || refused.Form("Review").Get("count") != "7" {
		t.Errorf("the page says %s", refused.Text())
	}
}

func TestThePageSaysWhatTheSameRequestWouldGet(t *testing.T) {
	for _, c := range []struct {
		reason, period string
		change         func(*shopFixture)
	}{
		{"You signed out, which paused", "1d", func(f *shopFixture) { f.SignIn("alice").SignOut() }},
		{"was stopped", "1d", func(f *shopFixture) { f.alice.Open("/dashboard").Submit("Stop Shopper") }},
		{"no standing permission", "1d", func(f *shopFixture) { f.alice.Open("/dashboard").Submit("Revoke Buy something for you") }},
		{"at most 100.00 USD", "1d", func(f *shopFixture) {
			f.alice.Open("/dashboard").Submit("Apply to Buy something for you", "each", "100")
		}},
		{"daily limit of 1 automatic approval.", "1d", func(f *shopFixture) { f.agent.Buy("120") }},
		{"no standing permission", "session", func(f *shopFixture) { f.agent.Revoke() }},
		{"no standing permission", "7d", func(f *shopFixture) {
			f.Exec(`UPDATE agent_grants SET expires_at = $1`, f.Now().UnixMilli()) // it lapses
		}},
		{"always needs your approval", "1d", func(f *shopFixture) {
			cfg := f.Config
			cfg.Capabilities = []issuer.Capability{{Name: "purchase", Approval: "biometric"}}
			must(f.T, f.Reload(cfg))
		}},
	} {
		t.Run(c.reason, func(t *testing.T) {
			f := startShopWithVault(t, withoutPolicies)
			id := f.approved("120")
			f.agent.Poll(id).Tokens()
			f.review(f.alice, id, "period", c.period).Submit("Allow").Expect(http.StatusOK, noLonger)
			c.change(f)
			if text := f.page(id).Expect(http.StatusOK, "would not pass by itself", c.reason).Text(); strings.Contains(text, noLonger) {
				t.Errorf("the page says %s", text)
			}
			f.page(f.agent.Host.NewAgent("[]").Buy("120")).Expect(http.StatusOK, "asks for your approval", c.reason)
		})
	}
}

func TestNothingIsPromisedForAPausedOrRemovedDevice(t *testing.T) {
	f := startShopWithVault(t, withoutPolicies)
	first, second := f.approved("120"), f.approved("121")
	f.agent.Poll(first).Tokens()
	f.agent.Poll(second).Tokens()
	f.SignIn("alice").SignOut()
	f.review(f.alice, first).Expect(http.StatusOK, "no effect until you resume").Submit("Allow").Expect(http.StatusOK, "would not pass by itself")
	f.alice.Open("/dashboard").Submit("Remove laptop")
	f.page(first).Expect(http.StatusOK, "access has ended")
	f.wantNoGrantFrom(second)
}

func TestTheReasonQuotesTheLimitThatCameClosest(t *testing.T) {
	f := startShopWithVault(t)
	f.review(f.alice, f.approved("130.50"), "daily", "200", "count", "5").Submit("Allow")
	f.review(f.alice, f.approved("140"), "each", "20").Submit("Allow")
	f.page(f.agent.Buy("130.51")).Expect(http.StatusOK, "to be at most 130.50 USD")
	gadget := strings.Replace(issuertest.Purchase("60"), "Widget", "Gadget", 1)
	f.page(f.agent.Ask("authorization_details", gadget).AuthReqID()).Expect(http.StatusOK, "at most 50.00 USD. What you allowed yourself is for other requests")
	f.agent.Poll(f.agent.Buy("130.50")).Tokens()
	f.page(f.agent.Buy("70")).Expect(http.StatusOK, "daily limit of 200.00 USD")
}

func TestAStandingGrantTakesTheFallbackStrength(t *testing.T) {
	f := startShopWithVault(t, withoutPolicies)
	id := f.approved("120")
	f.review(f.SignIn("alice"), id).Submit("Allow").Expect(http.StatusForbidden, "passkey")
	f.review(f.SignIn("bob"), id).Expect(http.StatusNotFound)
	for _, ceremony := range []string{
		f.review(f.alice, id).Form("Allow").Passkey,
		f.page(f.agent.Buy("1")).Form("decision=approve").Passkey,
	} {
		wider := f.review(f.alice, id, "daily", "9000").Form("Allow")
		wider.Passkey = ceremony
		wider.Submit().Expect(http.StatusForbidden, "passkey")
	}
	f.wantAsked(f.agent.Buy("120"))
}

func TestASessionFallbackNeedsNoPasskey(t *testing.T) {
	f := startShopWithVault(t, func(cfg *issuer.Config) { cfg.Capabilities[1].Approval = "none" })
	f.alice = f.SignIn("alice")
	id := f.agent.Ask("scope", "openid note").AuthReqID()
	f.page(id).Submit("decision=approve")
	f.review(f.alice, id).Expect(http.StatusOK, "Amount no limit").Submit("Allow").Expect(http.StatusOK)
	f.agent.Poll(f.agent.Ask("scope", "openid note").AuthReqID()).Tokens()
}

func TestAProblemStandsBesideItsField(t *testing.T) {
	f := startShopWithVault(t)
	id := f.approved("120")
	for _, c := range [][3]string{
		{"count", "0", "from 1 to 1000."}, {"count", "1001", "from 1 to 1000."}, {"count", "", "from 1 to 1000."},
		{"each", "", "Fill this in"}, {"daily", " ", "Fill this in"}, {"daily", "-1", "above zero"}, {"each", "1.000", "either 1000 or 1.00"},
		{"daily", "119,99", "at least the amount each time, 120.00 USD"},
	} {
		refused := f.review(f.alice, id, c[0], c[1], "period", "7d", "same", "item").Expect(http.StatusBadRequest)
		problem, kept := refused.ProblemAt(c[0])
		if form := refused.Form("Review"); !strings.Contains(problem, c[2]) || kept != c[1] || form.Get("period") != "7d" || strings.Join(form.Values["same"], " ") != "item" {
			t.Errorf("%q: the page says %q, and has %v", c, problem, form.Values)
		}
	}
	f.review(f.alice, id, "period", "forever").Expect(http.StatusBadRequest, "Choose for how long")
	f.review(f.alice, id, "each", "120,50", "daily", "1 200 ", "count", " 2").Expect(http.StatusOK, "at most 120.50 USD", "at most 1,200.00 USD", "at most 2")
}

func TestWhatCannotBecomeAStandingGrant(t *testing.T) {
	f := startShopWithVault(t)
	denied := f.agent.Buy("120")
	f.page(denied).Submit("decision=deny")
	ids := []string{f.agent.Buy("1"), f.agent.Buy("120"), denied}
	for _, pairs := range [][]string{
		{"scope", "openid note"},
		{"max_age", "3600", "authorization_details", issuertest.Purchase("1")},
		{"authorization_details", strings.Replace(issuertest.Purchase("1"), "{", `{"locations":["shop","bank"],`, 1)},
		{"scope", "openid purchase"},
		{"scope", "openid orders:read", "authorization_details", issuertest.Purchase("1")},
	} {
		id := f.agent.Ask(pairs...).AuthReqID()
		f.page(id).Submit("decision=approve").Expect(http.StatusOK, "Approved")
		ids = append(ids, id)
	}
	for _, id := range ids {
		f.wantNoGrantFrom(id)
	}
}
