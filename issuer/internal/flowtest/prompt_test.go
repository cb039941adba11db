package flowtest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

func startPrompt(t *testing.T) (*issuertest.Issuer, issuertest.Client) {
	t.Helper()
	t.Parallel()
	app := issuer.Client{ID: "app", Secret: "secret"}
	app.Scopes = []string{"openid", "orders:read", "write:notes", "sudo", "purchase", "proof:identity", "proof:age", "identity.name", "identity.dob"}
	app.RedirectURIs, app.IDTokenAlgorithm = []string{issuertest.RedirectURI}, "EdDSA"
	cfg := issuer.Config{Clients: []issuer.Client{app}}
	cfg.Users = issuertest.Users("alice")
	i := issuertest.Start(t, cfg)
	return i, i.Client("app", "secret")
}

func wantRedeemed(t *testing.T, a issuertest.Authorization, page *issuertest.Page, want string) tokens.Response {
	t.Helper()
	got := a.Redeem(page.Code()).Tokens()
	if got.Scope.String() != want {
		t.Errorf("got scope %q, want %q", got.Scope, want)
	}
	return got
}

func TestEveryFieldIsShownAsText(t *testing.T) {
	i, app := startPrompt(t)
	page := i.SignIn("alice").Open(app.Push("authorization_details", `[
		{"type":"purchase","item":"<b>{{env \"X\"}}</b>\u202egift","amount":{"value":1e6,"currency":"EUR","tip":5},"to\u200b":[{"a":null},[],"",true]},
		{"type":"request_approval","amount":{"limit":"9"}}]`).URL)
	page.Expect(http.StatusOK,
		`Buy something for you 1,000,000.00 EUR item <b>{{env "X"}}</b>[U+202E]gift amount › tip 5`,
		`to[U+200B] › 1 › a null to[U+200B] › 2 [] to[U+200B] › 3 "" to[U+200B] › 4 true`,
		"Ask for your approval amount › limit 9 What it would get")
}

func TestScopesInPlainWords(t *testing.T) {
	i, app := startPrompt(t)
	page := i.SignIn("alice").Open(app.Push("scope", "openid orders:read write:notes sudo purchase proof:identity proof:age").URL).Expect(http.StatusOK,
		"Recognize you", "See orders", "Change notes", "Use the permission “sudo”", "Buy something for you", "passed an age check", "You can also share")
	if got := strings.Join(page.Form("decision=approve").Values["scope"], " "); got != "orders:read write:notes sudo purchase proof:age" {
		t.Errorf("ticked: %s", got)
	}
}

func TestOnlyAnHonestFormDecides(t *testing.T) {
	i, app := startPrompt(t)
	a := app.Push("scope", "openid orders:read sudo proof:identity")
	page := i.SignIn("alice").Open(a.URL)
	page.Submit("decision=approve", "csrf", "guess").Expect(http.StatusForbidden, "page has expired")
	foreign := page.Form("decision=approve")
	foreign.Header.Set("Origin", "https://evil.test")
	foreign.Submit().Expect(http.StatusForbidden, "not sent from a page at")
	page.Submit("decision=approve", "decision", "maybe").Expect(http.StatusBadRequest, "one of the two buttons")
	for _, scope := range []string{"write:notes", "proof:sybil", "identity.name"} {
		page.Submit("decision=approve", "scope", scope).Expect(http.StatusBadRequest, "not asked for")
	}
	wantRedeemed(t, a, page.Submit("decision=approve", "scope", "sudo"), "openid sudo")
}

func TestBiometricNeedsThisRequestsCeremony(t *testing.T) {
	i, app := startPrompt(t)
	b := i.SignIn("alice")
	a := app.Push("scope", "openid purchase")
	page := b.Open(a.URL).Expect(http.StatusOK, "takes a passkey, and your account has none")
	page.Submit("decision=approve").Expect(http.StatusForbidden, "This needs a passkey")
	wantRedeemed(t, a, page.Submit("decision=approve", "scope", "openid"), "openid")

	b.Enrol("alice")
	a = app.Push("authorization_details", issuertest.Purchase("29.99"))
	page = b.Open(a.URL)
	unanswered := page.Form("decision=approve")
	unanswered.Passkey = ""
	unanswered.Submit().Expect(http.StatusForbidden, "No passkey answered")

	borrowed := page.Form("decision=approve")
	borrowed.Passkey = b.Open(app.Push("authorization_details", issuertest.Purchase("29.99")).URL).Form("decision=approve").Passkey
	borrowed.Submit().Expect(http.StatusForbidden, "Allow app")

	b.Authenticator.Unverified = true
	page.Submit("decision=approve").Expect(http.StatusForbidden, "did not check that it is you")
	b.Authenticator.Unverified = false
	if got := wantRedeemed(t, a, page.Submit("decision=approve"), "openid"); len(got.Details) != 1 {
		t.Errorf("details: %s", got.Details)
	}
}

func TestIdentityNeedsTheVault(t *testing.T) {
	i, app := startPrompt(t)
	a := app.Push("scope", "openid identity.name")
	wantRedeemed(t, a, i.SignIn("alice").Open(a.URL).Submit("decision=approve", "scope", "identity.name"), "openid")

	b := i.PassphraseVault("alice")
	i.Report("alice", `{"identity":`+issuertest.Identity+`}`).Want(http.StatusOK)
	a = app.Push("scope", "openid identity.name identity.dob")
	again := b.Open(a.URL).Submit("decision=approve", "scope", "identity.dob", "passphrase", "not the right words").Expect(http.StatusForbidden, "Allow app")
	wantRedeemed(t, a, again.Submit("decision=approve", "passphrase", issuertest.Passphrase), "openid identity.dob")

	stored, err := database.Column[string](i.DB.QueryRow(t.Context(), `SELECT scopes FROM consents`))
	if err != nil || stored != "openid" {
		t.Errorf("the consent holds %q, %v", stored, err)
	}
}

func TestACeremonyThatIsNoLongerNeededStillUnlocks(t *testing.T) {
	i, app := startPrompt(t)
	b := i.PasskeyVault("alice")
	i.Report("alice", `{"identity":`+issuertest.Identity+`}`).Want(http.StatusOK)
	// With the scope that needed the passkey unticked, the button still runs its ceremony.
	a := app.Push("scope", "openid identity.name purchase")
	wantRedeemed(t, a, b.Open(a.URL).Submit("decision=approve", "scope", "identity.name"), "openid identity.name")
}

func TestABasketIsATableOnlyIfThatShowsItAll(t *testing.T) {
	i, app := startPrompt(t)
	b := i.SignIn("alice")
	for items, want := range map[string]string{
		`{"sku":"A-1","qty":2,"price":"20.10"},{"price":1e3,"qty":null,"sku":"<b>\u202e"}`: "items sku qty price A-1 2 20.10 <b>[U+202E] null 1000",
		`{"sku":"","price":{"value":5}}`:                                          `items sku price › value "" 5`,
		`{"sku":"a"},{"sku":"b","tip":9}`:                                         "items › 2 › tip 9",
		`{"sku":"a","tip":9},{"sku":"b"}`:                                         "items › 1 › tip 9",
		`{"sku":"a"},{"SKU":"b"}`:                                                 "items › 2 › SKU b",
		`{"sku":"DESK-140","name":"Standing desk","quantity":1,"price":"899.40"}`: "items sku name quantity price DESK-140",
		`{"sku":"a"},"b"`:                                                         "items › 2 b",
		`{},{}`:                                                                   "items › 2 {}",
		`{"sku":["a","b"]}`:                                                       "items › 1 › sku › 2 b",
		`{"x":{"a":1,"sku":"a\nb"}}`:                                              "items › 1 › x › sku a b",
		`{"a":{"b":1}},{"a › b":2}`:                                               "items › 2 › a › b 2",
		`{"a":"WWWWW","b":"WWWWW","c":"WWWWW","price":9000}`:                      "items › 1 › price 9000",
	} {
		page := b.Open(app.Push("authorization_details", `[{"type":"purchase","items":[`+items+`]}]`).URL).Expect(http.StatusOK, want)
		if table := strings.Contains(page.HTML, "<table"); table == strings.HasPrefix(want, "items ›") {
			t.Errorf("%s is in a table: %v", items, table)
		}
	}
}
