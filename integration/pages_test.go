package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// TestAccountPagesOnASlowPhone goes through every page but those of approvals and the dashboard.
func TestAccountPagesOnASlowPhone(t *testing.T) {
	t.Parallel()
	rp := startRelyingParty(t, "connection notes {\napi_key\n}",
		"connection calendar {\nauthorize_url {$SITE}/authorize\ntoken_url {$SITE}/token\nclient pact\nscopes events:read events:write\n}")
	b, auth := rp.browser.Narrow(), rp.env["AUTH"]
	posts := func(path string) int { return strings.Count(rp.Log(), `"uri":"/id`+path+`"`) }

	// A new person, who has no other way in, taps twice. The script holds the second tap back.
	link := runPact(t, rp.deployment, "", "users", "invite", "alice")
	b.Open(link).Await("only a new invitation").Inspect("invitation")
	b.DoubleTap("Create a passkey").Await("Your passkey is ready").Latency(0).Inspect("account")
	if said := b.Reload().Await("Your account").Evaluate(`document.body.innerText`); strings.Contains(said, "is ready") {
		t.Error("a reload brought the notice back")
	}
	b.Back().Await("This invitation has been used").Inspect("invitation-used").Enter("Go to your account").Await("your only way to sign in")

	// The vault, by keyboard.
	b.Enter("Set up your vault").Await("Lock it with").Inspect("vault-setup").Enter("Lock it with a passkey").Await("Your vault is ready")
	b.Enter("Cannot open it, or no longer want it?").Await("destroys").Inspect("vault")
	b.Enter("Open with a passkey").Await("It stays open").Reload().Await("It stays open").Inspect("vault-ways")
	b.TabTo("passphrase").Keys(passphrase).Enter("Add the passphrase").Await("passphrase is ready")
	_, err := rp.Admin(t.Context(), http.MethodPut, "/pact/users/alice/verification", "application/json", aliceReport)
	harness.Check(t, err)

	// Without scripts both taps reach the server, and the first answer is dropped with its cookie.
	runPact(t, rp.deployment, password, "users", "password", "alice")
	b.Scripts(false).ClearCookies()
	rp.ask().Await("Username").Inspect("sign-in").TabTo("username").Keys("alice").TabTo("password").Keys("a guess\r").Await("do not match").Inspect("sign-in-refused")
	b.TabTo("password").Keys(password).DoubleTap("Sign in").Await("Allow shopfront").Latency(0).Inspect("consent")
	b.TabTo("passphrase").Keys(passphrase).DoubleTap("Approve")
	rp.redeem()
	rp.wantUserinfo(userinfo{Name: aliceName, OfAge: true})
	harness.Eventually(t, "two posts of the consent form", func() bool { return posts("/consent") == 2 })

	// With scripts, one post, and Back shows no page that has been answered.
	b.Latency(0).Scripts(true)
	rp.ask().Await("Allow shopfront").DoubleTap("Approve")
	rp.redeem()
	harness.Eventually(t, "a third post of the consent form", func() bool { return posts("/consent") >= 3 })
	b.Latency(0).Back().Await("already answered").Inspect("consent-answered")
	b.Open(auth + "/account/notifications").Await("Notifications are off").Inspect("notifications")
	if got := posts("/consent"); got != 3 {
		t.Errorf("the consent form was posted %d times, want 3", got)
	}
	if got := b.ManifestFaults(); got != "" {
		t.Error(got)
	}

	// A form that is sent after the sign-in has ended.
	b.Open(auth + "/connect/notes").Await("Connect notes").Inspect("connect").ClearCookies()
	b.TabTo("key").Keys("k1\r").Await("that was not done").Inspect("sign-in-ended").Enter("Use a passkey").Await("Connect notes")
	b.TabTo("key").Keys("k1\r").Await("notes is connected").Inspect("connected")
	b.Open(auth + "/connect/calendar").Await("events:read, events:write").Inspect("connect-oauth")

	b.Open(auth + "/approve/unknown").Await("signed in as alice").Inspect("other-account").Enter("Switch account").Await("present account").Inspect("switch")
	b.Open(auth + "/consent").Await("nothing to do here").Inspect("nothing")
	for _, path := range []string{"", "/", "/dashboard/", "/dashboard/narrow"} {
		if got := b.Open(auth + path).Await("Signed in as").Evaluate(`location.href`); got != auth+"/dashboard" {
			t.Errorf("%q leads to %s", path, got)
		}
	}

	b.Open(auth + "/account").Enter("Remove your last passkey").Await("cannot undo").Inspect("last-passkey")
	b.Enter("Add a passkey").Await("Name this passkey").Inspect("add-passkey")
	b.Scripts(false).Open(auth + "/logout").Await("Sign out?").Inspect("sign-out").DoubleTap("Sign out").Await("You are signed out").Latency(0).Inspect("signed-out")
	b.Scripts(true).Open(auth + "/logout").Await("Sign in to sign out").Inspect("nobody")

	// A passkey without PRF signs in, and says why it locks no vault.
	b.ReplaceAuthenticatorWithoutPRF()
	b.Open(runPact(t, rp.deployment, "", "users", "invite", "bob")).Enter("Create a passkey").Await("Your passkey is ready")
	b.Enter("Set up your vault").Await("Lock it with").Enter("Lock it with a passkey").Await("cannot protect or open a vault").Inspect("vault-no-prf")
	b.TabTo("passphrase").Keys(passphrase + "\r").Await("Your vault is ready")

	// Someone who goes on with no way to sign in is warned wherever they could lose this one.
	const stranded = "only a new invitation gets you back in"
	b.Open(runPact(t, rp.deployment, "", "users", "invite", "carol")).Enter("Continue without a passkey").Await("Signed in as carol").Await(stranded).Inspect("account-stranded")
	b.Enter("Sign out").Await("Sign out?").Await(stranded).Inspect("sign-out-stranded")
	b.Open(auth + "/approve/unknown").Enter("Switch account").Await(stranded).Inspect("switch-stranded")
}

func TestTheIssuerLeavesASitesOwnFrontPagesAlone(t *testing.T) {
	t.Parallel()
	d := deploy(t, `{
		pact {
			issuer {$ALONE}
			issuer {$SHARED}
		}
	}
	{$ALONE} {
		pact_issuer {$ALONE}
	}
	{$SHARED} {
		pact_issuer {$SHARED}
		respond "the site's own"
	}`)
	for _, c := range []struct{ site, path, accept, want string }{
		{"ALONE", "/", "text/html", "/dashboard"}, {"ALONE", "/account/?a=b", "text/html", "/account?a=b"},
		{"ALONE", "/", "*/*", ""}, {"ALONE", "/other/", "text/html", ""},
		{"SHARED", "/", "text/html", ""}, {"SHARED", "/dashboard/", "text/html", ""},
	} {
		answer := harness.Get(d.env[c.site]+c.path).With("Accept", c.accept).Send(t)
		if got := strings.TrimPrefix(answer.Header.Get("Location"), d.env[c.site]); got != c.want || got == "" && answer.Status != http.StatusOK {
			t.Errorf("%+v: got %d %q", c, answer.Status, got)
		}
	}
}
