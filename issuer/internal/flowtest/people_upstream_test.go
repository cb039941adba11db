package flowtest

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const (
	answerUnverified = "The answer from Acme ID could not be verified"
	tripStale        = "took too long, or was started in another browser"
)

func TestSigningInUpstreamOnceTheProviderIsUp(t *testing.T) {
	p := startUpstream(t, "")
	b := p.issuer.Browser()
	p.setDown(true)
	page := b.Open("/account?added").Submit("Continue with Acme ID").Expect(http.StatusServiceUnavailable, "Signing in with Acme ID is unavailable")
	if strings.Contains(page.Text(), "Password") {
		t.Error("a password is asked for, though nobody has one")
	}
	p.setDown(false)

	callback := p.authorize(page, "auth0|7", func(a *providerAnswer) {
		if a.request.Get("scope") != "openid" || a.request.Get("code_challenge_method") != "S256" || a.request.Has("prompt") {
			t.Errorf("asked %v", a.request)
		}
	})
	p.issuer.Browser().Open(callback).Expect(http.StatusForbidden, tripStale)
	if page = b.Open(callback).Expect(http.StatusOK, "Signed in as 127.0.0.1:auth0|7"); page.URL.RawQuery != "added" {
		t.Errorf("came back to %s", page.URL)
	}
	b.Open(callback).Expect(http.StatusForbidden, tripStale)

	b = p.issuer.Browser()
	callback = p.authorize(b.Open("/signin"), "7")
	p.setDown(true)
	b.Open(callback).Expect(http.StatusServiceUnavailable, "is unavailable")
	p.setDown(false)
	callback = p.authorize(b.Open("/signin"), "7")
	p.issuer.Advance(15 * time.Minute)
	b.Open(callback).Expect(http.StatusForbidden, tripStale)
}

func TestBadAnswersSignNobodyIn(t *testing.T) {
	p := startUpstream(t, "")
	param := func(name, value string) func(*providerAnswer) {
		return func(a *providerAnswer) { a.params.Set(name, value) }
	}
	for _, c := range []struct {
		change     func(*providerAnswer)
		says, logs string
	}{
		{param("state", "guess"), tripStale, ""},
		{param("iss", "https://other.test"), answerUnverified, "its iss parameter"},
		{func(a *providerAnswer) { a.params.Del("iss") }, answerUnverified, "its iss parameter"},
		{param("error", "access_denied"), "Acme ID did not sign you in", `it answered "access_denied"`},
		{param("code", "code-injected"), answerUnverified, `400 "invalid_grant"`},
		{func(a *providerAnswer) { a.key = newProviderKey(t) }, answerUnverified, "signature"},
		{withClaim("iss", "https://other.test"), answerUnverified, "different provider"},
		{withClaim("aud", "other"), answerUnverified, "expected audience"},
		{withClaim("aud", []string{"pact", "other"}), answerUnverified, "issued to another client"},
		{withClaim("azp", "other"), answerUnverified, "issued to another client"},
		{withClaim("exp", 1), answerUnverified, "expired"},
		{withClaim("nonce", "other"), answerUnverified, "nonce"},
		{withClaim("sub", ""), answerUnverified, "malformed"},
		{withClaim("sub", "7\r\nPact-Subject: 8"), answerUnverified, "malformed"},
	} {
		p.issuer.Logs.TakeAll()
		p.signIn(p.issuer.Browser(), "7", c.change).Expect(http.StatusForbidden, c.says)
		logged := fmt.Sprint(p.issuer.Logs.FilterMessage("refused").All()[0].ContextMap())
		if !strings.Contains(logged, c.logs) || strings.Contains(logged, "code-") {
			t.Errorf("logged %s, want %q", logged, c.logs)
		}
	}
	if users := p.issuer.Admin(http.MethodGet, "/users", "").Body; string(users) != "[]" {
		t.Errorf("users: %s", users)
	}
}

func TestAccountsAreNeverJoinedByName(t *testing.T) {
	p := startUpstream(t, "preferred_username", "alice")
	i, named := p.issuer, func(name string) func(*providerAnswer) { return withClaim("preferred_username", name) }
	p.signIn(i.Browser(), "1", named("Alice")).Expect(http.StatusConflict, "belongs to another account", "Password")
	p.signIn(i.Browser(), "1", named("bob")).Expect(http.StatusOK, "Signed in as bob")
	p.signIn(i.Browser(), "2", named("bob")).Expect(http.StatusConflict, "belongs to another account")
	p.signIn(i.Browser(), "2").Expect(http.StatusForbidden, "gave no preferred_username")
	p.signIn(i.Browser(), "1", named("alice")).Expect(http.StatusOK, "Signed in as bob")
	i.Admin(http.MethodPut, "/users/bob/password", `{"password":"long enough"}`).Refused(http.StatusConflict, "conflict", "upstream provider")

	cfg := i.Config
	cfg.Users = issuertest.Users("bob")
	if err := i.Reload(cfg); err == nil || !strings.Contains(err.Error(), "belongs to a user of the upstream provider") {
		t.Errorf("reload: %v", err)
	}
}

func TestTheProvidersAuthTimeIsHonoured(t *testing.T) {
	p := startUpstream(t, "")
	b, now := p.issuer.Browser(), p.issuer.Now()
	want := func(want time.Time) {
		t.Helper()
		var got time.Time
		if err := p.issuer.DB.QueryRow(t.Context(), `SELECT auth_time FROM login_sessions`).Scan(database.Time(&got)); err != nil || !got.Equal(want) {
			t.Errorf("auth_time: got %v, %v; want %v", got, err, want)
		}
	}
	again := func(changes ...func(*providerAnswer)) *issuertest.Page {
		return b.Open(p.authorize(b.Open("/signin?fresh=1"), "7", append(changes, func(a *providerAnswer) {
			if a.request.Get("prompt") != "login" || a.request.Get("max_age") != "0" {
				t.Errorf("asked %v", a.request)
			}
		})...))
	}
	earlier, unstated := withClaim("auth_time", now.Unix()-5), withClaim("auth_time", nil)

	p.signIn(b, "7", earlier).Expect(http.StatusOK)
	again(earlier).Expect(http.StatusForbidden, "did not confirm a fresh sign-in", "Sign in again")
	again(unstated).Expect(http.StatusForbidden, "did not confirm a fresh sign-in")
	want(now.Add(-5 * time.Second))
	for _, skew := range []int64{0, -90, 90} {
		again(withClaim("auth_time", now.Unix()+skew), withClaim("iat", now.Unix()+skew)).Expect(http.StatusOK)
		want(now)
	}

	p.issuer.Advance(24 * time.Hour)
	if err := p.issuer.DB.Sweep(t.Context(), p.issuer.Now().Add(time.Second)); err != nil {
		t.Fatal(err)
	}
	p.signIn(b, "7", unstated).Expect(http.StatusOK)
	want(time.Time{})
}

func TestNothingStandsInForTheProvider(t *testing.T) {
	p := startUpstream(t, "", "alice")
	i, name := p.issuer, "127.0.0.1:a/b"
	b := i.Browser()
	p.signIn(b, "a/b").Expect(http.StatusOK)
	link := i.Invite(name)

	holder := i.Browser()
	csrf := holder.Open(link).Expect(http.StatusOK, "Continue with Acme ID").Form("Sign in").Get("csrf")
	holder.Post("/invitation", issuertest.Form("csrf", csrf, "token", strings.Split(link, "=")[1], "without", "passkey")).Expect(http.StatusForbidden, "not signed in here")
	i.SignIn("alice").Open(link).Expect(http.StatusForbidden, "not signed in here")

	holder.Authenticator = b.Enrol(name).Authenticator
	holder.Open("/signin").Submit("Use a passkey").Expect(http.StatusForbidden, "signs in through your organisation")

	with, without := i.Config, i.Config
	without.Upstream = nil
	if err := i.Reload(without); err != nil {
		t.Fatal(err)
	}
	b.Open("/account").Expect(http.StatusOK, "Username")
	if err := i.Reload(with); err != nil {
		t.Fatal(err)
	}
	p.signIn(b, "a/b").Follow("Account").Expect(http.StatusOK, "Remove Passkey")
}

func TestATripStoresNoInvitation(t *testing.T) {
	p := startUpstream(t, "preferred_username")
	named := withClaim("preferred_username", "dana")
	p.signIn(p.issuer.Browser(), "7", named)
	link, b := p.issuer.Invite("dana"), p.issuer.Browser()
	callback := p.authorize(b.Open(link), "7", named)
	if _, token, _ := strings.Cut(link, "="); strings.Contains(databasetest.Contents(t, p.issuer.DB), token) {
		t.Error("the database holds the invitation's token")
	}
	b.Open(callback).Expect(http.StatusOK, "Set up your passkey")
}
