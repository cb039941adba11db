package integration

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// basket comes to 1,369.50, with the cheap entry last.
const (
	basketItems = `[{"sku":"DESK-140","name":"Standing desk, oak","qty":1,"price":"899.40"},{"sku":"CHAIR-2","name":"Chair","qty":2,"price":"200.00"},
		{"sku":"LAMP-1","name":"Lamp","qty":1,"price":"50.00"}]`
	basket = `[{"type":"purchase","merchant":"Acme","amount":{"value":"1349.4","currency":"USD"},"items":` + basketItems + `},
		{"type":"purchase","item":"Delivery","amount":{"value":20.1,"currency":"USD"},"note":"Leave it with the neighbour at number 12 if nobody answers the door."}]`
)

// tour is one browser at one issuer, for all the states of the approval pages: starting either is slow.
type tour struct {
	*delegate
	t *testing.T
}

func TestApprovalPagesOnASlowNarrowPhone(t *testing.T) {
	t.Parallel()
	p := tour{newDelegateAt(t, askingShop), t}
	p.browser.Narrow().Zone("Asia/Tokyo")
	p.readABasket()
	p.answerLate()
	p.signAnAgentIn()
	p.askAtTheGate()
}

func (p tour) want(what, script, want string) {
	p.t.Helper()
	if got := p.browser.Evaluate(script); got != want {
		p.t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

// elsewhere answers as another tab would, which the open page's own scripts do not see.
func (p tour) elsewhere(id, decision string) {
	p.t.Helper()
	p.want("the other tab's answer", fmt.Sprintf(`fetch(%q).then(async (page) => {
		const body = new URLSearchParams(new FormData(new DOMParser().parseFromString(await page.text(), "text/html").forms[0]));
		body.set("decision", %q);
		return String((await fetch(page.url, {method: "POST", body})).status);
	})`, p.page(id), decision), "200")
}

func (p tour) readABasket() {
	t, b := p.t, p.browser
	buy := func(details string) string {
		return p.ask(t, "scope", "openid purchase", "authorization_details", details)
	}
	id := buy(basket)
	b.Open(p.page(id)).Await("2 separate things").Inspect("approval-basket")
	p.want("the first amount", `{ const a = document.querySelector(".amount"); a.getBoundingClientRect().bottom < innerHeight ? a.innerText : "out of view" }`, "1,369.50 USD")
	p.want("the table", `document.querySelector("table")?.rows[1].innerText ?? "no table"`, "DESK-140\tStanding desk, oak\t1\t899.40")
	p.want("cells that are cut off", `String([...document.querySelectorAll("dd, td, th")].filter((e) => e.scrollWidth > e.clientWidth).length)`, "0")
	p.want("long text", `getComputedStyle([...document.querySelectorAll("dd")].at(-1)).textAlign`, "start")
	expires, err := time.Parse(time.RFC3339, b.Evaluate(`document.querySelector("time").dateTime`))
	harness.Check(t, err)
	b.Await(expires.Add(9 * time.Hour).Format("3:04")) // in Tokyo
	p.want("the zone", `String(document.body.innerText.includes("UTC"))`, "false")

	b.Latency(600 * time.Millisecond).TabTo("Approve")
	p.want("the total by the button", `{
		const total = document.querySelector(".total"), above = document.activeElement.getBoundingClientRect().top - total.getBoundingClientRect().top;
		above < 100 && total.getBoundingClientRect().top >= 0 ? total.innerText : "out of view";
	}`, "In all, with everything ticked: 1,369.50 USD")
	b.Keys(kb.Enter).Await("can go ahead").Latency(0).Inspect("approval-approved")
	p.redeem(t, id)

	b.Open(p.page(buy(widgetPurchase))).TabTo("scope").Keys(" ").Enter("Approve").Await("Nothing was allowed").Inspect("approval-nothing")
	b.Open(p.page(p.ask(t, "scope", "openid orders:read purchase"))).TabTo("scope").Keys(" ").Enter("Approve").Await("Approved in part").Inspect("approval-part")
	b.Open(p.page(buy(`[{"type":"purchase","amount":{"value":1250000,"currency":"USD"}},{"type":"purchase","amount":{"value":98000,"currency":"JPY"}}]`))).
		Await("1,250,000.00 USD and 98,000 JPY").Inspect("approval-currencies").DoubleTap("Deny").Await("gets nothing").Latency(0).Inspect("approval-denied")
	p.want("after a double tap", `document.querySelector("h1").innerText`, "Denied")

	if file := os.Getenv("PACT_APPROVAL_PNG"); file != "" {
		b.Open(p.page(buy(`[{"type":"purchase","merchant":"Acme","amount":{"value":"1349.4","currency":"USD"},"items":`+basketItems+`}]`))).Photograph(file, 375).Narrow()
	}
}

func (p tour) answerLate() {
	t, b := p.t, p.browser
	read := func(pairs ...string) string { return p.ask(t, append(pairs, "scope", "openid orders:read")...) }
	hidden := `String(` + approveButton + `.checkVisibility())`

	id := read()
	b.Open(p.page(id)).Latency(600 * time.Millisecond).TabTo("Deny")
	p.elsewhere(id, "approve")
	b.Await("has already been approved").Latency(0).Inspect("approval-answered-elsewhere")
	p.want("Approve is in view", hidden, "false")
	b.Keys(kb.Enter).Await("can go ahead") // the focus has gone to the link

	b.Open(p.page(read("requested_expiry", "5"))).Await("This request has expired").Reload().Await("will have to ask again").Inspect("approval-expired")
	read()
	id = read()
	b.Open(p.env["AUTH"] + "/approvals").Await("Waiting for you")
	p.elsewhere(id, "approve")
	b.Await("has already been approved").Inspect("approval-inbox").Enter("See where it stands").Await("can go ahead")

	// Without scripts nothing warns of a stale page, and the answer must.
	id = read()
	b.Scripts(false).Open(p.page(id)).Await("UTC")
	b.Scripts(true)
	p.elsewhere(id, "approve")
	b.Scripts(false).Latency(600 * time.Millisecond).Enter("Deny").Await("This answer changed nothing").Latency(0).Inspect("approval-late")
	p.want("green notices", `String(document.querySelectorAll(".success").length)`, "0")
	p.redeem(t, id)
	b.Open(p.page(read())).Enter("Approve").Await("can go ahead").Scripts(true)
}

func (p tour) signAnAgentIn() {
	for button, words := range map[string]string{"Approve": "You allowed the agent", "Deny": "The sign-in was denied"} {
		links, done := make(chan string, 1), make(chan error, 1)
		a, err := agent.New(agent.Config{Home: p.t.TempDir(), OnPrompt: func(prompt agent.Prompt) { links <- prompt.URL }})
		harness.Check(p.t, err)
		go func() {
			_, err := a.Login(p.t.Context(), agent.LoginOptions{URL: p.env["AUTH"], ClientID: "assistant"})
			done <- err
		}()
		select {
		case link := <-links:
			p.browser.Open(link).Enter(button).Await(words).Inspect("login-" + strings.ToLower(button))
		case err := <-done:
			p.t.Fatalf("the login ended before its prompt: %v", err)
		}
		p.want("the page's own style", `getComputedStyle(document.querySelector("main")).borderRadius`, "16px")
		if err := <-done; (err == nil) != (button == "Approve") {
			p.t.Errorf("the page says %q, and the login ends with %v", words, err)
		}
	}
}

func (p tour) askAtTheGate() {
	t, b := p.t, p.browser
	caller := p.atTheSite(t, "openid")
	pending := func(route, body string) string {
		return pendingLink(t, caller.Post(p.env["SITE"]+route, body).Send(t))
	}
	b.Open(pending("/scripts", script)).Enter("Deny with a reason").TabTo("reason").Keys("Not today").Inspect("gate-question").Enter("Send and deny").Await("gets nothing")
	caller.Post(p.env["SITE"]+"/scripts", script).Send(t).WantRefusal(t, http.StatusForbidden, "approval_denied", "Not today")

	runPact(t, p.deployment, password+"\n", "users", "add", "ann")
	refund := pending("/refunds", `{"order":7,"lines":`+basketItems+`}`)
	b.Open(refund).Await("1 more must approve").Inspect("gate-waiting")
	cancelled := p.ask(t, "scope", "openid")

	b.ClearCookies()
	b.Open(refund).Type("username", "ann").Type("password", password).Press("Sign in").Await("your account has none").Inspect("gate-no-passkey")
	p.want("main buttons", `String(document.querySelectorAll(".primary").length)`, "0")
	b.Enter("Deny").Await("will not go ahead").Inspect("gate-denied").Enter("All approvals").Await("Nothing needs").Inspect("approval-inbox-empty")

	b.ClearCookies()
	b.Open(p.env["AUTH"]+"/signin?return=/dashboard").Type("username", "alice").Type("password", password).Press("Sign in").Await("Agents and apps")
	b.Press("Stop Shopper").Await("is stopped").Open(p.page(cancelled)).Await("because the agent was stopped").Inspect("approval-cancelled")
}
