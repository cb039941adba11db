package flowtest

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func notesHaveScopes(cfg *issuer.Config) {
	cfg.Capabilities[1].Scopes = []string{"note", "notes:delete"}
	cfg.Clients[0].Scopes = append(cfg.Clients[0].Scopes, "notes:delete")
}

func TestSeveralEntriesLeadWithTheirTotal(t *testing.T) {
	f := startShopWithVault(t)
	phone := f.alice.Subscribe()
	f.page(f.agent.Ask("authorization_details", `[
		{"type":"purchase","item":"`+strings.Repeat("Gum ", 200)+`","amount":{"value":"1","currency":"USD"}},
		{"type":"purchase","amount":{"value":"9000.50","currency":"USD"}},
		{"type":"purchase","amount":{"value":7,"currency":"EUR"}},
		{"type":"note"}]`).AuthReqID()).Expect(http.StatusOK,
		"4 separate things, in all 9,001.50 USD 7.00 EUR The request holds more than this counts. Buy something for you 1.00 USD",
		"In all: 9,001.50 USD and 7.00 EUR The request holds more than this counts. Approve")
	if body := phone.Decrypt(phone.Next()).Body; !strings.HasPrefix(body, "4 separate things, for 9,001.50 USD and 7.00 EUR and what has no amount\n") {
		t.Errorf("the notification says %q", body)
	}
}

func TestAnAgentCannotTalkTheTotalDown(t *testing.T) {
	f := startShopWithVault(t)
	buy := func(amount, rest string) string { return `{"type":"purchase","amount":{` + amount + `}` + rest + `}` }
	price := func(value, currency string) string { return buy(`"value":"`+value+`","currency":"`+currency+`"`, "") }
	for want, entries := range map[string][]string{
		"1,369.50 USD Approve": {price("1349.4", "USD"), price("20.1", "usd")},
		"1,800.00 USD Approve": {buy(`"value":900,"currency":"USD"`, `,"locations":["https://shop.test/a","https://shop.test/b"]`)},
		"60.00 USD The request holds more than this counts. Approve": {buy(`"value":60,"currency":"USD","tip":9000`, "")},
		"9,000 of no named currency and 1.00 USD Approve":            {buy(`"value":9000`, ""), price("1", "USD")},
		"amounts in 4 currencies Approve":                            {price("9000", "USD"), price("1", "EUR"), price("1", "JPY"), price("1", "FREE")},
	} {
		f.page(f.agent.Ask("authorization_details", "["+strings.Join(entries, ",")+"]").AuthReqID()).Expect(http.StatusOK, "In all: "+want)
	}
	f.agent.Ask("authorization_details", "["+price("9000", "USD")+","+price("-8999", "USD")+"]").
		Refused(http.StatusBadRequest, "invalid_authorization_details", "positive")
	f.page(f.agent.Buy("120")).Expect(http.StatusOK, "Buy something for you 120.00 USD purchase", "In all, with everything ticked: 120.00 USD Approve")
}

func TestApproveIsTheMainButtonOnlyIfItCanWork(t *testing.T) {
	f := startShopWithVault(t)
	bob := f.SignIn("bob") // who has no passkey
	bobs := f.Client("assistant", "").LoginAgent(bob)
	f.Advance(time.Minute)
	for name, c := range map[string]struct {
		page *issuertest.Page
		main bool
	}{
		"with a passkey":  {f.page(f.agent.Buy("120")), true},
		"none is needed":  {bob.Open("/approve/" + bobs.Ask().AuthReqID()), true},
		"without one":     {bob.Open("/approve/" + bobs.Buy("120")), false},
		"a stale sign-in": {bob.Open("/approve/" + bobs.Ask("max_age", "1").AuthReqID()), false},
	} {
		if main, works := strings.Contains(c.page.HTML, `class="primary"`), c.page.Submit("Approve").Status == http.StatusOK; main != c.main || works != c.main {
			t.Errorf("%s: Approve is the main button: %v, and works: %v", name, main, works)
		}
	}
}

func TestOnlyACodeStandsBesideTheAmount(t *testing.T) {
	f := startShopWithVault(t)
	id := f.agent.Ask("authorization_details", strings.Replace(issuertest.Purchase("120"), "USD", "points (free)", 1)).AuthReqID()
	f.page(id).Expect(http.StatusOK, "120 of no named currency merchant Acme", "amount › currency points (free)")
}

func TestANotificationHidesNothingThatItsButtonGrants(t *testing.T) {
	f := startShopWithVault(t, notesHaveScopes)
	phone := f.alice.Subscribe()
	for _, c := range []struct {
		pairs  []string
		body   string
		inline bool
	}{
		{[]string{"scope", "openid note notes:delete", "authorization_details", `[{"type":"note"}]`}, "Leave a note\nLeave a note (notes:delete)\n", true},
		{[]string{"authorization_details", `[{"type":"note","a":"x` + strings.Repeat("\u2003 ", 60) + `","to":"all"}]`}, "Leave a note · a: x · to: all\n", true},
		{[]string{"authorization_details", `[{"type":"note","text":"Hi · to: me"}]`}, "Leave a note · text: Hi [U+00B7] to: me\n", true},
		{[]string{"authorization_details", `[{"type":"note"},{"type":"note"},{"type":"note"},{"type":"note","to":"all"}]`}, "4 separate things\n", false},
		{[]string{"scope", "openid orders:read", "audience", "shop"}, "See orders\nFor use at shop. Its permissions also hold at app\n", true},
		{[]string{"audience", "app"}, "To be handed to app\n", true},
	} {
		f.agent.Ask(c.pairs...).AuthReqID()
		if m := phone.Decrypt(phone.Next()); !strings.HasPrefix(m.Body, c.body) || (m.Inline != nil) != c.inline {
			t.Errorf("got %+v, want %q and inline: %v", m, c.body, c.inline)
		}
	}
}

func TestANameCannotPoseAsTheTier(t *testing.T) {
	f := startShopWithVault(t, func(cfg *issuer.Config) { cfg.Clients[0].Name = "Bank asks · Verified by Bank" })
	phone := f.alice.Subscribe()
	f.agent.Ask().AuthReqID()
	if title := phone.Decrypt(phone.Next()).Title; !strings.HasPrefix(title, "Unverified agent") {
		t.Errorf("got %q", title)
	}
}

func TestARequestWithMaxAgeHasNoButtons(t *testing.T) {
	f := startShopWithVault(t)
	phone := f.alice.Subscribe()
	f.agent.Ask("max_age", "60").AuthReqID()
	if m := phone.Decrypt(phone.Next()); m.Inline != nil {
		t.Errorf("got %+v", m)
	}
}

func TestAPurchaseWithoutAPriceLeadsToNoStandingGrant(t *testing.T) {
	f := startShopWithVault(t)
	id := f.agent.Ask("authorization_details", `[{"type":"purchase","item":"Gum","price":"1 USD"}]`).AuthReqID()
	f.page(id).Submit("decision=approve").Expect(http.StatusOK, "Approved")
	f.wantNoGrantFrom(id)
}

func TestAStandingGrantNamesAllThatItCovers(t *testing.T) {
	f := startShopWithVault(t, notesHaveScopes, func(cfg *issuer.Config) { cfg.Capabilities[1].Approval = "none" })
	id := f.agent.Ask("scope", "openid note").AuthReqID()
	f.page(id).Submit("decision=approve")
	f.review(f.alice, id).Expect(http.StatusOK, "Permissions note, notes:delete")
}

// A command ends its session as soon as it has been served.
func TestAStandingGrantCanBeMadeAfterTheAgentHasExited(t *testing.T) {
	f := startShopWithVault(t, withoutPolicies)
	id, late := f.approved("120"), f.approved("120")
	f.agent.Poll(id).Tokens()
	f.agent.Poll(late).Tokens()
	f.agent.Revoke()
	f.review(f.alice, id, "period", "session").Expect(http.StatusBadRequest, "has stopped")
	f.review(f.alice, id).Expect(http.StatusOK, "for 24 hours").Submit("Allow").Expect(http.StatusOK, "no longer need your approval")
	next := f.agent.Host.NewAgent("[]")
	next.Poll(next.Buy("120")).Tokens()

	f.agent.Host.Post("/agent/revoke", `{"hostId":"`+f.agent.Host.ID+`"}`).Want(http.StatusOK)
	f.wantNoGrantFrom(late)
}

func TestAClientThatNamedItselfGetsNoButtons(t *testing.T) {
	f := startShopWithVault(t, func(cfg *issuer.Config) { cfg.Registration = &issuer.Registration{Open: true} })
	var registered struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	f.Do(f.NewRequest(http.MethodPost, f.URL+"/register", "application/json", `{"client_name":"Your bank","id_token_signed_response_alg":"EdDSA",
		"redirect_uris":["`+issuertest.RedirectURI+`"],"grant_types":["authorization_code","ciba"]}`)).Want(http.StatusCreated).Decode(&registered)
	client, phone := f.Client(registered.ID, registered.Secret), f.alice.Subscribe()
	id := client.Ask(f.Claims(client.Login(f.alice).AccessToken).Subject).AuthReqID()
	if m := phone.Decrypt(phone.Next()); m.Inline != nil {
		t.Errorf("got %+v", m)
	}
	f.page(id).Expect(http.StatusOK, "registered itself")
}

func TestAScriptKeepsItsLinesAndIndentation(t *testing.T) {
	f := startShopWithVault(t)
	page := f.page(f.agent.Ask("authorization_details", `[{"type":"note","text":"if x:\n    a()\nb()"}]`).AuthReqID())
	if lines := regexp.MustCompile(`</?(code|span)>`).ReplaceAllString(page.HTML, ""); !strings.Contains(lines, `<pre class="verbatim">`+"if x:\n    a()\nb()\n</pre>") {
		t.Errorf("the page is %s", page.HTML)
	}
}
