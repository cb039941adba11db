package flowtest

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const wrongPassword = "That username and password do not match."

func startSignIn(t *testing.T, path string) *issuertest.Issuer {
	cfg := issuer.Config{URL: path}
	cfg.Users = issuertest.Users("alice", "bob")
	return issuertest.Start(t, cfg)
}

func wantSignedOut(t *testing.T, b *issuertest.Browser) {
	t.Helper()
	if page := b.Open("/account"); !strings.HasSuffix(page.URL.Path, "/signin") {
		t.Errorf("signed in: %s", page.Text())
	}
}

func TestAPasswordSignsInAndLeadsBack(t *testing.T) {
	for _, path := range []string{"", "/auth"} {
		b := startSignIn(t, path).Browser()
		if got := b.Open("/signin?login_hint=bob").Form("Sign in").Get("username"); got != "bob" {
			t.Errorf("the hint gave %q", got)
		}
		page := b.Open("/account?x=a%20b").Expect(http.StatusOK, "Sign in").SignIn(" Alice ").Expect(http.StatusOK, "Signed in as alice")
		if got := page.URL.RequestURI(); got != path+"/account?x=a%20b" {
			t.Errorf("came back to %s", got)
		}
		b.Open("/signin").Expect(http.StatusOK, "Signed in as alice")
		b.Open("/signin?fresh=1").Expect(http.StatusOK, "Sign in again").Submit("Sign in", "password", issuertest.Password).Expect(http.StatusOK, "Signed in as alice")
	}
}

func TestNoAnswerTellsWhetherANameExists(t *testing.T) {
	i := startSignIn(t, "")
	i.Admin(http.MethodPost, "/users", `{"name":"carol"}`).Want(http.StatusCreated)
	b := i.Browser()
	varying := regexp.MustCompile(`(data-passkey|"once" value)="[^"]*"`)
	answers := map[string]bool{}
	// The last two offer the password of whoever's hash stands in for theirs.
	for name, password := range map[string]string{"alice": "guess", "carol": issuertest.Password, "nobody": issuertest.Password} {
		page := b.Open("/signin").Submit("Sign in", "username", name, "password", password).Expect(http.StatusForbidden, wrongPassword)
		answers[varying.ReplaceAllString(strings.ReplaceAll(page.HTML, name, ""), "")] = true
		wantSignedOut(t, b)
	}
	if len(answers) != 1 {
		t.Errorf("the pages differ: %v", answers)
	}
}

func TestTenFailuresCloseANameForTenMinutes(t *testing.T) {
	i := startSignIn(t, "")
	for _, name := range []string{"alice", "nobody"} {
		page := i.Browser().Open("/signin")
		var checked atomic.Int32
		var guesses sync.WaitGroup
		for n := range 15 {
			form := page.Form("Sign in", "username", []string{name, strings.ToUpper(name), name + " "}[n%3], "password", "guess")
			guesses.Go(func() {
				if form.Submit().Status == http.StatusForbidden {
					checked.Add(1)
				}
			})
		}
		guesses.Wait()
		refused := page.SignIn(name).Expect(http.StatusTooManyRequests, "Too many failed sign-ins")
		if checked.Load() != 10 || refused.Header.Get("Retry-After") != "600" {
			t.Errorf("%s: %d guesses were checked; Retry-After %q", name, checked.Load(), refused.Header.Get("Retry-After"))
		}
	}
	for range 11 {
		i.SignIn("bob")
	}
	i.Advance(10 * time.Minute)
	i.SignIn("alice")
}

func TestAPasswordThatIsReplacedWhileItIsCheckedFails(t *testing.T) {
	i := startSignIn(t, "")
	// A right password gives its attempt back between the check and the session's start.
	databasetest.AfterDelete(t, i.DB, "throttle_attempts", `UPDATE users SET password_hash = 'new'`)
	b := i.Browser()
	b.Open("/signin").SignIn("alice").Expect(http.StatusForbidden, wrongPassword)
	wantSignedOut(t, b)
}

func TestSigningInNeedsOurOwnForm(t *testing.T) {
	i := startSignIn(t, "")
	foreign := i.Browser().Open("/signin").Form("Sign in").Get("csrf")
	for name, c := range map[string]struct {
		change func(*issuertest.PageForm)
		says   string
	}{
		"no token":        {func(f *issuertest.PageForm) { f.Del("csrf") }, "This page has expired"},
		"another's token": {func(f *issuertest.PageForm) { f.Set("csrf", foreign) }, "This page has expired"},
		"another origin":  {func(f *issuertest.PageForm) { f.Header.Set("Origin", "http://localhost:1") }, "not sent from a page at"},
		"a null origin":   {func(f *issuertest.PageForm) { f.Header.Set("Origin", "null") }, "not sent from a page at"},
		"a sibling site":  {func(f *issuertest.PageForm) { f.Header.Set("Sec-Fetch-Site", "same-site") }, "not sent from a page at"},
	} {
		t.Log(name)
		b := i.Browser()
		form := b.Open("/signin").Form("Sign in", "username", "alice", "password", issuertest.Password)
		c.change(form)
		form.Submit().Expect(http.StatusForbidden, c.says, "invalid_request")
		wantSignedOut(t, b)
	}
}

func TestUnreadableFormsAreRefused(t *testing.T) {
	page := startSignIn(t, "").Browser().Open("/signin")
	page.Submit("Sign in", "username", "a\x00b").Expect(http.StatusBadRequest, "could not be read")
	page.Submit("Sign in", "username", "\xff").Expect(http.StatusBadRequest, "could not be read")
	page.Submit("Sign in", "username", strings.Repeat("a", 130<<10)).Expect(http.StatusRequestEntityTooLarge, "past the limit")
}

func TestSigningInLeadsOnlyToOurOwnPages(t *testing.T) {
	i := startSignIn(t, "/auth")
	for _, target := range []string{"https://other.test/", "//other.test/auth/account", `/\other.test`, "/shop", "/auth/signin?fresh=1"} {
		b := i.Browser()
		posted := b.Open("/signin").Submit("Sign in", "username", "alice", "password", issuertest.Password, "return", target)
		linked := b.Open("/signin?return=" + url.QueryEscape(target))
		for _, page := range []*issuertest.Page{posted, linked} {
			if page.Location != nil || page.URL.String() != i.URL+"/dashboard" {
				t.Errorf("%s led to %v %v", target, page.URL, page.Location)
			}
		}
	}
}

func TestWhatWasTypedStaysTextAndOutOfTheLog(t *testing.T) {
	i := startSignIn(t, "")
	page := i.Browser().Open("/signin").Submit("Sign in", "username", `"><b>{{env "typed"}}`, "password", "typed too").Expect(http.StatusForbidden, wrongPassword)
	if strings.Contains(page.HTML, "<b>") || strings.Contains(page.HTML, "{") || strings.Contains(page.HTML, "typed too") {
		t.Error(page.HTML)
	}
	entries := i.Logs.FilterMessage("refused").All()
	if len(entries) != 1 || entries[0].ContextMap()["reason"] != "that username and password do not match" {
		t.Fatalf("logged %v", entries)
	}
	for _, field := range entries[0].Context {
		if strings.Contains(field.String, "typed") {
			t.Errorf("logged %v", field)
		}
	}
}

func TestAPasskeySignsIn(t *testing.T) {
	i := startSignIn(t, "")
	device := i.Browser().Enrol("alice").Authenticator
	i.Browser().Enrol("bob")

	b := i.Browser()
	b.Authenticator = device
	form := b.Open("/account").Form("Use a passkey")
	if strings.Contains(form.Passkey, "allowCredentials") {
		t.Errorf("the page names passkeys: %s", form.Passkey)
	}
	form.Answer(device)

	other := i.Browser()
	other.Open("/signin").Submit("Use a passkey", "passkey", form.Get("passkey")).Expect(http.StatusForbidden, "made for something else")
	other.Open("/signin").Submit("Use a passkey").Expect(http.StatusForbidden, "No passkey answered")
	wantSignedOut(t, other)

	form.Submit().Expect(http.StatusOK, "Signed in as alice")
	form.Submit().Expect(http.StatusForbidden, "has been used")
}

func TestAPasskeyDoesNotOutliveItsUsersAccess(t *testing.T) {
	i := startSignIn(t, "")
	b := i.Browser().Enrol("bob")
	cfg := i.Config
	cfg.Users = issuertest.Users("alice")
	if err := i.Reload(cfg); err != nil {
		t.Fatal(err)
	}
	b.Open("/account").Submit("Use a passkey").Expect(http.StatusForbidden, "not one that can be used here")
	b.Open("/account").SignIn("bob").Expect(http.StatusForbidden, wrongPassword)
}
