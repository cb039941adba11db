package integration

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

var limitedShop = strings.Replace(approvingShop, "client assistant {", `
	capability purchase {
		approval none
		fallback biometric
	}
	capability tip {
		description "Leave a tip"
		approval none
	}
	host_policy purchase {
		constraint amount.value max 50
		daily_amount 100 USD
		daily_count 5
	}
	connection notes {
		api_key
	}
	client helper {
		agent
		redirect_uris http://127.0.0.1/callback
		grant_types authorization_code ciba token_exchange
		scopes openid purchase
	}
	client assistant {`, 1)

var allowPosted = regexp.MustCompile(`handled request.*"method":"POST".*"uri":"/dashboard/allow`)

func (a *delegate) buy(t *testing.T, item, price string, pairs ...string) string {
	t.Helper()
	return a.ask(t, append(pairs, "scope", "openid purchase", "authorization_details", strings.NewReplacer("Widget", item, "29.99", price).Replace(widgetPurchase))...)
}

// retype replaces a field's text, by keyboard.
func retype(browser *harness.Chromium, field, text string) {
	browser.TabTo(field).Keys(kb.End + strings.Repeat(kb.Backspace, 10) + text)
}

func wantFocusOnProblem(t *testing.T, browser *harness.Chromium, field, value string) {
	t.Helper()
	const focused = `[document.activeElement.name, document.activeElement.value, document.activeElement.ariaInvalid].join(" ")`
	harness.Eventually(t, "the focus on "+field, func() bool { return browser.Evaluate(focused) == field+" "+value+" true" })
}

func wantUnsaid(t *testing.T, browser *harness.Chromium, phrase string) {
	t.Helper()
	if said := browser.Evaluate(`document.body.innerText`); strings.Contains(said, phrase) {
		t.Errorf("%q is in %q", phrase, said)
	}
}

// The steps share one browser and one Caddy, and each builds on the last.
func TestLimitsAndTheDashboardOnASlowPhone(t *testing.T) {
	t.Parallel()
	const (
		buying   = " Buy something for you"
		noLonger = "no longer need your approval"
	)
	a := newDelegateAt(t, strings.Replace(limitedShop, "pact_issuer", "log\npact_issuer", 1))
	browser, dashboard := a.browser.Narrow(), a.env["AUTH"]+"/dashboard"
	helper := *a
	helper.client, helper.wants, helper.proofKey, helper.sessionKey = "helper", `["tip"]`, standin.NewKey(), standin.NewEdKey()

	// The consent page states the limits.
	browser.Open(helper.signInLink(t, "http://127.0.0.1/callback", strings.Repeat("A", 43))).Await("Amount each time: at most 50.00 USD").Inspect("consent-limits")
	helper.register(t, helper.logIn(t))
	helper.redeem(t, helper.buy(t, strings.Repeat("A very long name ", 12), "30"))

	// A command is approved and ends while its page is open. The defaults still work.
	id := a.buy(t, "Widget", "130.5")
	browser.Open(a.page(id)).Press("Approve").Await("Allow requests like this")
	a.redeem(t, id)
	a.bootstrap.Post(a.env["AUTH"]+"/agent/revoke", fmt.Sprintf(`{"sessionId":%q}`, a.sessionID)).Send(t).WantStatus(t, http.StatusOK)
	browser.Enter("Allow requests like this without asking").Inspect("standing-offer").Enter("Review").Await("for 24 hours.").Inspect("standing-review")

	// Without scripts, a problem stands beside its field.
	browser.Scripts(false).Open(a.page(id)).Enter("Allow requests like this without asking")
	retype(browser, "daily", "120,50 ")
	browser.Enter("Review").Await("at least the amount each time")
	wantFocusOnProblem(t, browser, "daily", "120,50 ")
	browser.Inspect("standing-problem").Scripts(true)
	retype(browser, "daily", "1 300,50")
	browser.Enter("Review").Await("at most 1,300.50 USD").DoubleTap("Allow").Await(noLonger).Latency(0).Inspect("standing-made")
	browser.Back().Await(noLonger)

	// Tightening, with the same mistakes, and a second tap that no script stops.
	browser.Scripts(false).Open(dashboard).Await("70.00 of 100.00 USD left, shared with helper").Await("30.00 USD").Inspect("dashboard")
	browser.Enter("Tighten limits on" + buying).TabTo("each").Keys("1.000" + kb.Enter).Await("Write either 1000 or 1.00")
	wantFocusOnProblem(t, browser, "each", "1.000")
	browser.Inspect("dashboard-problem")
	retype(browser, "each", "20,50")
	browser.DoubleTap("Apply to" + buying).Await("The tighter limits are in force").Latency(0).Await("at most 20.50 USD").Inspect("dashboard-done")
	wantUnsaid(t, browser.Reload().Await("narrowed by you"), "are in force")
	for _, again := range []string{"/narrow", "?done=narrow"} {
		wantUnsaid(t, browser.Open(dashboard+again).Await("narrowed by you"), "are in force")
	}

	// An agent's own wish, allowed by two taps that both reach the server, and a stop.
	browser.Open(dashboard).Enter("Allow with limits Leave a tip").TabTo("count").Keys("3 " + kb.Enter).Await("until it stops running").Inspect("allow")
	browser.DoubleTap("Allow").Await("The permission is added").Latency(0)
	harness.Eventually(t, "two posts of Allow", func() bool { return len(allowPosted.FindAllString(a.Log(), -1)) == 2 })
	browser.Scripts(true).Back().Await("how things stand").Inspect("dashboard-outdated")
	helper.buy(t, "Lamp", "1250")
	browser.Open(dashboard).Await("Review").Inspect("dashboard-waiting").Enter("Stop Shopper").Await("Stopped.").Inspect("dashboard-stopped")
	browser.Enter("Resume laptop").Await("The stop is lifted").Open(dashboard + "/history").Await("Cancelled").Inspect("history")

	// Revoking warns first, and restoring takes the passkey.
	browser.Open(dashboard).Enter("Revoke…" + buying).Await("Allowing this again takes a passkey").Inspect("dashboard-revoking")
	browser.Enter("Revoke" + buying).Await("You revoked this").Enter("Restore" + buying).Await("confirm this with your passkey").Inspect("restore")
	browser.DoubleTap("Allow").Await("back as it was").Latency(0)

	// Removing a passkey signs the other browser out, which pauses the agents until a new sign-in.
	browser.ClearCookies()
	signIn := func() {
		retype(browser.Await("Password"), "username", "alice")
		browser.TabTo("password").Keys(password + kb.Enter).Await("Signed in as alice")
	}
	browser.Open(dashboard)
	signIn()
	browser.Open(a.env["AUTH"] + "/account").Evaluate(`document.querySelectorAll("details").forEach((warning) => (warning.open = true)), ""`)
	browser.Press("Remove Phone").Await("has been removed")
	wantUnsaid(t, browser.Open(a.page(id)).Await("Removing a passkey").Inspect("standing-paused"), noLonger)
	browser.Open(dashboard).Await("Removing a passkey signed you out").Inspect("dashboard-paused").Enter("Sign in again to resume")
	signIn()
	browser.Open(a.page(id)).Await(noLonger)
	browser.Open(dashboard).Enter("Revoke…" + buying).Await("and your account has none").Enter("Revoke" + buying).Await("You revoked this")
	browser.Enter("Restore" + buying).Await("your account has none").Inspect("restore-no-passkey")
	browser.Open(dashboard).Enter("Withdraw access from helper").Await("access has ended").Enter("Withdraw access from assistant").Await("No agents yet").Inspect("dashboard-empty")
}
