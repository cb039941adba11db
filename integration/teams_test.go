package integration

import (
	"net/http"
	"net/url"
	"path"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

// refundStory is the guide's Caddyfile, moved to loopback.
func refundStory(t *testing.T) string {
	return strings.NewReplacer("NIGHTLY_SECRET", "SECRET", "client pact-agent", "client assistant").Replace(caddyfileOfGuide(t, "refunds"))
}

// stockToken signs alice in with a plain OAuth library, as a client that has registered itself.
func (a *delegate) stockToken(t *testing.T) string {
	t.Helper()
	callback := harness.NewUpstream(t)
	return signInByOAuth2(t, a.env["AUTH"], "http://"+callback.Address+"/callback", func(link string) url.Values {
		a.browser.Open(link).Evaluate(approveButton + `.click(); ""`)
		a.browser.Await(harness.UpstreamAnswer)
		answer, err := url.Parse(callback.Take()[0].URI)
		harness.Check(t, err)
		return answer.Query()
	}, oauth2.SetAuthURLParam("scope", "refunds"))
}

func TestTwoManagersApproveARefundInChromium(t *testing.T) {
	t.Parallel()
	a := newDelegateAt(t, refundStory(t))
	auth, refunds := a.env["AUTH"], a.env["SITE"]+"/refunds"
	managers := map[string]*harness.Chromium{"ann": harness.StartChromium(t), "ben": harness.StartChromium(t)}
	for name, phone := range managers {
		phone.Open(runPact(t, a.deployment, "", "users", "invite", name)).Type("label", "Phone").Press("Create a passkey").Await("Your passkey is ready")
	}

	stock := a.stockToken(t)
	agent := a.atTheSite(t, "openid refunds")
	nightly := harness.Agent{Key: standin.NewKey()}
	nightly.Token = member(t, nightly.Sign(a.machineGrant("client_id", "nightly", "client_secret", a.env["SECRET"])).Send(t), "access_token")

	const large = `{"order":7,"amount":900,"note":"It arrived broken"}`
	for heading, post := range map[string]func(url, body string) harness.Request{
		"alice asks, through Desk": func(url, body string) harness.Request {
			return harness.PostJSON(url, body).With("Authorization", "Bearer "+stock)
		},
		"alice asks, through assistant": agent.Post,
		"nightly asks":                  nightly.Post,
	} {
		post(refunds, `{"order":7,"amount":499}`).Send(t).WantOK(t)
		a.api.TakeOne(t)
		page := pendingLink(t, post(refunds, large).Send(t))
		if strings.HasPrefix(heading, "alice") {
			a.browser.Open(auth + "/approvals").Await("Yours, waiting for others").Inspect("group-inbox-own")
			a.browser.Open(page).Await("2 more must approve").Await("Withdraw").Inspect("group-own")
		}
		managers["ann"].Open(auth + "/approvals").Await("Takes 2 of managers").Inspect("group-inbox")
		managers["ann"].Press("Review Refund an order").Await(heading).Await("It arrived broken").Press("Approve").Await("Waiting for approval")
		a.api.WantNothing(t)
		managers["ben"].Open(page).Await("ann approved").Inspect("group-second")
		managers["ben"].Press("Approve").Await("It goes ahead")
		post(refunds, large).Send(t).WantOK(t)
		if got := a.api.TakeOne(t); got.Body != large || got.Header.Get("Pact-Approval") != path.Base(page) {
			t.Errorf("%s: the API got %+v", heading, got)
		}
		again := pendingLink(t, post(refunds, large).Send(t))
		managers["ann"].Open(again).Await("has just passed").Press("Deny").Await("will not go ahead").Inspect("group-denied")
		post(refunds, large).Send(t).WantRefusal(t, http.StatusForbidden, "approval_denied")
	}

	// The first approval outlives a crash.
	page := pendingLink(t, nightly.Post(refunds, `{"amount":501}`).Send(t))
	managers["ann"].Open(page).Press("Approve").Await("Waiting for approval")
	customer := a.env["SITE"] + "/customers/1"
	nightly.Get(customer).Send(t).WantRefusal(t, http.StatusForbidden, "group_required")
	agent.Get(customer).Send(t).WantOK(t)
	a.CrashAndRestart()
	managers["ben"].Open(page).Press("Approve").Await("It goes ahead")

	token := a.WriteFile("token", agent.Token)
	for want, args := range map[string][]string{"ask 2 of managers, when body.amount min 500: applies": {"--data", large, refunds}, "in the group support": {customer}} {
		if out, err := a.Run(append([]string{"pact", "explain", "--config", "Caddyfile", "--claims", token}, args...)...); err != nil || !strings.Contains(out, want) {
			t.Errorf("explain says, with %v:\n%s", err, out)
		}
	}
}
