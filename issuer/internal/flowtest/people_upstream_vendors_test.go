package flowtest

import (
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestAnEmailAddressNamesOnlyItsOwner(t *testing.T) {
	// The least that the operator must say for the address to be the name.
	const nothing, trustEmail, trustUnverified, never = 0, 1, 2, 3
	const email, entra = `"email":"NAME@acme.test"`, `"email":"NAME@acme.test","tid":"t1"`
	cases := []struct {
		idToken, userinfo string
		takes             int
	}{
		{email + `,"email_verified":true`, "", nothing},
		{email + `,"email_verified":"true"`, "", nothing},
		{email + `,"email_verified":"false"`, "", trustUnverified},
		{email + `,"email_verified":false,"xms_edov":true`, "", trustUnverified},
		{email + `,"email_verified":null`, "", trustUnverified},
		{email, email, trustEmail},
		{email, `"email_verified":true`, trustEmail},
		{email, email + `,"email_verified":true`, nothing}, // Okta
		{email, email + `,"email_verified":false`, trustUnverified},
		{`"name":"thin"`, email + `,"email_verified":"true"`, nothing},
		{`"email_verified":true`, email, trustEmail},
		{`"email_verified":false`, email + `,"email_verified":true`, trustUnverified},
		{entra, "", trustEmail},
		{entra + `,"idp":"https://sts.test/t1/"`, "", trustEmail},
		{entra + `,"idp":"https://sts.test/t2/"`, "", trustUnverified}, // a guest
		{entra + `,"xms_edov":true`, "", nothing},
		{entra + `,"xms_edov":false`, "", trustUnverified},
		{`"email":"NAME@ACME.test","tid":"t1"`, "", trustEmail},
		{`"email":"NAME@eu.acme.test","tid":"t1"`, "", never},
		{`"email":"NAME@other.test@acme.test","tid":"t1"`, "", never},
		{`"email":"NAME@acme.te\u017ft","tid":"t1"`, "", never},
	}
	p, n := startUpstream(t, "email"), 0
	for said := nothing; said < never; said++ {
		p.issuer.Reconfigure(func(cfg *issuer.Config) {
			if cfg.Upstream.SubjectClaim, cfg.Upstream.TrustUnverifiedEmail = "email", said == trustUnverified; said >= trustEmail {
				cfg.Upstream.TrustEmail = []string{"acme.test"}
			}
		})
		for _, c := range cases {
			n++
			subject := strconv.Itoa(n)
			p.signIn(p.issuer.Browser(), subject, func(a *providerAnswer) {
				var more map[string]any
				if err := json.Unmarshal([]byte("{"+strings.ReplaceAll(c.idToken, "NAME", subject)+"}"), &more); err != nil || a.request.Get("scope") != "email openid" {
					t.Fatal(err, a.request)
				}
				maps.Copy(a.claims, more)
				if c.userinfo != "" {
					a.userinfo = strings.ReplaceAll(`{"sub":"NAME",`+c.userinfo+"}", "NAME", subject)
				}
			}).Expect(http.StatusOK, "Signed in as")
			var name, claimed string
			err := p.issuer.DB.QueryRow(t.Context(), `SELECT name, COALESCE(claimed_subject, '') FROM users WHERE subject = $1`, subject).Scan(&name, &claimed)
			wantName, wantClaimed := "127.0.0.1:"+subject, ""
			if said >= c.takes {
				wantName, wantClaimed = subject+"@acme.test", "email="+name
			}
			if err != nil || strings.ToLower(name) != wantName || claimed != wantClaimed {
				t.Errorf("%+v, with %d said: named %q and known as %q, %v", c, said, name, claimed, err)
			}
		}
	}
}

func TestNoNameIsGivenInDoubtOrTakenOver(t *testing.T) {
	p, email := startUpstream(t, "email", "alice@acme.test"), withClaim("email", "bob@acme.test")
	i := p.issuer
	i.Reconfigure(func(cfg *issuer.Config) { cfg.Upstream.TrustEmail = []string{"acme.test"} })
	for _, info := range []string{"", `{"sub":"2"}`, `{"sub":"1","email":"eve@acme.test","email_verified":true}`} {
		p.signIn(i.Browser(), "1", email, withUserinfo(info)).Expect(http.StatusServiceUnavailable, "unavailable")
	}
	p.signIn(i.Browser(), "1", withUserinfo(`{"sub":"1"}`)).Expect(http.StatusForbidden, "gave no email")
	p.signIn(i.Browser(), "1", email, withUserinfo(`{"sub":"1"}`)).Expect(http.StatusOK, "Signed in as bob@acme.test")
	p.signIn(i.Browser(), "1", email).Expect(http.StatusOK, "Signed in as bob@acme.test") // while userinfo is down
	for _, taken := range []string{"bob@acme.test", "Alice@acme.test"} {
		p.signIn(i.Browser(), "2", withClaim("email", taken), withClaim("tid", "t1")).Expect(http.StatusConflict, "belongs to another account")
	}
}

func TestMetadataUnderAnotherPathThanTheIssuer(t *testing.T) {
	p := startUpstream(t, "")
	i := p.issuer
	p.mu.Lock()
	p.metadataAt = "/acme/b2c_1_signin/v2.0/.well-known/openid-configuration?p=1"
	p.mu.Unlock()
	leave := func() *issuertest.Page { return i.Browser().Open("/signin").Submit("Continue with Acme ID") }
	leave().Expect(http.StatusServiceUnavailable)
	i.Reconfigure(func(cfg *issuer.Config) { cfg.Upstream.MetadataURL = p.url + p.metadataAt })
	p.signIn(i.Browser(), "7").Expect(http.StatusOK, "Signed in as")
	p.signIn(i.Browser(), "7", withClaim("iss", p.url+"/acme/b2c_1_signin/v2.0")).Expect(http.StatusForbidden, answerUnverified)

	i.Reconfigure(func(cfg *issuer.Config) { cfg.Upstream.URL += "/other" })
	leave().Expect(http.StatusServiceUnavailable)
	if log := i.LogText(); !strings.Contains(log, "names the issuer") {
		t.Errorf("logged %s", log)
	}
}

// startGoogle has a client beside a provider that ignores prompt and max_age.
func startGoogle(t *testing.T) (p *provider, app issuertest.Client, silent func(*providerAnswer)) {
	p = startUpstream(t, "")
	shop := issuertest.ShopConfig()
	p.issuer.Reconfigure(func(cfg *issuer.Config) {
		cfg.Clients, cfg.Resources, cfg.Capabilities, cfg.SignInLifetime = shop.Clients, shop.Resources, shop.Capabilities, issuer.Duration(time.Hour)
	})
	return p, p.issuer.Client("app", issuertest.AppSecret), func(a *providerAnswer) { delete(a.claims, "auth_time") }
}

func TestAPasskeyMakesFreshWhatTheProviderCannot(t *testing.T) {
	const confirm = "Confirm with your passkey"
	p, app, silent := startGoogle(t)
	i, b := p.issuer, p.issuer.Browser()
	request := app.Push("prompt", "login")
	page := b.Open(p.authorize(b.Open(request.URL), "7", silent)).Expect(http.StatusForbidden, "did not confirm", "can invite you")
	if strings.Contains(page.Text(), confirm) {
		t.Error("a passkey is offered to someone who has none")
	}
	b.Open(request.URL).Expect(http.StatusOK, "Sign in again")
	b.Enrol("127.0.0.1:7")
	i.Advance(30 * time.Minute)

	for _, demand := range [][]string{{"max_age", "60"}, {"prompt", "login"}} {
		i.Advance(5 * time.Minute)
		request = app.Push(demand...)
		page = b.Open(request.URL).Expect(http.StatusOK, "Sign in again")
		unanswered := page.Form(confirm)
		unanswered.Passkey = ""
		unanswered.Submit().Expect(http.StatusForbidden, "No passkey answered")

		thief := i.Browser()
		thief.Jar.SetCookies(page.URL, b.Jar.Cookies(page.URL))
		if page = page.Submit(confirm); page.Location == nil {
			page = page.Submit("decision=approve")
		}
		if id := i.Payload(request.Redeem(page.Code()).Tokens().IDToken); !strings.Contains(string(id), fmt.Sprint(`"auth_time":`, i.Now().Unix())) {
			t.Errorf("got %s", id)
		}
		thief.Open("/account").Expect(http.StatusOK, "Continue with Acme ID")
	}

	// The provider's word lapses as it would have.
	i.Advance(20*time.Minute - time.Second)
	form := b.Open("/signin?fresh=1").Form(confirm).Answer(b.Authenticator)
	i.Advance(time.Second)
	form.Submit().Expect(http.StatusForbidden, "no longer signed in")
}

func TestSigningOutAtTheProviderIsAWayOnToo(t *testing.T) {
	p, app, _ := startGoogle(t)
	b, request := p.issuer.Browser(), app.Push("max_age", "60", "prompt", "login")
	// Its clock is ten minutes ahead, and it states auth_time only when asked by name.
	signedIn := func(ago int64) func(*providerAnswer) {
		return func(a *providerAnswer) {
			now := p.issuer.Now().Unix() + 600
			if a.claims["iat"], a.claims["auth_time"] = now, now-ago; !strings.Contains(a.request.Get("claims"), "auth_time") {
				delete(a.claims, "auth_time")
			}
		}
	}
	page := b.Open(p.authorize(b.Open(request.URL), "7", signedIn(300))).Expect(http.StatusForbidden, "Sign out there")
	b.Open(request.URL).Expect(http.StatusOK, "Sign in again")
	b.Open(p.authorize(page, "7", signedIn(0))).Submit("decision=approve").Code()
}

func TestSwitchingAccountsNeedsNoFreshSignIn(t *testing.T) {
	p, _, silent := startGoogle(t)
	b := p.issuer.Browser()
	p.signIn(b, "7", silent)
	b.Open(p.authorize(b.Open("/signin?fresh=1&switch=1"), "8", silent)).Expect(http.StatusOK, "Signed in as 127.0.0.1:8")
}

func TestPausedAgentsResumeThoughTheProviderConfirmsNothing(t *testing.T) {
	const resume = "Sign in again to resume"
	p, _, silent := startGoogle(t)
	b := p.issuer.Browser()
	p.signIn(b, "7", silent)
	b.Enrol("127.0.0.1:7")
	for _, signIn := range []func(*issuertest.Page){
		func(page *issuertest.Page) { page.Submit("Confirm with your passkey") },
		func(page *issuertest.Page) { b.Open(p.authorize(page, "7", silent)) },
	} {
		other := p.issuer.Browser()
		p.signIn(other, "7", silent)
		other.SignOut()
		page := b.Open("/dashboard").Follow(resume)
		unanswered := page.Form("Confirm with your passkey")
		unanswered.Passkey = ""
		unanswered.Submit().Expect(http.StatusForbidden, "No passkey answered")
		signIn(b.Open("/dashboard").Follow(resume))
		wantUnsaid(t, b.Open("/dashboard").Expect(http.StatusOK, "Agents and apps"), resume)
	}
}
