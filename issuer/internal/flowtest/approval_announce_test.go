package flowtest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestWhichNotificationsHaveButtons(t *testing.T) {
	f := startShopWithVault(t)
	phone := f.alice.Subscribe()
	for _, c := range []struct {
		inline bool
		pairs  []string
	}{
		{true, nil},
		{true, []string{"scope", "openid orders:read", "authorization_details", `[{"type":"note","text":"Hello"}]`}},
		{false, []string{"authorization_details", issuertest.Purchase("120")}},
		{false, []string{"authorization_details", `[{"type":"note","text":"if x:\n    a()\nb()"}]`}},
		{false, []string{"scope", "openid identity.name"}},
		{false, []string{"scope", "openid proof:identity"}},
		{false, []string{"authorization_details", `[{"type":"note","text":"` + strings.Repeat("x", 200) + `","to":"everyone"}]`}},
	} {
		f.agent.Ask(c.pairs...).AuthReqID()
		if m := phone.Decrypt(phone.Next()); (m.Inline != nil) != c.inline {
			t.Errorf("%v: got %+v, want inline: %v", c.pairs, m, c.inline)
		}
	}
	f.agent.Ask("binding_message", "Hi\nSee orders\u202e", "authorization_details", `[{"type":"note","a":"\nb"}]`).AuthReqID()
	if got := phone.Decrypt(phone.Next()).Body; got != "Leave a note · a: b\nIt can be used at app, shop\nIt says: “Hi See orders[U+202E]”" {
		t.Errorf("got %q", got)
	}
}

func TestInlineDecision(t *testing.T) {
	f := startShopWithVault(t)
	phone := f.alice.Subscribe()
	ask := func() (id, token string) {
		id = f.agent.Ask("scope", "openid note").AuthReqID()
		inline := phone.Decrypt(phone.Next()).Inline
		if inline.URL != f.URL+"/approve/"+id+"/inline" {
			t.Fatalf("got %+v", inline)
		}
		return id, inline.Token
	}
	post := func(b *issuertest.Browser, id, token, decision string) *issuertest.Page {
		return b.Post("/approve/"+id+"/inline", issuertest.Form("csrf", token, "decision", decision))
	}
	id, token := ask()
	other, othersToken := ask()
	post(f.Browser(), id, token, "approve").Expect(http.StatusForbidden, "login_required")
	post(f.SignIn("bob"), id, token, "approve").Expect(http.StatusForbidden, "expired")
	post(f.alice, id, othersToken, "approve").Expect(http.StatusForbidden, "expired")
	post(f.alice, id, f.page(id).Form("decision=approve").Get("csrf"), "approve").Expect(http.StatusForbidden, "expired")
	post(f.alice, id, token, "maybe").Expect(http.StatusBadRequest, "two buttons")

	post(f.alice, id, token, "approve").Expect(http.StatusNoContent)
	post(f.alice, id, token, "deny").Expect(http.StatusConflict, "no longer waiting")
	if scope := f.agent.Poll(id).Tokens().Scope; strings.Join(scope, " ") != "openid note" {
		t.Errorf("got %v", scope)
	}
	post(f.alice, other, othersToken, "deny").Expect(http.StatusNoContent)
	f.agent.Poll(other).Refused(http.StatusBadRequest, "access_denied", "denied")

	id, token = ask()
	stricter := f.Config
	stricter.Capabilities = []issuer.Capability{{Name: "note", Approval: "biometric"}}
	must(t, f.Reload(stricter))
	post(f.alice, id, token, "approve").Expect(http.StatusForbidden, "only be decided on its page")
	f.wantAsked(id)
}

func TestASlowInlineDecisionDoesNotOutliveItsSignIn(t *testing.T) {
	f := startShopWithVault(t)
	phone := f.alice.Subscribe()
	approve := func(meanwhile func()) *issuertest.Page {
		f.agent.Ask("scope", "openid note").Want(http.StatusOK)
		inline := phone.Decrypt(phone.Next()).Inline
		f.alice.HoldNextBody(meanwhile)
		return f.alice.Post(inline.URL, issuertest.Form("csrf", inline.Token, "decision", "approve"))
	}
	approve(func() {}).Expect(http.StatusNoContent)
	approve(f.alice.SignOut).Expect(http.StatusForbidden, "login_required")
}
