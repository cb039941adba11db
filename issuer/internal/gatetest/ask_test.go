package gatetest

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func approve(b *issuertest.Browser, link string) *issuertest.Page {
	return b.Open(link).Submit("Approve").Expect(http.StatusOK, "can go ahead")
}

func TestAnApprovedRequestPassesOnce(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	c := w.plain(b)
	first := c.post("/refunds", refund)
	page := link(first)
	if !strings.Contains(string(first.Body), `"expires_in":600`) || first.Header.Get("Retry-After") == "" {
		t.Errorf("got %v %s", first.Header, first.Body)
	}
	b.Open("/dashboard").Expect(http.StatusOK, "Refund an order", "total: 20")
	b.Open(page).Expect(http.StatusOK, "Plain asks", "Refund an order", "POST "+w.gateURL+"/refunds", "total 20")
	w.delivered(0)
	approve(b, page)

	r := c.request("/refunds", ` {"total": 20, "order": 7} `)
	for _, name := range []string{"Cookie", "X-Amount", "Pact-Approval", "X-Version", "Idempotency-Key", "If-Match", "Traceparent", "X-Forwarded-For"} {
		r.Header.Set(name, "mine")
	}
	c.do(r).Want(http.StatusOK)
	got := w.delivered(1)[0]
	for name, want := range map[string]string{
		"Pact-Approval": path.Base(page), "Cookie": "", "X-Amount": "", "X-Forwarded-For": "", "Authorization": "",
		"X-Version": "mine", "Idempotency-Key": "mine", "If-Match": "mine", "Traceparent": "mine", "Content-Type": "application/json",
	} {
		if got.Get(name) != want {
			t.Errorf("%s is %q, want %q", name, got.Get(name), want)
		}
	}
	if trail := w.Admin(http.MethodGet, "/audit/"+path.Base(page), "").Want(http.StatusOK).Body; !strings.Contains(string(trail), "Refund an order") {
		t.Errorf("the trail is %s", trail)
	}
	b.Open("/dashboard").Expect(http.StatusOK, "You approved")

	again := c.pending("/refunds", refund)
	b.Open(again).Expect(http.StatusOK, "The same request has just passed")
	w.delivered(1)
}

func TestTwentyCopiesMakeOnePromptAndOnePasses(t *testing.T) {
	webhook := issuertest.NewReceiver(t)
	w := startAsk(t, askOptions{hold: time.Minute, issuer: func(cfg *issuer.Config) {
		cfg.Webhooks = []issuer.Webhook{{URL: webhook.URL, Secret: "whsec_" + strings.Repeat("A", 44)}}
	}})
	b := w.SignIn("alice")
	answers := w.plain(b).hold(20, "/refunds", refund)
	if message := string(webhook.Next().Body); !strings.Contains(message, "Plain asks: Refund an order\"") || strings.Contains(message, "total") {
		t.Errorf("the webhook got %s", message)
	}
	b.Open("/dashboard").Follow("Review Refund an order").Submit("Approve").Expect(http.StatusOK)
	for range 20 {
		if r := <-answers; r.Status != http.StatusOK {
			r.Refused(http.StatusForbidden, "approval_spent", "has just passed")
		}
	}
	w.delivered(1)
	if w.DrainOutbox(); webhook.Unread() != 0 {
		t.Error("there was a second prompt")
	}
}

func TestRacingRepeatsPassOnce(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	c := w.plain(b)
	approve(b, c.pending("/refunds", refund))
	var racing sync.WaitGroup
	for range 20 {
		racing.Go(func() { c.post("/refunds", refund) })
	}
	racing.Wait()
	w.delivered(1)
}

func TestOnlyTheSameRequestOfTheSameCallerCollects(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.signInUpstream(map[string]any{"sub": "carol"})
	c := w.outside("carol")
	page := c.pending("/refunds", `{"total":20,"pin":"1234"}`)
	if text := b.Open(page).Expect(http.StatusOK, "not shown here: body.pin").Text(); strings.Contains(text, "1234") {
		t.Errorf("the page shows a hidden value: %s", text)
	}
	w.SignIn("bob").Open(page).Expect(http.StatusNotFound)
	approve(b, page)
	for _, query := range []string{`SELECT record || shown FROM backchannel_requests`, `SELECT record FROM agent_ledger`} {
		stored, err := database.Column[string](w.DB.QueryRow(t.Context(), query))
		if err != nil || strings.Contains(stored, `pin: `) || strings.Contains(stored, `"1234"`) {
			t.Errorf("stored: %s, %v", stored, err)
		}
	}
	c.pending("/refunds", `{"total":20,"pin":"1235"}`)
	c.pending("/refunds?x=1", `{"total":20,"pin":"1234"}`)
	for _, other := range []caller{w.outside("dave"), w.outside("carol", "client_id", "other"), w.plain(b)} {
		other.pending("/refunds", `{"total":20,"pin":"1234"}`)
	}
	w.delivered(0)
	w.outside("carol", "jti", "a newer token").post("/refunds", `{"total":20,"pin":"1234"}`).Want(http.StatusOK)
}

func TestAGatesApprovalYieldsNoToken(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	c := w.plain(b)
	page := c.pending("/refunds", refund)
	approve(b, page)
	c.client.Poll(path.Base(page)).Refused(http.StatusBadRequest, "invalid_grant", "unknown")
	c.post("/refunds", refund).Want(http.StatusOK)
}

func TestADenialStandsForTenMinutes(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	c := w.plain(b)
	page := c.pending("/refunds", refund)
	w.Advance(9 * time.Minute)
	b.Open(page).Submit("Send and deny", "reason", strings.Repeat("x", 1001)).Expect(http.StatusBadRequest, "up to 1000 characters")
	b.Open(page).Submit("Send and deny", "reason", "Refund half.").Expect(http.StatusOK, "Denied")
	w.Advance(9 * time.Minute)
	c.post("/refunds", refund).Refused(http.StatusForbidden, "approval_denied", "and said: Refund half.")
	w.Advance(time.Minute)
	if c.pending("/refunds", refund) == page {
		t.Error("it was not asked anew")
	}
	w.delivered(0)
}

func TestHowLongARequestAndItsApprovalWait(t *testing.T) {
	w := startAsk(t, askOptions{})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	late, lapsed, unanswered := c.pending("/refunds", "1"), c.pending("/refunds", "2"), c.pending("/refunds", "3")
	long := c.pending("/large", `{"total":500}`)
	w.Advance(9 * time.Minute)
	approve(b, late)
	approve(b, lapsed)
	w.Advance(9 * time.Minute)
	c.post("/refunds", "1").Want(http.StatusOK)
	b.Open(unanswered).Expect(http.StatusOK, "has expired")
	w.Advance(time.Minute)
	c.pending("/refunds", "2")
	b.Open("/dashboard").Expect(http.StatusOK, "POST /large")
	approve(b, long)
	w.Advance(40 * time.Minute)
	c.post("/large", `{"total":500}`).Want(http.StatusOK)

	c.post("/large", `{"total":499}`).Want(http.StatusOK)
	if got := w.delivered(3)[2]; got.Get("Pact-Approval") != "" {
		t.Errorf("nobody was asked, yet the API got %v", got)
	}
}

func TestEveryAskMustBeMet(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	c := w.plain(b)
	page := c.pending("/keys", "{}")
	b.Open(page).Expect(http.StatusOK, "takes a passkey").Submit("Approve")
	c.pending("/keys", "{}")
	approve(w.Browser().Enrol("alice"), page)
	c.post("/keys", "{}").Want(http.StatusOK)
}

func TestSigningOutVoidsWhatWaits(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	approve(b, c.pending("/refunds", "1"))
	c.pending("/refunds", "2")
	held := c.hold(1, "/refunds", "2")
	b.SignOut()
	(<-held).Refused(http.StatusForbidden, "approval_denied", "signed out")
	c.pending("/refunds", "1")
	w.delivered(0)
}

func TestAnApprovalIsGivenBackIfTheRequestNeverLeft(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	c := w.plain(b)
	approve(b, c.pending("/refunds", refund))
	w.down.Store(true)
	c.post("/refunds", refund).Refused(http.StatusBadGateway, "upstream_unreachable", "unspent")
	w.down.Store(false)
	c.post("/refunds", refund).Want(http.StatusOK)
	c.pending("/refunds", refund)
}

func TestNothingIsGivenBackAfterASignOut(t *testing.T) {
	w := startAsk(t, askOptions{})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	page := c.pending("/refunds", refund)
	approve(b, page)
	c.post("/refunds", refund).Want(http.StatusOK)
	b.SignOut()
	if err := w.Server().Approver().GiveBack(t.Context(), path.Base(page)); err == nil {
		t.Error("it was given back")
	}
}

func TestWithStorageAwayNothingIsForwarded(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	approve(b, c.pending("/refunds", "1"))
	c.pending("/refunds", "2")
	held := c.hold(1, "/refunds", "2")
	w.Exec(`ALTER TABLE backchannel_requests RENAME TO away`)
	(<-held).Want(http.StatusServiceUnavailable)
	c.post("/refunds", "1").Want(http.StatusServiceUnavailable)
	w.delivered(0)
	w.Exec(`ALTER TABLE away RENAME TO backchannel_requests`)
	c.post("/refunds", "1").Want(http.StatusOK)
}

func TestFloodsAreLimited(t *testing.T) {
	w := startAsk(t, askOptions{})
	for _, c := range []caller{w.plain(w.SignIn("alice")), w.outside("nobody yet")} {
		for i := range 20 {
			c.pending("/refunds", fmt.Sprint(i))
		}
		c.post("/refunds", "20").Want(http.StatusTooManyRequests)
		c.pending("/refunds", "0")
	}
}

func TestThePageShowsEveryValueAsItIs(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	c := w.plain(b)
	seen := map[string]string{}
	for _, value := range []string{
		`"if x:\n    a()\nb()"`, `"if x:\n    a()\n    b()"`, `"if x:\n\ta()\nb()"`, `"if x: a() b()"`, `"if x:\r\n    a()\nb()"`, `"a b"`, `"a\u00a0b"`, `"a b "`,
		`1`, `"1"`, `1e0`, `null`, `"null"`, `""`, `[]`, `"[]"`, `["a"]`, `{"1":"a"}`, `{"#1":"a"}`, `"<b>{{x}}</b>"`, `"\u202eabc"`,
	} {
		page := b.Open(c.pending("/refunds", `{"v":`+value+`}`)).Expect(http.StatusOK).HTML
		shown := page[strings.Index(page, `class="target"`):strings.Index(page, "Why you are asked")]
		if other, known := seen[shown]; known || strings.Contains(shown, "<b>") || strings.Contains(shown, "{{") || strings.Contains(shown, "\u202e") {
			t.Errorf("%s looks like %s, or is not defused: %s", value, other, shown)
		}
		seen[shown] = value
		w.Advance(time.Minute)
	}
	r := w.NewRequest(http.MethodPost, w.gateURL+"/refunds", "text/plain", "abc")
	b.Open(link(c.do(r))).Expect(http.StatusOK, "cannot be shown", "text/plain", "3 bytes", "ba7816bf")
}

func TestAnMCPCallIsAskedAboutOnceThroughItsRounds(t *testing.T) {
	w := startAsk(t, askOptions{})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	call := func(id int, more string) *issuertest.Response {
		return c.post("/mcp", fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"write_file","arguments":{"path":"/a"}%s}}`, id, more))
	}
	if first := call(1, `,"_meta":{"progressToken":1}`); !strings.Contains(string(first.Body), "/approve/") {
		t.Fatalf("got %s", first.Body)
	}
	b.Open("/dashboard").Follow("Review Use the tool write_file").Expect(http.StatusOK, "Use the tool write_file", "path /a").Submit("Approve")
	w.answer = `{"jsonrpc":"2.0","id":2,"result":{"resultType":"input_required","requestState":"theirs"}}`
	var round struct {
		Result struct {
			State string `json:"requestState"`
		} `json:"result"`
	}
	call(2, `,"_meta":{"progressToken":2}`).Want(http.StatusOK).Decode(&round)
	w.delivered(1)
	w.answer = `{"jsonrpc":"2.0","id":3,"result":{"content":[]}}`
	if changed := call(3, fmt.Sprintf(`,"requestState":%q,"_meta":{"as":"root"}`, round.Result.State)); !strings.Contains(string(changed.Body), "not for this call") {
		t.Errorf("a later round with other _meta got %s", changed.Body)
	}
	w.delivered(1)
	for id := range 2 {
		call(3+id, fmt.Sprintf(`,"requestState":%q`, round.Result.State))
		w.delivered(2)
	}
}

func TestARetryAfterOpeningTheLinkIsTheSameCall(t *testing.T) {
	w := startAsk(t, askOptions{})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	call := func(more string) *issuertest.Response {
		r := c.request("/mcp", `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"write_file","_meta":{
			"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{"elicitation":{"url":{}}}}`+more+`}}`)
		r.Header.Set("Mcp-Protocol-Version", "2026-07-28")
		r.Header.Set("Mcp-Method", "tools/call")
		r.Header.Set("Mcp-Name", "write_file")
		return c.do(r).Want(http.StatusOK)
	}
	var asked struct {
		Result struct {
			State  string `json:"requestState"`
			Inputs map[string]struct {
				Params struct {
					URL string `json:"url"`
				} `json:"params"`
			} `json:"inputRequests"`
		} `json:"result"`
	}
	call("").Decode(&asked)
	w.answer = `{"jsonrpc":"2.0","id":1,"result":{"content":[]}}`
	for name, input := range asked.Result.Inputs {
		approve(b, input.Params.URL)
		call(fmt.Sprintf(`,"requestState":%q,"inputResponses":{%q:{"action":"accept"}}`, asked.Result.State, name))
	}
	if got := w.delivered(1)[0]; got.Get("Mcp-Name") != "write_file" || got.Get("Mcp-Protocol-Version") == "" {
		t.Errorf("the server got %v", got)
	}
}
