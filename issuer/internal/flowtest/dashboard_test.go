package flowtest

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestSigningInLeadsToAnEmptyDashboard(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) { cfg.URL = "/auth" })
	for _, path := range []string{"/signin", "/dashboard"} {
		page := f.Browser().Open(path).SignIn("bob").
			Expect(http.StatusOK, "Signed in as bob", "Nothing needs your approval", "No agents yet", "not given any app access", "Nothing yet")
		page.Follow("Account").Follow("Agents and apps").Expect(http.StatusOK, "No agents yet")
	}
	f.dashboard().Submit(revoke).Follow(restore).Submit("Allow").Expect(http.StatusOK, "back as it was")
}

func TestOverview(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) { cfg.HostPolicies[0].Cooldown = issuer.Duration(5 * time.Minute) })
	passes(f.agent, "29.90")
	f.agent.Buy("120")
	f.agent.Host.Client.Login(f.alice, "resource", "https://shop.test", "scope", "orders:read")
	f.Advance(2 * time.Minute)
	page := f.dashboard(
		"Waiting for you 1 Buy something for you 120.00 USD · merchant: Acme · item: Widget", "Expires in 8 minutes",
		"70.10 of 100.00 USD left", "2 of 3 requests left", "Amount each time at most 50.00 USD",
		"Time between requests at least 5 minutes", "next one can pass in 3 minutes",
		"Remove laptop Unverified", "Shopper Active 2 minutes ago", "See orders (shop)", "29.90 USD", "Automatic")
	f.wantAbsent(page, "passkey.js", f.UserID("alice"), "Ask for your approval")
	page.Follow("Review Buy something for you").Submit("decision=deny")
	f.dashboard("Nothing needs your approval", "You denied")
	f.Advance(24 * time.Hour)
	f.SignIn("alice").Open("/dashboard").Expect(http.StatusOK, "100.00 of 100.00 USD left", "No agent is running")
}

func TestPolicyIsShownOnceForAllHosts(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) {
		cfg.HostPolicies[0].Tier, cfg.Attesters = "attested", []issuer.Attester{issuertest.NewAttester(t, "Acme").Config}
	})
	f.wantAbsent(f.dashboard(), "Buy something")
	for range 5 {
		f.agent.Host.Client.NewHost(f.agent.Host.Bootstrap)
	}
	f.Exec(`UPDATE agent_hosts SET attested_by = 'Acme' WHERE id = $1`, f.agent.Host.ID)
	text := f.dashboard("Verified by Acme", "2 more").Text()
	for _, once := range []string{"on verified devices", revoke, "Revoke See the results"} {
		if strings.Count(text, once) != 1 {
			t.Errorf("want %q once in %s", once, text)
		}
	}
}

func TestPolicyIsShownOnlyIfTheClientCanAskForIt(t *testing.T) {
	const checks = "Revoke See the results"
	f := startShop(t)
	for _, c := range []struct {
		scopes, detailTypes, schema string
		noBackchannel               bool
		checks, purchases           bool
	}{
		{scopes: "proof:age", checks: true, purchases: true},
		{scopes: "proof:identity", detailTypes: "note", checks: true},
		{checks: true, purchases: true},
		{schema: `{"type":"object"}`, checks: true, purchases: true},
		{detailTypes: "check_compliance", checks: true},
		{scopes: "purchase", detailTypes: "note", purchases: true},
		{scopes: "proof:age purchase", noBackchannel: true},
	} {
		cfg, shop := f.Config, issuertest.ShopConfig()
		cfg.Clients, cfg.Capabilities = shop.Clients, shop.Capabilities
		cfg.Capabilities = append(cfg.Capabilities, issuer.Capability{Name: "check_compliance", InputSchema: []byte(c.schema)})
		client := &cfg.Clients[0]
		client.Scopes, client.DetailTypes = strings.Fields("openid "+c.scopes), strings.Fields(c.detailTypes)
		if c.noBackchannel {
			client.GrantTypes = []string{"authorization_code", "token_exchange"}
		}
		must(t, f.Reload(cfg))
		if text := f.dashboard().Text(); strings.Contains(text, checks) != c.checks || strings.Contains(text, revoke) != c.purchases {
			t.Errorf("%+v: %s", c, text)
		}
	}
}

func TestForeignTextIsDefused(t *testing.T) {
	const text = "<i>\u202eevil"
	f := startShop(t, withoutPolicies, func(cfg *issuer.Config) { cfg.Clients[0].Name = text })
	a := named(f.agent, text, text, fmt.Sprintf(`[{"name":"purchase","constraints":{%q:{"in":[%[1]q]}}}]`, text))
	details := fmt.Sprintf(`[{"type":"purchase",%q:%[1]q}]`, text)
	approved := a.Ask("authorization_details", details).AuthReqID()
	f.alice.Open("/approve/" + approved).Submit("decision=approve")
	a.Ask("authorization_details", details).AuthReqID()
	overview := f.dashboard()
	allow := "/dashboard/allow?count=1&id=" + overview.Form("Continue").Get("id")
	for _, page := range []*issuertest.Page{overview, f.alice.Open("/dashboard/history"), f.alice.Open(allow)} {
		f.wantAbsent(page.Expect(http.StatusOK, "<i>[U+202E]evil"), "<i>", "\u202e")
	}
}

func TestHistoryIsPaged(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) { cfg.HostPolicies = []issuer.HostPolicy{{Capability: "purchase"}} })
	for n := range 26 {
		f.agent.Buy(fmt.Sprint(101 + n))
	}
	overview := f.dashboard("126.00 USD", "122.00 USD")
	f.wantAbsent(overview, "121.00 USD")
	first := overview.Follow("All history").Expect(http.StatusOK, "126.00 USD", "102.00 USD")
	f.wantAbsent(first, "101.00 USD", "Newer")
	last := first.Follow("Older").Expect(http.StatusOK, "101.00 USD")
	f.wantAbsent(last, "102.00 USD", "Older")
	last.Follow("Newer").Expect(http.StatusOK, "126.00 USD")
	f.alice.Open("/dashboard/history?page=3").Expect(http.StatusOK, "nothing older")
	for _, page := range []string{"0", "-1", "x", "99999999999999999999"} {
		f.alice.Open("/dashboard/history?page="+page).Expect(http.StatusBadRequest, "no page of history")
	}

	cfg := f.Config
	cfg.Clients = cfg.Clients[1:]
	must(t, f.Reload(cfg))
	f.dashboard("126.00 USD · merchant: Acme · item: Widget assistant")
}

func TestStopRemoveAndWithdraw(t *testing.T) {
	for button, gone := range map[string]string{"Stop Shopper": "Stop<", "Remove laptop": "Remove<", "Withdraw access from Assistant": "Withdraw<"} {
		t.Run(button, func(t *testing.T) {
			f := startShop(t)
			token, login := passes(f.agent, "5"), f.agent.Host.Client.Login(f.alice)
			bobs := passes(f.Client("assistant", "").LoginAgent(f.SignIn("bob")), "5")
			waiting, unredeemed := f.agent.Buy("120"), f.agent.Buy("6")
			f.wantAbsent(f.dashboard().Submit(button).Expect(http.StatusOK, "Nothing needs your approval"), gone, "Stop<")
			if f.Active(token) || !f.Active(bobs) {
				t.Errorf("active: alice's %t, bob's %t", f.Active(token), f.Active(bobs))
			}
			if gone != "Withdraw<" {
				return
			}
			if f.Active(login.AccessToken) {
				t.Error("the login token is still active")
			}
			f.agent.Host.Client.Token("refresh_token", "refresh_token", login.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
			for _, id := range []string{waiting, unredeemed} {
				f.agent.Poll(id).Refused(http.StatusBadRequest, "access_denied", "withdrawn")
			}
			f.dashboard("No agents yet")
		})
	}
}

func TestWithdrawingLeavesOtherApps(t *testing.T) {
	f := startShop(t)
	other := f.Client("app", issuertest.AppSecret).LoginAgent(f.alice)
	f.dashboard().Submit("Withdraw access from Assistant").Expect(http.StatusOK, "access has ended")
	passes(other, "5")
}

func TestNobodySeesOrChangesAnothersItems(t *testing.T) {
	f := startShop(t)
	passes(f.agent, "7.77")
	f.agent.Buy("120")
	page := f.dashboard().Submit(narrow, "count", "2")
	bob := f.Browser().Enrol("bob")
	f.wantAbsent(bob.Open("/dashboard"), "Assistant", "USD", f.agent.Host.ID)
	f.wantAbsent(bob.Open("/dashboard/history"), "USD")

	f.Client("app", issuertest.AppSecret).Login(bob)
	csrf := bob.Open("/dashboard").Form("Withdraw access from App").Get("csrf")
	for _, button := range []string{"Stop Shopper", "Remove laptop", revoke, narrow, "Withdraw access from Assistant"} {
		form := page.Form(button, "count", "1")
		f.Browser().Post(form.Action, form.Values).Expect(http.StatusForbidden, "no longer signed in")
		form.Set("csrf", csrf)
		form.Submit().Expect(http.StatusForbidden, "page has expired")
		if answer := bob.Post(form.Action, form.Values); !strings.HasPrefix(button, "Withdraw") {
			answer.Expect(http.StatusNotFound, "no such")
		}
	}
	restoring := page.Follow(restore).URL.String()
	bob.Open(restoring).Expect(http.StatusNotFound, "no such")
	bob.Post(restoring, issuertest.Form("csrf", csrf)).Expect(http.StatusNotFound, "no such")
	passes(f.agent, "5")
	f.dashboard("0 of 2 requests left", "Waiting for you 1", "Withdraw access from Assistant")
}
