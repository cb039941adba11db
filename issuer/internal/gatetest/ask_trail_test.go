package gatetest

import (
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/admin"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func (w *askWorld) trail(id string) (t admin.Trail) {
	w.T.Helper()
	if w.Admin(http.MethodGet, "/audit/"+path.Base(id), "").Want(http.StatusOK).Decode(&t); t.Approval == nil {
		w.T.Fatalf("no pass is on record: %+v", t)
	}
	return t
}

func (w *askWorld) listed(query string) (page admin.Approvals) {
	w.T.Helper()
	if !strings.Contains(query, "since") {
		query += "&since=2000-01-01T00:00:00Z"
	}
	w.Admin(http.MethodGet, "/audit?"+query, "").Want(http.StatusOK).Decode(&page)
	return page
}

func agreed(a *admin.Approval) (who []string) {
	for _, answer := range a.Answers {
		who = append(who, fmt.Sprintf("%s/%s/%s", answer.User, answer.Group, answer.Strength))
	}
	slices.Sort(who)
	return who
}

func TestTheTrailOfAQuorumOutlastsItsRequest(t *testing.T) {
	w := startTeam(t, 0)
	c := w.plain(w.SignIn("alice"))
	page := c.pending("/two", refund)
	w.agree(page, "ann", "ben")
	w.down.Store(true)
	c.post("/two", refund).Want(http.StatusBadGateway)
	if n := len(w.listed("").Approvals); n != 0 {
		t.Fatalf("%d are listed, and none has left", n)
	}
	w.down.Store(false)
	c.post("/two", refund).Want(http.StatusOK)

	w.Advance(89 * 24 * time.Hour)
	must(w.T, w.DB.Sweep(t.Context(), w.Now()))
	a := w.trail(w.delivered(1)[0].Get("Pact-Approval")).Approval
	if w.Rows("backchannel_requests") != 0 || a.User != "alice" || a.ClientID != "plain" || a.APIStatus != http.StatusOK || !strings.Contains(string(a.Request.Parts[0].JSON), `"total":20`) ||
		!slices.Equal(agreed(a), []string{"ann/managers/session", "ben/managers/session"}) {
		t.Errorf("got %+v", a)
	}
	for query, want := range map[string]int{"": 1, "user=alice": 1, "user=Ben": 1, "user=cat": 0, "since=" + w.Now().UTC().Format(time.RFC3339): 0} {
		if got := len(w.listed(query).Approvals); got != want {
			t.Errorf("%q lists %d, want %d", query, got, want)
		}
	}
	w.Admin(http.MethodGet, "/audit?since=2000-01-01T00:00:00Z&user=nobody", "").Want(http.StatusNotFound)
	for _, query := range []string{"", "since=today", "since=2000-01-01T00:00:00Z&after=x"} {
		w.Admin(http.MethodGet, "/audit?"+query, "").Want(http.StatusBadRequest)
	}
	must(w.T, w.DB.Sweep(t.Context(), w.Now().Add(49*time.Hour)))
	w.Admin(http.MethodGet, "/audit/"+a.ID, "").Want(http.StatusNotFound)
}

func TestAnErasedApproverStillCountsInTheTrail(t *testing.T) {
	w := startTeam(t, 0)
	w.Admin(http.MethodPost, "/users", `{"name":"dan","password":"`+issuertest.Password+`"}`)
	w.join("managers", "dan")
	c := w.machine()
	page := c.pending("/two", refund)
	w.agree(page, "ann", "dan")
	c.post("/two", refund).Want(http.StatusOK)
	w.Admin(http.MethodDelete, "/users/dan", "").Want(http.StatusNoContent)
	if a := w.trail(page).Approval; a.User != "" || !slices.Equal(agreed(a), []string{"/managers/session", "ann/managers/session"}) {
		t.Errorf("got %+v", a)
	}
}

func TestNothingPassesWithoutItsRecord(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	c, body := w.plain(b), `{"order":7,"pin":"s3cr3t"}`
	page := c.pending("/refunds", body)
	b.Open(page).Submit("Approve")
	a := w.Client("assistant", "").LoginAgent(b)
	buyer := w.agent(a.Host.Client, a.Poll(a.Buy("10")).Tokens().AccessToken)
	rename := func(from, to string) {
		w.Exec("ALTER TABLE " + from + " RENAME TO " + to)
	}
	rename("audit_parties", "away")
	c.post("/refunds", body)
	buyer.post("/orders", order("10"))
	w.delivered(0)
	rename("away", "audit_parties")
	c.post("/refunds", body).Want(http.StatusOK)
	buyer.post("/orders", order("10")).Want(http.StatusOK)

	got := w.Admin(http.MethodGet, "/audit/"+path.Base(page), "").Body
	if a := w.trail(page).Approval; strings.Contains(string(got), "s3cr3t") || len(a.Request.Hidden) != 1 || !a.Answers[0].Own || a.Answers[0].User != "alice" {
		t.Errorf("got %s", got)
	}
}

func TestAnAgentsSpentEntryHasATrailUnderANameOfItsOwn(t *testing.T) {
	w := startAsk(t, askOptions{})
	a := w.Client("assistant", "").LoginAgent(w.SignIn("alice"))
	trace := a.Buy("10")
	c := w.agent(a.Host.Client, a.Poll(trace).Tokens().AccessToken)
	w.down.Store(true)
	c.post("/orders", order("10")).Want(http.StatusBadGateway)
	w.down.Store(false)
	c.post("/orders", order("10")).Want(http.StatusOK)
	c.post("/orders", order("10")).Refused(http.StatusForbidden, "approval_spent", "spent")
	id := w.delivered(1)[0].Get("Pact-Approval")
	got := w.trail(id)
	if id == trace || id == got.GrantID || got.TraceID != trace || !got.Approval.ByEntries || got.Approval.APIStatus != http.StatusOK || len(w.listed("").Approvals) != 1 {
		t.Errorf("%s opens %+v, %+v", id, got, got.Approval)
	}
}

func TestTheListComesInPages(t *testing.T) {
	w, b := startStandard(t, issuer.HostPolicy{Capability: "purchase", Tier: "standard"})
	c := w.stock(b)
	for range 101 { // all in one millisecond of the issuer's clock
		c.post("/orders", order("1")).Want(http.StatusOK)
	}
	for _, query := range []string{"", "user=alice"} {
		first := w.listed(query)
		second := w.listed(query + "&after=" + first.Next)
		if len(first.Approvals) != 100 || len(second.Approvals) != 1 || second.Next != "" ||
			slices.ContainsFunc(first.Approvals, func(a *admin.Approval) bool { return a.ID == second.Approvals[0].ID }) {
			t.Fatalf("%q: %d, then %+v", query, len(first.Approvals), second)
		}
		if a := w.trail(second.Approvals[0].ID).Approval; !a.Silent || len(a.Request.Parts) == 0 {
			t.Errorf("got %+v", a)
		}
	}
}

func TestTheHistorySaysWhatBecameOfAnApproval(t *testing.T) {
	w := startTeam(t, 0)
	alice := w.SignIn("alice")
	c := w.plain(alice)
	latest := func(words string) {
		t.Helper()
		_, text, _ := strings.Cut(alice.Open("/dashboard/history").Text(), "Plain")
		if entry, _, _ := strings.Cut(text, "Plain"); !strings.Contains(entry, words) {
			t.Errorf("the latest entry says %q, want %q", entry, words)
		}
		w.Advance(time.Second)
	}
	page := c.pending("/two", refund)
	latest("Waiting for approvers")
	w.agree(page, "ann", "ben")
	w.down.Store(true)
	c.post("/two", refund)
	latest("Not used yet")
	w.down.Store(false)
	c.post("/two", refund).Want(http.StatusOK)
	latest("Used")
	alice.Open(c.pending("/twice", refund)).Submit("Withdraw")
	latest("Withdrawn")
	w.SignIn("ann").Open(c.pending("/both", refund)).Submit("Send and deny")
	latest("Denied by an approver")
	alice.Open(c.pending("/first", refund)).Submit("Approve")
	w.Advance(2 * time.Hour)
	latest("Lapsed unused")
	must(w.T, w.DB.Sweep(t.Context(), w.Now().Add(48*time.Hour)))
	w.SignIn("alice").Open("/dashboard/history").Expect(http.StatusOK, "Lapsed unused", "Used", "Withdrawn")
}

func TestWebhooksNameApproversAndTellOfDecisions(t *testing.T) {
	const key = "a secret of more than 24 bytes"
	plain, quiet, chat, decided := issuertest.NewReceiver(t), issuertest.NewReceiver(t), issuertest.NewReceiver(t), &[]string{"approval.decided"}
	w := startAsk(t, askOptions{rules: strings.Replace(teamRules, "Refund an order", "`<!channel> <https://x.test|y> &lt;", 1), issuer: func(cfg *issuer.Config) {
		cfg.Users = issuertest.Users("alice", "ann", "ben", "cat")
		cfg.Webhooks = []issuer.Webhook{{URL: plain.URL, Secret: key, Events: decided}, {URL: quiet.URL, Secret: key}, {URL: chat.URL, Format: "slack", Events: decided}}
	}})
	w.join("managers", "alice", "ann", "ben", "cat")
	expect := func(event, text string) {
		t.Helper()
		w.DrainOutbox()
		if got := string(plain.Next().Body); !strings.Contains(got, event) || plain.Unread() != 0 {
			t.Errorf("got %s and %d more, want %s", got, plain.Unread(), event)
		}
		var message struct {
			Text string `json:"text"`
		}
		if must(w.T, json.Unmarshal(chat.Next().Body, &message)); !strings.HasPrefix(message.Text, text) {
			t.Errorf("the chat got %q, want %q", message.Text, text)
		}
	}
	alice := w.SignIn("alice")
	c := w.plain(alice)
	page := c.pending("/two", refund)
	expect(`"approvers":["ann","ben","cat"]`,
		"Approval needed from `ann`, `ben`, `cat`: `Plain asks 2 of managers: '‹!channel› ‹https://x.test|y› ＆lt;` for `alice`\n<"+page+"|Review the request>")
	w.agree(page, "ann", "ben")
	expect(`"outcome":"approved","decided_by":["ann","ben"]`, "Request approved by `ann`, `ben`")
	alice.Open(page).Submit("Withdraw")
	expect(`"outcome":"withdrawn","decided_by":["alice"]`, "Request withdrawn by `alice`")

	page = c.pending("/first", refund)
	expect(`"approvers":["alice"]`, "Approval needed from `alice`")
	alice.Open(page).Submit("Approve")
	expect(`"type":"approval.requested"`, "Approval needed from `ann`")
	w.SignIn("cat").Open(page).Submit("Send and deny", "reason", "No.")
	expect(`"outcome":"denied","decided_by":["cat"]`, "Request denied by `cat`")
	if quiet.Unread() != 3 {
		t.Errorf("a receiver without events got %d messages for 3 waits", quiet.Unread())
	}
}
