package gatetest

import (
	"net/http"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const teamRules = `[
	{"method": "POST", "path": "/two", "asks": [{"group": "managers", "count": 2, "title": "Refund an order", "when": [{"request": "body.total", "op": "min", "values": [10]}]}]},
	{"method": "POST", "path": "/both", "asks": [{"group": "managers"}, {"group": "finance"}]},
	{"method": "POST", "path": "/twice", "asks": [{"group": "managers"}, {"group": "managers"}]},
	{"method": "POST", "path": "/first", "asks": [{}, {"group": "managers", "expires": 7200}]},
	{"method": "POST", "path": "/keys", "asks": [{"group": "managers", "passkey": true}]},
	{"method": "POST", "path": "/orders", "asks": [{"group": "managers"}], "details": [` + boundPurchase + `]},
	{"method": "POST", "path": "/staff", "groups": ["nobody", "finance"]},
	{"method": "POST", "path": "/staff/ask", "groups": ["finance"], "asks": [{"group": "managers"}]}
]`

const teamTools = `[{"path": "/mcp", "tools": [{"name": "pay", "groups": ["finance"]}, {"name": "read"}]}]`

// startTeam has alice, who asks, among the managers with ann, ben and cat. Ann is in finance too, and bob in nothing.
func startTeam(t testing.TB, hold time.Duration) *askWorld {
	w := startAsk(t, askOptions{hold: hold, rules: teamRules, tools: teamTools, issuer: func(cfg *issuer.Config) {
		cfg.Users = issuertest.Users("alice", "bob", "ann", "ben", "cat")
		cfg.Capabilities[0].Fallback = "session"
		cfg.Upstream.GroupsClaim = "groups"
	}})
	w.join("managers", "alice", "ann", "ben", "cat")
	w.join("finance", "ann")
	return w
}

func (w *askWorld) join(group string, users ...string) {
	for _, user := range users {
		w.Admin(http.MethodPut, "/users/"+user+"/groups?group="+group, "").Want(http.StatusNoContent)
	}
}

func (w *askWorld) leave(group string, users ...string) {
	for _, user := range users {
		w.Admin(http.MethodDelete, "/users/"+user+"/groups?group="+group, "").Want(http.StatusNoContent)
	}
}

func (w *askWorld) agree(page string, users ...string) {
	w.T.Helper()
	for _, user := range users {
		w.SignIn(user).Open(page).Submit("Approve").Expect(http.StatusOK, user+" approved")
	}
}

func (w *askWorld) machine() caller {
	c := w.Client("machine", issuertest.AppSecret)
	return caller{w, &c, c.Token("client_credentials", "scope", "orders:read", "resource", "https://shop.test").Tokens().AccessToken}
}

func TestAQuorumOfOthersApproves(t *testing.T) {
	w := startTeam(t, 0)
	alice, ann := w.SignIn("alice"), w.SignIn("ann")
	phone, own, c := ann.Subscribe(), alice.Subscribe(), w.plain(alice)
	c.post("/two", `{"total":9}`).Want(http.StatusOK)
	first := c.post("/two", refund)
	page := link(first)
	if m := phone.Decrypt(phone.Next()); m.URL != page || !strings.Contains(m.Title, "alice asks") || m.Inline != nil || !strings.Contains(string(first.Body), `"expires_in":86400`) {
		t.Errorf("ann got %+v, and the caller %s", m, first.Body)
	}
	w.SignIn("bob").Open(page).Expect(http.StatusNotFound)
	w.SignIn("bob").Open("/approvals").Expect(http.StatusOK, "Nothing needs your approval")
	forged := alice.Open("/approvals").Expect(http.StatusOK, "Nothing needs your approval", "waiting for others").Follow("View Refund an order").Form("Withdraw")
	forged.Set("decision", "approve")
	forged.Submit().Expect(http.StatusBadRequest, "others must approve it", "2 more must approve")

	elsewhere := w.SignIn("ann").Open(page).Form("Approve")
	ann.Open("/dashboard").Follow("Review what others ask").Follow("Review Refund an order").
		Expect(http.StatusOK, "alice asks, through Plain", "total 20", "POST /two takes 2 of managers").Submit("Approve").Expect(http.StatusOK, "1 more must approve")
	elsewhere.Submit().Expect(http.StatusConflict, "already answered", "1 more must approve")
	ann.Open("/approvals").Expect(http.StatusOK, "Nothing needs your approval")
	alice.Open(page).Expect(http.StatusOK, "ann approved", "1 more must approve")
	c.pending("/two", refund)

	w.agree(page, "ben")
	c.post("/two", refund).Want(http.StatusOK)
	if got := w.delivered(2)[1].Get("Pact-Approval"); got != path.Base(page) {
		t.Errorf("Pact-Approval is %q", got)
	}
	w.Admin(http.MethodGet, "/audit/"+path.Base(page), "").Want(http.StatusOK)
	alice.Open(page).Expect(http.StatusOK, "It has gone ahead")
	ann.Open(c.pending("/two", refund)).Expect(http.StatusOK, "The same request has just passed")
	if w.DrainOutbox(); own.Unread() != 0 {
		t.Error("the requester was called to approve")
	}
}

func TestNoAmountInDoubtIsUnderTheThreshold(t *testing.T) {
	w := startTeam(t, 0)
	c := w.machine()
	for _, body := range []string{`{}`, `{"Total":900}`, `{"total":1,"TOTAL":900}`, `{"total":"1"}`, `{"total":[1]}`, `{"total":-900}`, `{"total":1,"total":900}`} {
		c.post("/two", body)
	}
	c.post("/two?total=900", `{"total":1}`)
	w.delivered(0)
}

func TestNobodyCountsTwice(t *testing.T) {
	w := startTeam(t, 0)
	c := w.plain(w.SignIn("alice"))
	for _, route := range []string{"/both", "/twice"} {
		page := c.pending(route, refund)
		w.agree(page, "ann")
		c.pending(route, refund)
		w.agree(page, "ben") // under /both, ann then counts for finance
		c.post(route, refund).Want(http.StatusOK)
	}
	w.agree(c.pending("/both", refund), "ben", "cat")
	c.pending("/both", refund)
}

func TestOneDenialEndsItAndSoDoesTheRequester(t *testing.T) {
	w := startTeam(t, 0)
	alice := w.SignIn("alice")
	c := w.plain(alice)
	page := c.pending("/two", refund)
	w.agree(page, "ann")
	late := w.SignIn("cat").Open(page).Form("Approve")
	w.SignIn("ben").Open(page).Submit("Send and deny", "reason", "<b>Too</b> late.").Expect(http.StatusOK, "will not go ahead")
	late.Submit().Expect(http.StatusConflict, "no longer waiting")
	c.post("/two", refund).Refused(http.StatusForbidden, "approval_denied", "an approver denied this request, and said: <b>Too</b> late.")
	alice.Open(page).Expect(http.StatusOK, "ben denied", "<b>Too</b> late.")

	w.Advance(10 * time.Minute)
	page = c.pending("/two", refund)
	w.agree(page, "ann", "ben")
	form := alice.Open(page).Form("Withdraw")
	alice.Post(page, issuertest.Form("decision", "withdraw")).Expect(http.StatusForbidden)
	form.Submit().Expect(http.StatusOK, "Withdrawn")
	c.post("/two", refund).Refused(http.StatusForbidden, "approval_denied", "withdrew")

	page = c.pending("/twice", refund)
	alice.SignOut()
	w.SignIn("ann").Open(page).Expect(http.StatusOK, "Cancelled").Follow("All approvals").Expect(http.StatusOK, "Nothing needs your approval")
	w.delivered(0)
}

func TestMembershipIsJudgedAsItPasses(t *testing.T) {
	w := startTeam(t, 0)
	alice := w.SignIn("alice")
	c := w.plain(alice)
	page := c.pending("/two", refund)
	w.agree(page, "ann", "ben")
	w.leave("managers", "ben")
	if again := c.pending("/two", refund); again != page {
		t.Errorf("asked anew at %s", again)
	}
	alice.Open(page).Expect(http.StatusOK, "ben approved Not counted", "1 more must approve")
	form := w.SignIn("cat").Open("/approvals").Follow("Review Refund an order").Form("Approve")
	w.leave("managers", "cat")
	form.Submit().Expect(http.StatusNotFound)
	c.post("/two", refund).Refused(http.StatusForbidden, "approver_required", "2 of managers, and there are too few")
	w.join("managers", "ben")
	c.post("/two", refund).Want(http.StatusOK)
}

func TestAQuorumOutOfReachFailsAtOnce(t *testing.T) {
	w := startTeam(t, 0)
	c := w.plain(w.SignIn("alice"))
	w.leave("managers", "ben", "cat")
	for _, route := range []string{"/two", "/both", "/twice"} {
		c.post(route, refund).Refused(http.StatusForbidden, "approver_required", "too few members")
	}
	w.leave("managers", "ann")
	c.post("/first", refund).Refused(http.StatusForbidden, "approver_required", "too few members")
	if w.Rows("backchannel_requests") != 0 {
		t.Error("somebody was asked")
	}
}

func TestThePersonAnswersBeforeTheGroup(t *testing.T) {
	w := startTeam(t, time.Minute)
	alice, ann := w.SignIn("alice"), w.SignIn("ann")
	c := w.plain(alice)
	page := c.pending("/first", refund)
	ann.Open(page).Expect(http.StatusNotFound)
	alice.Open("/approvals").Follow("Review POST /first").Expect(http.StatusOK, "After you, 1 of managers must approve").Submit("Approve").Expect(http.StatusOK, "1 more must approve")
	w.Advance(30 * time.Minute)
	answers := c.hold(1, "/first", refund)
	w.agree(page, "ann")
	(<-answers).Want(http.StatusOK)

	page = c.pending("/first", refund)
	alice.Open(page).Submit("Approve")
	w.Advance(2 * time.Hour)
	ann.Open(page).Expect(http.StatusOK, "Expired")
	w.machine().post("/first", refund).Refused(http.StatusForbidden, "approver_required", "client's own")
}

func TestAGroupCanTakeAPasskey(t *testing.T) {
	w := startTeam(t, 0)
	c := w.machine()
	page := c.pending("/keys", refund)
	w.SignIn("ben").Open(page).Expect(http.StatusOK, "takes a passkey").Submit("Approve")
	c.pending("/keys", refund)
	w.Browser().Enrol("ann").Open(page).Expect(http.StatusOK, "No person is behind it").Submit("Approve").Expect(http.StatusOK, "goes ahead")
	c.post("/keys", refund).Want(http.StatusOK)
}

func TestAnOutsideCallerMustBeKnownOrProvablyNobody(t *testing.T) {
	w := startTeam(t, 0)
	dana := w.outside("dana")
	dana.post("/two", refund).Refused(http.StatusForbidden, "approver_required", "requester is unknown")
	b := w.signInUpstream(map[string]any{"sub": "dana", "groups": []string{"managers"}})
	b.Open(dana.pending("/two", refund)).Expect(http.StatusOK, "2 more must approve").Form("Withdraw")

	page := w.outside("cli").pending("/two", refund)
	b.Open(page).Submit("Approve").Expect(http.StatusOK, "1 more must approve")
	w.agree(page, "ann")
	w.outside("cli").post("/two", refund).Want(http.StatusOK)
}

func TestAnEntryIsSpentAsTheWaitBegins(t *testing.T) {
	w := startTeam(t, 0)
	alice := w.SignIn("alice")
	a, bare := w.named(alice)
	bare.post("/orders", order("10")).Refused(http.StatusForbidden, "insufficient_authorization_details", "")
	buyer := w.agent(a.Host.Client, a.Poll(a.Buy("10")).Tokens().AccessToken)
	w.leave("managers", "ann", "ben", "cat")
	buyer.post("/orders", order("10")).Refused(http.StatusForbidden, "approver_required", "too few")
	w.join("managers", "ann")

	var copies sync.WaitGroup
	for range 5 {
		copies.Go(func() {
			buyer.post("/orders", order("10")).Refused(http.StatusForbidden, "approval_pending", "other people")
		})
	}
	copies.Wait()
	buyer.post("/orders", order("9")).Refused(http.StatusForbidden, "approval_spent", "already spent")
	w.agree(bare.pending("/orders", order("10")), "ann")
	bare.post("/orders", order("10")).Want(http.StatusOK)
	buyer.post("/orders", order("10")).Refused(http.StatusForbidden, "approval_spent", "already spent")
	w.machine().post("/orders", order("10")).Refused(http.StatusForbidden, "insufficient_authorization_details", "")

	// For a caller that cannot ask for the entry, the gate does, once.
	c := w.plain(alice)
	page := c.pending("/orders", order("10"))
	alice.Open(page).Expect(http.StatusOK, "Buy something").Submit("Approve").Expect(http.StatusOK, "1 more must approve")
	w.SignIn("ann").Open(page).Expect(http.StatusOK, "In all: 10.00 USD")
	w.agree(c.pending("/orders", order("10")), "ann")
	c.post("/orders", order("10")).Want(http.StatusOK)
	w.delivered(2)
}

func TestAGrantStandsForThePersonButNotForTheGroup(t *testing.T) {
	w := startTeam(t, 0)
	w.Config.HostPolicies[0].Tier = "standard"
	must(w.T, w.Reload(w.Config))
	w.startGate(askOptions{rules: teamRules})
	w.signInUpstream(map[string]any{"sub": "dana"})
	c := w.outside("dana")
	page := c.pending("/orders", order("10"))
	w.SignIn("ann").Open(page).Expect(http.StatusOK, "Widget").Submit("Approve")
	c.post("/orders", order("10")).Want(http.StatusOK)
}

func TestALapsedMemberIsToldNothingUntilTheySignIn(t *testing.T) {
	w := startTeam(t, 0)
	w.Config.Upstream.GroupsLifetime = issuer.Duration(time.Minute)
	must(w.T, w.Reload(w.Config))
	w.startGate(askOptions{rules: teamRules})
	claims := map[string]any{"sub": "dana", "groups": "managers"}
	dana := w.signInUpstream(claims)
	phone := dana.Subscribe()
	w.leave("managers", "alice", "ben", "cat")
	w.Advance(time.Minute)
	page := w.machine().pending("/two", refund)
	if m := phone.Decrypt(phone.Next()); m.Title != "Your approval is needed" || m.Body != "Sign in to see the request." {
		t.Errorf("dana got %+v", m)
	}
	dana.Open(page).Expect(http.StatusNotFound)
	w.signInUpstream(claims).Open(page).Submit("Approve").Expect(http.StatusOK, "1 more must approve")
}

func TestAnAgentsPersonIsAskedOnceBeforeTheGroup(t *testing.T) {
	w := startTeam(t, 0)
	alice := w.SignIn("alice")
	a := w.Client("assistant", "").LoginAgent(alice)
	w.agent(a.Host.Client, a.Host.Client.Login(alice).AccessToken).post("/first", refund).Refused(http.StatusForbidden, "agent_required", "names none")
	id := a.Ask().AuthReqID()
	alice.Open("/approve/"+id).Expect(http.StatusOK, "Requests like this one need your approval").
		Submit("Approve").Expect(http.StatusOK, "once 1 of managers have approved")
	named := w.agent(a.Host.Client, a.Poll(id).Tokens().AccessToken)
	w.agree(named.pending("/first", refund), "ann")
	named.post("/first", refund).Want(http.StatusOK)

	page := named.pending("/two", refund)
	form := w.SignIn("ann").Open(page).Form("Approve")
	a.Revoke()
	if strings.Contains(form.Submit().Text(), "ann approved") {
		t.Error("a stopped agent's request took an answer")
	}
	w.SignIn("ben").Open(page).Expect(http.StatusOK, "Cancelled").Follow("All approvals").Expect(http.StatusOK, "Nothing needs your approval")
}

// With .ci/with-postgres, the writes of this test really do run side by side.
func TestARaceOfApproversPassesItOnce(t *testing.T) {
	w := startTeam(t, time.Minute)
	w.join("managers", "bob")
	c := w.machine()
	page := c.pending("/two", refund)
	var forms []*issuertest.PageForm
	for _, user := range []string{"alice", "bob", "ann", "ben", "cat", "ann", "ben", "cat"} {
		forms = append(forms, w.SignIn(user).Open(page).Form("Approve"))
	}
	answers := c.hold(8, "/two", refund)
	var racing sync.WaitGroup
	for _, form := range forms {
		racing.Go(func() { form.Submit() })
	}
	racing.Wait()
	for range 8 {
		if r := <-answers; r.Status != http.StatusOK {
			r.Refused(http.StatusForbidden, "approval_spent", "has just passed")
		}
	}
	if w.delivered(1); w.Rows("approval_answers") != 2 || w.Rows("approval_groups") != 0 {
		t.Errorf("%d answers are stored, and it is in %d inboxes", w.Rows("approval_answers"), w.Rows("approval_groups"))
	}
}

func TestARuleForAGroup(t *testing.T) {
	w := startTeam(t, time.Minute)
	ann, bob := w.plain(w.SignIn("ann")), w.plain(w.SignIn("bob"))
	w.signInUpstream(map[string]any{"sub": "dana", "groups": "finance"})
	for _, c := range []caller{ann, w.outside("dana")} {
		c.post("/staff", refund).Want(http.StatusOK)
	}
	for _, c := range []caller{bob, w.machine(), w.outside("eve"), w.outside("cli"), w.outside("dana", "iss", "https://stranger.test")} {
		c.post("/staff", refund).Refused(http.StatusForbidden, "group_required", "nobody or finance")
		c.post("/staff/ask", refund).Refused(http.StatusForbidden, "group_required", "finance")
	}
	call := func(tool string) string {
		return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + tool + `"}}`
	}
	bob.post("/mcp", call("pay")).Refused(http.StatusForbidden, "group_required", "finance")
	bob.post("/mcp", call("read")).Want(http.StatusOK)
	ann.post("/mcp", call("pay")).Want(http.StatusOK)
	if w.Rows("backchannel_requests") != 0 {
		t.Error("somebody was asked")
	}

	page := ann.pending("/staff/ask", refund)
	answers := ann.hold(1, "/staff/ask", refund)
	w.leave("finance", "ann")
	w.agree(page, "ben")
	(<-answers).Refused(http.StatusForbidden, "group_required", "finance")
	w.delivered(4)
}

func TestAFloodOfApproversIsBoundedAndPaged(t *testing.T) {
	w := startTeam(t, 0)
	ann, c := w.SignIn("ann"), w.machine()
	phone := ann.Subscribe()
	for n := range 100 {
		c.pending("/both", "["+strings.Repeat("0,", n)+"0]")
	}
	c.post("/both", refund).Refused(http.StatusTooManyRequests, "too_many_requests", "waiting for approvers")
	w.plain(w.SignIn("alice")).pending("/both", refund)
	if w.DrainOutbox(); phone.Unread() != 21 {
		t.Errorf("ann's phone rang %d times", phone.Unread())
	}
	page, listed := ann.Open("/approvals"), 0
	for ; strings.Contains(page.Text(), "More requests"); page = page.Follow("More requests") {
		listed += strings.Count(page.Text(), "Review")
	}
	if listed += strings.Count(page.Text(), "Review"); listed != 101 {
		t.Errorf("the inbox lists %d", listed)
	}
	ann.Open("/approvals?after=x").Expect(http.StatusBadRequest)
}
