package flowtest

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const requestGone = "expired or was already answered"

func TestAuthorizeNeedsPushedRequest(t *testing.T) {
	f := startCodeFlow(t)
	plain := f.app.PushForm(secret.Random(), "client_id", "app")
	f.alice.Open("/authorize?"+plain.Encode()).Expect(http.StatusBadRequest, "pushed authorization request")

	a := f.app.Push()
	f.alice.Open(a.URL+"x").Expect(http.StatusBadRequest, requestGone)
	f.alice.Open(strings.Replace(a.URL, "client_id=app", "client_id=native", 1)).Expect(http.StatusBadRequest, requestGone)
	f.alice.Open(strings.Replace(a.URL, "client_id=app", "client_id=nobody", 1)).Expect(http.StatusBadRequest, requestGone)

	page := f.alice.Open(a.URL + "&scope=orders:write&state=other&redirect_uri=https://evil.test").Submit("decision=approve")
	if page.Location.Host != "127.0.0.1" || page.Location.Query().Get("state") != "xyz" {
		t.Errorf("the query overrode the pushed request: %v", page.Location)
	}
	wantScope(t, a.Redeem(page.Code()).Tokens(), "openid")
	f.alice.Open(a.URL).Expect(http.StatusBadRequest, requestGone)
}

func TestAuthorizeByPost(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push()
	_, query, _ := strings.Cut(a.URL, "?")
	params, _ := url.ParseQuery(query)
	a.Redeem(f.alice.Post("/authorize", params).Submit("decision=approve").Code()).Want(http.StatusOK)
}

func TestRequestLifetime(t *testing.T) {
	f := startCodeFlow(t)
	unopened, opened, abandoned := f.app.Push(), f.app.Push(), f.app.Push()
	signIn := f.Browser().Open(opened.URL)
	f.alice.Open(abandoned.URL)
	f.Advance(14 * time.Minute)
	f.alice.Open(unopened.URL).Expect(http.StatusBadRequest, requestGone)
	opened.Redeem(signIn.SignIn("bob").Submit("decision=approve").Code()).Want(http.StatusOK)

	page := f.alice.Open(abandoned.URL).Expect(http.StatusOK)
	f.Advance(time.Minute)
	page.Submit("decision=approve").Expect(http.StatusBadRequest, requestGone)
}

func TestRemovedRedirectURIGetsNothing(t *testing.T) {
	f := startCodeFlow(t)
	page := f.alice.Open(f.app.Push().URL)
	f.change(func(c *issuer.Client) { c.RedirectURIs = []string{"https://app.test/new"} })
	page.Submit("decision=approve").Expect(http.StatusBadRequest, requestGone)
}

func TestRequestIsTiedToBrowserAndUser(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push()
	form := f.alice.Open(a.URL).Form("decision=approve")
	for _, other := range []*issuertest.Browser{f.SignIn("bob"), f.SignIn("alice")} {
		other.Open(a.URL).Expect(http.StatusForbidden, "another browser")
		other.Open(f.app.Push().URL).Submit("decision=deny", "request_uri", form.Get("request_uri")).Expect(http.StatusForbidden, "another browser")
	}
	f.alice.Open("/signin?fresh=1").SignIn("bob")
	f.alice.Open(a.URL).Expect(http.StatusForbidden, "another account")
	f.alice.Open("/signin?fresh=1").SignIn("alice")
	a.Redeem(a.Approve(f.alice)).Want(http.StatusOK)
}

func TestRequestIsAnsweredOnce(t *testing.T) {
	f := startCodeFlow(t)
	page := f.alice.Open(f.app.Push().URL)
	f.wantError(page.Submit("decision=deny"), "access_denied")
	page.Submit("decision=approve").Expect(http.StatusBadRequest, requestGone)
	if n := f.Rows("consents") + f.Rows("authorization_codes"); n != 0 {
		t.Errorf("a denial left %d rows", n)
	}
}

func TestPromptNone(t *testing.T) {
	f := startCodeFlow(t)
	f.wantError(f.Browser().Open(f.app.Push("prompt", "none").URL), "login_required")
	f.wantError(f.alice.Open(f.app.Push("prompt", "none").URL), "consent_required")
	f.app.Login(f.alice)
	f.alice.Open(f.app.Push("prompt", "none").URL).Code()
	f.wantError(f.alice.Open(f.app.Push("prompt", "none", "max_age", "0").URL), "login_required")
}

func TestFreshSignIn(t *testing.T) {
	f := startCodeFlow(t)
	f.app.Login(f.alice)
	for _, pairs := range [][]string{{"prompt", "login"}, {"prompt", "select_account"}, {"max_age", "0"}, {"max_age", "599"}} {
		f.Advance(10 * time.Minute)
		a := f.app.Push(pairs...)
		f.alice.Open(a.URL).Expect(http.StatusOK, "Sign in again")
		page := f.alice.Open(a.URL).Expect(http.StatusOK, "Sign in again") // coming straight back does not do
		if c := f.Claims(a.Redeem(page.SignIn("alice").Code()).Tokens().AccessToken); !c.AuthTime.Time().Equal(f.Now()) {
			t.Errorf("%v: auth_time is %v", pairs, c.AuthTime.Time())
		}
	}
	f.Advance(10 * time.Minute)
	f.alice.Open(f.app.Push("max_age", "600").URL).Code()
	f.change(func(c *issuer.Client) { c.DefaultMaxAge = new(60) })
	f.alice.Open(f.app.Push().URL).Expect(http.StatusOK, "Sign in again")
}

func TestMaxAgeHoldsAtTheDecision(t *testing.T) {
	f := startCodeFlow(t)
	page := f.alice.Open(f.app.Push("max_age", "60").URL).Expect(http.StatusOK, "Allow app")
	f.Advance(time.Minute)
	page = page.Submit("decision=approve").Expect(http.StatusOK, "Sign in again").SignIn("alice")
	f.Advance(3 * time.Minute)
	page = page.Submit("decision=approve").Expect(http.StatusOK, "Sign in again").SignIn("alice")
	f.Advance(90 * time.Second)
	page.Submit("decision=approve").Code()
}

func TestUnknownAuthTimeMeetsNoMaxAge(t *testing.T) {
	f := startCodeFlow(t)
	f.Exec(`UPDATE login_sessions SET auth_time = NULL`)
	f.wantError(f.alice.Open(f.app.Push("prompt", "none", "max_age", "9223372036854775807").URL), "login_required")
}

func TestHints(t *testing.T) {
	f := startCodeFlow(t)
	hint, bob := f.app.Login(f.alice).IDToken, f.SignIn("bob")
	f.Advance(time.Hour) // the hint has expired
	f.alice.Open(f.app.Push("id_token_hint", hint, "prompt", "none").URL).Code()
	f.wantError(bob.Open(f.app.Push("id_token_hint", hint, "prompt", "none").URL), "login_required")
	f.wantError(bob.Open(f.app.Push("id_token_hint", hint).URL).SignIn("bob"), "login_required")
	f.Advance(time.Second)
	bob.Open(f.app.Push("id_token_hint", hint).URL).SignIn("alice").Code()

	if got := f.Browser().Open(f.app.Push("login_hint", "carol").URL).Form("Sign in").Get("username"); got != "carol" {
		t.Errorf("the sign-in page suggests %q", got)
	}
}

func TestStepUp(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push("acr_values", basicACR)
	f.wantError(f.alice.Open(a.URL), "interaction_required")
	f.setDocumentChecked(true)
	f.alice.Open(a.URL).Expect(http.StatusBadRequest, requestGone)
	f.wantError(f.alice.Open(f.app.Push("acr_values", "urn:unknown").URL), "interaction_required")
	for asked, want := range map[string]string{"": basicACR, "urn:assurance:none": "urn:assurance:none", "urn:assurance:full " + basicACR: basicACR} {
		if got := f.Claims(f.app.Login(f.alice, "acr_values", asked).AccessToken).ACR; got != want {
			t.Errorf("acr_values %q: acr is %q, want %q", asked, got, want)
		}
	}
	f.change(func(c *issuer.Client) { c.DefaultACRValues = []string{"urn:assurance:full"} })
	f.wantError(f.alice.Open(f.app.Push().URL), "interaction_required")
}

func TestStepUpHoldsOnEveryPathThatIssues(t *testing.T) {
	f := startCodeFlow(t)
	f.setDocumentChecked(true)
	login := f.app.Login(f.alice, "acr_values", basicACR)
	a := f.app.Push("acr_values", basicACR)
	code := a.Approve(f.alice)
	page := f.alice.Open(f.app.Push("acr_values", basicACR, "prompt", "consent").URL)

	f.Exec(`ALTER TABLE verifications RENAME TO away`)
	f.alice.Open(f.app.Push("acr_values", basicACR).URL).Expect(http.StatusServiceUnavailable)
	a.Redeem(code).Want(http.StatusServiceUnavailable)
	f.refresh(login.RefreshToken).Want(http.StatusServiceUnavailable)
	f.Exec(`ALTER TABLE away RENAME TO verifications`)

	f.setDocumentChecked(false)
	f.wantError(page.Submit("decision=approve"), "interaction_required")
	a.Redeem(code).Refused(http.StatusBadRequest, "interaction_required", "acr_values")
	f.refresh(login.RefreshToken).Refused(http.StatusBadRequest, "interaction_required", "acr_values")

	f.setDocumentChecked(true)
	a.Redeem(code).Want(http.StatusOK)
	f.refresh(login.RefreshToken).Want(http.StatusOK)
}
