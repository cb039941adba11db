package integration

import (
	"net/http"
	"path"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

const askingGate = `
	pact_gate {
		issuer {$AUTH}
		audience shop
		hold 0
		allow POST /scripts {
			ask {
				title "Run a script"
				when body.minutes min 5
				hide body.secret
				passkey
			}
		}
		allow POST /refunds {
			ask managers {
				title "Refund an order"
				passkey
			}
		}
	}
`

var askingShop = strings.NewReplacer(embeddedGate, askingGate, "allow_private_fetch", "group managers ann").Replace(approvingShop)

const script = `{"minutes":30,"secret":"hunter2","options":{"dry_run":false,"hosts":["db-1","db-2"],"retries":"3"},
	"source":"if x:\n    a()\n\tb()\nprint('a line that is far too long for the screen of a phone')\n"}`

func TestAnApprovalThatTheGateAskedForOutlivesCrashes(t *testing.T) {
	t.Parallel()
	a := newDelegateAt(t, askingShop)
	agent, scripts := a.atTheSite(t, "openid"), a.env["SITE"]+"/scripts"
	send := func() (r harness.Response) {
		// After a crash, proofs are refused until they must be newer than it.
		harness.Eventually(t, "a proof to be taken", func() bool {
			r = agent.Post(scripts, script).Send(t)
			return r.Status == http.StatusOK || r.Status == http.StatusForbidden
		})
		return r
	}
	pending := func() string { return pendingLink(t, send()) }

	page := pending()
	a.CrashAndRestart()
	if again := pending(); again != page {
		t.Fatalf("asked at %s, and then at %s", page, again)
	}
	text := a.browser.Open(page).Await("Run a script").Evaluate(`document.querySelector("main").innerText`)
	if !strings.Contains(text, "if x:\n    a()\n\tb()\n") || strings.Contains(text, "hunter2") {
		t.Errorf("the page says:\n%s", text)
	}
	a.browser.Press("Approve").Await("can go ahead")
	a.CrashAndRestart()
	a.api.WantNothing(t)
	send().WantOK(t)
	if got := a.api.TakeOne(t); got.Body != script || got.Header.Get("Pact-Approval") != path.Base(page) {
		t.Errorf("the API got %+v", got)
	}
	a.CrashAndRestart()
	a.browser.Open(pending()).Await("The same request has just passed")
	a.api.WantNothing(t)

	if trail := runPact(t, a.deployment, "", "audit", path.Base(page)); !strings.Contains(trail, "Run a script") || strings.Contains(trail, "hunter2") {
		t.Errorf("the trail is:\n%s", trail)
	}
	token := a.WriteFile("token", agent.Token)
	for body, want := range map[string]string{script: "WOULD ASK", `{"minutes":4}`: "does not apply"} {
		out, err := a.Run("pact", "explain", "--config", "Caddyfile", "--claims", token, "--data", body, scripts)
		if err != nil || !strings.Contains(out, want) {
			t.Errorf("explain says, with %v:\n%s", err, out)
		}
	}

	err := a.Reload(`{$SITE} {` + strings.Replace(askingGate, "{$AUTH}", "{$ISSUER}", 1) + proxyToAPI + `}`)
	if err == nil || !strings.Contains(err.Error(), "ask needs an issuer in this Caddy") {
		t.Errorf("with no embedded issuer: %v", err)
	}
}
