package flowtest

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func wantUnsaid(t *testing.T, page *issuertest.Page, phrase string) {
	t.Helper()
	if strings.Contains(page.Text(), phrase) {
		t.Errorf("%s says %q: %s", page.URL.RequestURI(), phrase, page.Text())
	}
}

func TestTheAccountsFormsSurviveADoubleTap(t *testing.T) {
	i := startAccounts(t)
	i.DoubleTaps = true
	b := i.Browser().Enrol("carol")
	wantStored(i, countPasskeys, "1")
	b.Open("/signin?fresh=1").Submit("Use a passkey").Expect(http.StatusOK, "Signed in as carol")
	b.Open("/account").Submit("Add a passkey").Submit("Create a passkey", "label", "Laptop").Expect(http.StatusOK, "Your passkey is ready").
		Submit("Remove Laptop").Expect(http.StatusOK, "has been removed")
	wantStored(i, `SELECT COUNT(*) FROM login_sessions`, "1")
	b.SignOut()
	i.SignIn("alice")
}

func TestARepeatIsAnsweredOnAnyNodeButOnlyToItsBrowser(t *testing.T) {
	i := startAccounts(t)
	b := withDevice(i.Browser())
	form := b.Open(i.Invite("carol")).Form("Create a passkey")
	form.Submit()
	i.Restart()
	form.Repeat().Expect(http.StatusOK, "Your passkey is ready", "Signed in as carol")

	other := i.Browser()
	own := other.Open("/signin").Form("Sign in").Get("csrf")
	other.Post(form.Action, form.Values).Expect(http.StatusForbidden, "page has expired")
	copied, _ := url.ParseQuery(form.Encode())
	copied.Set("csrf", own)
	other.Post(form.Action, copied).Expect(http.StatusNotFound, invitationGone)
	wantSignedOut(t, other)
	form.Header.Set("Origin", "http://shop.localhost")
	form.Repeat().Expect(http.StatusForbidden, "not sent from a page at")
	form.Header.Del("Origin")

	// The repeated cookie is as dead as the first.
	b.SignOut()
	form.Repeat().Expect(http.StatusOK, "Username")
	i.Advance(time.Minute)
	form.Repeat().Expect(http.StatusNotFound, invitationGone).Follow("Go to your account").Submit("Use a passkey").Expect(http.StatusOK, "Signed in as carol")
}

func TestADoubleTapOnConsentGivesOneCodeAndOnlyToThatSignIn(t *testing.T) {
	i := issuertest.Start(t, issuertest.ShopConfig())
	alice, request := i.SignIn("alice"), i.Client("app", issuertest.AppSecret).Push()
	form := alice.Open(request.URL).Form("decision=approve")
	code := form.DoubleTap().Code()
	wantStored(i, `SELECT COUNT(*) FROM authorization_codes`, "1")
	i.Browser().Post(form.Action, form.Values).Expect(http.StatusForbidden, "no longer signed in")
	i.SignIn("alice").Post(form.Action, form.Values).Expect(http.StatusForbidden, "page has expired")
	request.Redeem(code).Tokens()
	form.Repeat().Expect(http.StatusBadRequest, "already answered")
}

func TestAFormsAddressCanBeOpened(t *testing.T) {
	alice := startAccounts(t).SignIn("alice")
	for address, want := range map[string]string{
		"/signin/passkey": "/dashboard", "/logout/confirm": "/logout", "/consent": "/consent",
		"/account/passkeys": "/account", "/account/passkeys/new": "/account", "/account/passkeys/remove": "/account",
		"/account/vault/open": "/account/vault", "/account/vault/ways": "/account/vault", "/account/vault/delete": "/account/vault",
		"/account/notifications/remove": "/account/notifications", "/dashboard/narrow": "/dashboard", "/dashboard/revoke": "/dashboard",
	} {
		if page := alice.Open(address).Expect(http.StatusOK); page.URL.Path != "/auth"+want || !strings.Contains(page.HTML, "<h1>") {
			t.Errorf("%s leads to %s: %s", address, page.URL.Path, page.Text())
		}
	}
}

func TestANoticeShowsOnceAndOnItsOwnPage(t *testing.T) {
	b := startAccounts(t).Browser().Enrol("carol")
	for _, address := range []string{"/account", "/account?added", "/account?removed"} {
		wantUnsaid(t, b.Open(address), "passkey is ready")
		wantUnsaid(t, b.Open(address), "has been removed")
	}
	wantUnsaid(t, b.Open("/account/vault?created"), "vault is ready")

	form := b.Open("/account/vault").Form("Lock it with a passkey")
	origins := b.Origins
	b.Origins = nil // so that the redirect is not followed
	b.Post(form.Action, form.Answer(b.Authenticator).Values)
	b.Origins = origins
	wantUnsaid(t, b.Open("/account"), "vault is ready")
	b.Open("/account/vault").Expect(http.StatusOK, "Your vault is ready")
}

func TestAFormPostedAfterTheSignInEndedLeadsBackToItsPage(t *testing.T) {
	i := startAccounts(t)
	b := i.Browser().Enrol("alice")
	form := b.Open("/account?x=1").Form("Remove Passkey")
	i.Advance(25 * time.Hour)
	back := form.Submit().Expect(http.StatusOK, "that was not done").SignIn("alice").Expect(http.StatusOK, "Signed in as alice")
	if got := back.URL.RequestURI(); got != "/auth/account?x=1" {
		t.Errorf("came back to %s", got)
	}
	wantStored(i, countPasskeys, "1")
	form.Submit().Expect(http.StatusForbidden, "page has expired").Follow("Go back").Expect(http.StatusOK, "Your account")

	i.Advance(25 * time.Hour)
	form.Header.Set("Referer", "http://shop.localhost/auth/account")
	form.Submit().Expect(http.StatusForbidden, "no longer signed in").Follow("Sign in").Expect(http.StatusOK, "Username")
}

func TestALinkOfAnotherAccountOffersToSwitch(t *testing.T) {
	i := issuertest.Start(t, issuertest.ShopConfig())
	id := i.Client("assistant", "").LoginAgent(i.SignIn("alice")).Buy("120")
	page := i.SignIn("bob").Open("/approve/"+id).Expect(http.StatusNotFound, "You are signed in as bob")
	wantUnsaid(t, page, "alice")
	page = page.Follow("Switch account").Expect(http.StatusOK, "signs the present account out")
	if name := page.Form("Sign in").Get("username"); name != "" {
		t.Errorf("the form is filled in for %s", name)
	}
	page.SignIn("alice").Expect(http.StatusOK, "120.00")
}

func TestStepsWithNoWayBackWarnFirst(t *testing.T) {
	const stranded, last = "only a new invitation gets you back in", "You cannot undo this yourself"
	i := startAccounts(t)
	wantUnsaid(t, i.Browser().Open(i.Invite("alice")), stranded)
	wantUnsaid(t, i.SignIn("alice").Open("/logout"), stranded)
	b := i.Browser()
	b.Open(i.Invite("carol")).Expect(http.StatusOK, stranded).Submit("Continue without a passkey").Expect(http.StatusOK, stranded).
		Follow("Sign out").Expect(http.StatusOK, stranded)
	b.Open("/approve/unknown").Follow("Switch account").Expect(http.StatusOK, stranded).
		Submit("Sign in", "username", "alice", "password", "a slip").Expect(http.StatusForbidden, stranded)
	wantUnsaid(t, b.Enrol("carol").Open("/logout"), stranded)
	wantUnsaid(t, b.Open("/approve/unknown").Follow("Switch account"), stranded)
	wantUnsaid(t, b.Open(i.Invite("carol")), stranded)
	wantUnsaid(t, b.Open("/account").Expect(http.StatusOK, "your only way to sign in"), "Remove Passkey")

	alice := i.Browser().Enrol("alice").Enrol("alice")
	wantUnsaid(t, alice.Open("/account"), last)
	alice.Open("/account").Submit("Remove Passkey").Expect(http.StatusOK, last).
		Submit("Remove Passkey").Expect(http.StatusOK, "ask whoever runs localhost for an invitation")
}

func TestAPasskeyWorksWhenItsBackupFlagsChange(t *testing.T) {
	b := startAccounts(t).Browser().Enrol("carol")
	for _, c := range []struct {
		eligible, backedUp bool
		status             int
	}{{true, false, http.StatusOK}, {true, true, http.StatusOK}, {false, false, http.StatusOK}, {false, true, http.StatusForbidden}} {
		b.Authenticator.BackupEligible, b.Authenticator.BackedUp = c.eligible, c.backedUp
		b.Open("/signin?fresh=1").Submit("Use a passkey").Expect(c.status)
	}
	// Apple's have been seen to go the other way, too.
	b.Authenticator = &issuertest.Authenticator{BackupEligible: true, BackedUp: true}
	b.Enrol("dora")
	b.Authenticator.BackupEligible, b.Authenticator.BackedUp = false, false
	b.Open("/account").Submit("Add a passkey").Expect(http.StatusOK, "Name this passkey")
}

func TestAStalePageCannotRemoveTheOnlyWayToSignIn(t *testing.T) {
	b := startAccounts(t).Browser().Enrol("carol")
	stale := b.Open("/account").Submit("Add a passkey").Form("Create a passkey", "label", "Laptop").Answer(new(issuertest.Authenticator)).Submit()
	stale.Submit("Remove Laptop").Expect(http.StatusOK, "has been removed")
	stale.Submit("Remove Passkey").Expect(http.StatusForbidden, "your only way to sign in; add another")
}

func TestARefusedStrangerLeavesNoAnswerBehind(t *testing.T) {
	const countAnswers = `SELECT COUNT(*) FROM form_answers`
	i := startAccounts(t)
	refused := i.Browser().Open("/signin").Submit("Sign in", "username", strings.Repeat("<", 30_000), "password", "a guess")
	wantStored(i, countAnswers, "0")
	refused.SignIn("alice").Expect(http.StatusOK, "Signed in as alice")
	wantStored(i, countAnswers, "1")
}

func TestNoAnswerOutlastsTheSignInThatGotIt(t *testing.T) {
	i := startAccounts(t)
	b := i.SignIn("alice")
	cancel := b.Open("/logout").Form("decision=deny")
	cancel.DoubleTap().Expect(http.StatusOK, "You are still signed in")
	b.Open("/signin?fresh=1").SignIn("bob")
	b.SignOut()
	cancel.Repeat().Expect(http.StatusOK, "Sign in to sign out")

	i.SignIn("alice").Open("/logout").Form("decision=approve").DoubleTap().Expect(http.StatusOK, "You are signed out")
}
