package gatetest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestAnAnswerThatReachesAnotherBrowserConnectsNobody(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	alice, bob := n.person("alice"), n.person("bob")
	if page := bob.browser.Open("/connect/api").Expect(http.StatusOK, "repo", o.url[len("http://"):]); page.Location != nil || n.Rows("connection_trips") != 0 {
		t.Error("the link alone sets out")
	}
	for _, other := range []person{alice, {browser: n.Browser()}, n.person("bob")} {
		back := bob.setOut(o)
		other.browser.Open(back).Expect(http.StatusForbidden, "another browser")
		bob.browser.Open(back).Expect(http.StatusForbidden, "Nothing was connected")
	}
	back := bob.setOut(o)
	n.Advance(11 * time.Minute)
	bob.browser.Open(back).Expect(http.StatusForbidden, "took too long")
	bob.browser.Open(bob.setOut(o)+"&error=access_denied").Expect(http.StatusForbidden, "did not grant access")
	alice.mustConnect()
	bob.mustConnect()

	back = bob.setOut(o)
	bob.browser.Open(back).Expect(http.StatusOK, "api is connected")
	bob.browser.Open(back).Expect(http.StatusForbidden)
	bob.sends("SECRET-a1")
	alice.mustConnect()
}

func TestAnAnswerFitsOnlyItsOwnConnection(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	n.reload(func(cfg *issuer.Config) {
		cfg.Connections = append(cfg.Connections, o.connection())
		cfg.Connections[1].Name = "other"
	})
	alice := n.person("alice")
	alice.browser.Open(strings.Replace(alice.setOut(o), "/api/", "/other/", 1)).Expect(http.StatusForbidden)
}

func TestProvidersAreTakenAsTheyAre(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*oauthProvider)
		// after two hours and after four; empty where the person must connect again
		second, third string
	}{
		"form-encoded": {func(o *oauthProvider) {
			o.mediaType, o.answer = "application/x-www-form-urlencoded", "access_token=SECRET-a%[1]d&refresh_token=SECRET-r%[1]d&expires_in=3600"
		}, "SECRET-a2", "SECRET-a3"},
		"secret in the form": {func(o *oauthProvider) { o.secretInBody = true }, "SECRET-a2", "SECRET-a3"},
		"expiry as text":     {func(o *oauthProvider) { o.answer = strings.Replace(o.answer, "3600", `"3600"`, 1) }, "SECRET-a2", "SECRET-a3"},
		"no expiry":          {func(o *oauthProvider) { o.answer = `{"access_token":"SECRET-a%d"}` }, "SECRET-a1", "SECRET-a1"},
		"no refresh token":   {func(o *oauthProvider) { o.answer = `{"access_token":"SECRET-a%d","expires_in":3600}` }, "", ""},
		"no new refresh token": {func(o *oauthProvider) {
			o.meanwhile = func() { o.answer = `{"access_token":"SECRET-a%d","expires_in":3600}` }
		}, "SECRET-a2", "SECRET-a3"},
	} {
		t.Run(name, func(t *testing.T) {
			o := startOAuthProvider(t)
			o.with(func() { c.change(o) })
			alice := startNode(t, o.connection()).person("alice").connect(o)
			alice.sends("SECRET-a1")
			for _, want := range []string{c.second, c.third} {
				if alice.n.Advance(2 * time.Hour); want == "" {
					alice.mustConnect()
				} else {
					alice.sends(want)
				}
			}
		})
	}
}

func TestAFailedAttemptLeavesTheEarlierConnection(t *testing.T) {
	o := startOAuthProvider(t)
	alice := startNode(t, o.connection()).person("alice").connect(o)
	for body, status := range map[string]int{
		`{"error":"bad_verification_code"}`: http.StatusForbidden, `{"access_token":"SECRET\r\nSudo: root"}`: http.StatusServiceUnavailable,
		`{"token":"SECRET"}`: http.StatusServiceUnavailable,
	} {
		o.fail(http.StatusOK, "application/json", body)
		alice.browser.Open(alice.setOut(o)).Expect(status, "Start again")
	}
	alice.sends("SECRET-a1")
}

func TestDiscoveryFromAnMCPServerRegistersOnce(t *testing.T) {
	o := startOAuthProvider(t)
	o.with(func() { o.public = true })
	n := startNode(t, issuer.Connection{Name: "api", Discover: o.url + "/mcp"})
	alice := n.person("alice")
	for _, iss := range []string{"&x=", "&iss=https://other.test&x="} {
		alice.browser.Open(strings.Replace(alice.setOut(o), "&iss=", iss, 1)).Expect(http.StatusForbidden, "did not grant")
	}
	alice.connect(o).sends("SECRET-a1")
	n.reload(func(*issuer.Config) {})
	n.Advance(time.Hour)
	alice.sends("SECRET-a2")
	o.with(func() {
		if o.registrations != 1 || o.asked.Get("resource") != o.url+"/mcp" || o.asked.Get("scope") != "files" {
			t.Errorf("%d registrations, and asked with %v", o.registrations, o.asked)
		}
	})
}

func TestADiscoveredURLOnAnotherOriginPassesTheGuard(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, issuer.Connection{Name: "api", Discover: o.url, ClientID: "pact", ClientSecret: clientSecret})
	alice := n.person("alice")
	o.with(func() { o.tokenURL = strings.Replace(o.tokenURL, "127.0.0.1", "localhost", 1) })
	alice.browser.Open("/connect/api").Expect(http.StatusServiceUnavailable, "provider of api")
	n.reload(func(cfg *issuer.Config) { cfg.AllowPrivateFetch = true })
	alice.connect(o).sends("SECRET-a1")

	// The stored endpoint meets the guard again at each refresh.
	n.reload(func(cfg *issuer.Config) { cfg.AllowPrivateFetch = false })
	n.Advance(time.Hour)
	alice.get().Want(http.StatusServiceUnavailable)
	o.wantRefreshes(0)
}
