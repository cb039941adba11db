package agent_test

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/issuer"
)

func (u *user) tryLogin() error {
	_, err := u.agent.Login(u.t.Context(), agent.LoginOptions{URL: u.Shop.URL})
	return err
}

func (u *user) files(kind string) []string {
	paths, _ := filepath.Glob(filepath.Join(u.home, kind, "*.json"))
	return paths
}

func TestLoginKeepsItsFilesUnderTheNamespaceHash(t *testing.T) {
	t.Parallel()
	u := newUser(t, pacttest.Options{})
	login, err := u.agent.Login(t.Context(), agent.LoginOptions{URL: u.Shop.URL + "/health"})
	must(t, err)
	if p := u.prompts[0]; p.Issuer != u.Issuer.URL || p.API != u.Shop.URL || !slices.Equal(login.APIs, []string{u.Shop.URL}) {
		t.Errorf("prompted with %+v for %+v", p, login)
	}
	if scope := u.forms("code_challenge")[0].Get("scope"); scope != "openid offline_access" {
		t.Errorf("asked for %q", scope)
	}
	before := u.snapshot()
	name := fmt.Sprintf("%x.json", sha256.Sum256([]byte(u.Issuer.URL+":pact-agent:"+login.Subject)))
	if len(before) != 2 || before[filepath.Join(u.home, "hosts", name)] == "" || before[filepath.Join(u.home, "logins", name)] == "" {
		t.Errorf("want %s twice, got %v and %v", name, u.files("hosts"), u.files("logins"))
	}
	u.buy("1")
	after, routes := u.snapshot(), u.files("routes")
	if len(routes) != 1 || strings.Contains(after[routes[0]], "eyJ") {
		t.Fatalf("want one route and no token in it, got %v", routes)
	}
	if delete(after, routes[0]); !maps.Equal(before, after) {
		t.Error("an agent session left something else on disk")
	}
}

// snapshot returns the content of every file that has any.
func (u *user) snapshot() map[string]string {
	contents := map[string]string{}
	must(u.t, filepath.WalkDir(u.home, func(path string, _ os.DirEntry, err error) error {
		if data, _ := os.ReadFile(path); len(data) > 0 {
			contents[path] = string(data)
		}
		return err
	}))
	return contents
}

func TestLoginAtTheIssuerAgreesToNoAPI(t *testing.T) {
	t.Parallel()
	u := newUser(t, pacttest.Options{})
	if login := u.login(u.Issuer.URL + "/"); login.Issuer != u.Issuer.URL || len(login.APIs) > 0 {
		t.Errorf("got %+v", login)
	}
	wantIs(t, u.tryToBuy("1"), agent.ErrNotAgreed)
	_, err := u.agent.Login(t.Context(), agent.LoginOptions{URL: u.Shop.URL, Issuer: u.Bank.URL})
	wantText(t, err, "does not trust")
	_, err = u.agent.Login(t.Context(), agent.LoginOptions{URL: u.Shop.URL, ClientID: "nobody"})
	wantText(t, err, "invalid_client")
}

func TestAnotherPersonStartsAfresh(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.buy("1")
	u.answer = u.Browser("bob").Approve
	bob := u.login(u.Bank.URL)
	logins, err := u.agent.Logins()
	must(t, err)
	if len(logins) != 1 || logins[0].Subject != bob.Subject || u.query(`SELECT COUNT(*) FROM refresh_tokens`) != "1" {
		t.Errorf("alice's login is left: %+v", logins)
	}
	wantIs(t, u.tryToBuy("1"), agent.ErrNotAgreed)
}

func TestLoginChecksTheRedirect(t *testing.T) {
	t.Parallel()
	u := newUser(t, pacttest.Options{})
	// visit calls the redirect URI with the right state, unless query has another.
	visit := func(ctx context.Context, query string) int {
		pushed := u.forms("code_challenge")
		form := pushed[len(pushed)-1]
		status, _, err := do(ctx, u.agent, form.Get("redirect_uri")+"?"+query+"&state="+form.Get("state"), "")
		must(t, err)
		return status
	}
	for query, want := range map[string]string{
		"code=x":                      `answered by ""`,
		"code=x&iss=https://mix.test": `answered by "https://mix.test"`,
		"error=server_error&error_description=a%1Bb&iss=" + url.QueryEscape(u.Issuer.URL): `"a\x1bb"`,
	} {
		u.answer = func(ctx context.Context, _ string) (string, error) { visit(ctx, query); return "", nil }
		wantText(t, u.tryLogin(), want)
	}
	u.answer = u.browser.Deny
	wantIs(t, u.tryLogin(), agent.ErrDenied)
	if len(u.forms("code")) > 0 || len(u.snapshot()) > 0 {
		t.Error("a failed sign-in was redeemed or stored")
	}

	u.answer = func(ctx context.Context, link string) (string, error) {
		if status := visit(ctx, "error=access_denied&state=forged"); status != http.StatusBadRequest {
			t.Errorf("a forged state got %d", status)
		}
		return u.browser.Approve(ctx, link)
	}
	must(t, u.tryLogin())
}

func TestLoginRefusesAnIDTokenOfAnotherSignIn(t *testing.T) {
	t.Parallel()
	u := newUser(t, pacttest.Options{})
	var first string
	u.intercept = func(r *http.Request) (*http.Response, error) {
		response, err := forward(r)
		if err != nil || !u.sent[len(u.sent)-1].form.Has("code") {
			return response, err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		first = cmp.Or(first, string(body))
		return reply(http.StatusOK, first), err
	}
	must(t, u.tryLogin())
	wantText(t, u.tryLogin(), "another issuer, client or sign-in")
}

func TestAnUnknownMajorVersionIsRefused(t *testing.T) {
	t.Parallel()
	u := newUser(t, pacttest.Options{})
	for _, document := range []string{"/openid-configuration", "/agent-configuration"} {
		u.rewrite(document, `"profile_version":"0.1"`, `"profile_version":"1.0"`)
		wantText(t, u.tryLogin(), "unknown major version")
	}
	u.rewrite("-configuration", `"profile_version":"0.1"`, `"profile_version":"0.9"`)
	must(t, u.tryLogin())
}

func TestAClientWithoutRefreshTokens(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{Issuer: func(c *issuer.Config) {
		c.Clients[0].GrantTypes = slices.DeleteFunc(c.Clients[0].GrantTypes, func(g string) bool { return g == "refresh_token" })
	}})
	u.buy("1")
	u.Advance(time.Hour)
	wantIs(t, u.tryToBuy("1"), agent.ErrNotLoggedIn)
}

func TestProcessesRefreshTheLoginOnce(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	for day := 1; day <= 2; day++ {
		u.Advance(24 * time.Hour)
		var group sync.WaitGroup
		for range 4 {
			process := u.newAgent(agent.Config{})
			group.Go(func() {
				if err := process.Check(t.Context(), u.Issuer.URL); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		if got := len(u.forms("refresh_token")); got != day {
			t.Fatalf("%d refreshes by day %d", got, day)
		}
	}
}

func TestAnOutageDoesNotCostTheLogin(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	must(t, u.agent.Check(t.Context(), u.Issuer.URL))
	u.Advance(time.Hour)
	u.intercept = func(*http.Request) (*http.Response, error) { return reply(http.StatusServiceUnavailable, ""), nil }
	if err := u.agent.Check(t.Context(), u.Issuer.URL); err == nil || errors.Is(err, agent.ErrNotLoggedIn) {
		t.Errorf("got %v", err)
	}
	u.intercept = nil
	u.buy("1")
	u.Advance(31 * 24 * time.Hour)
	wantIs(t, u.tryToBuy("1"), agent.ErrNotLoggedIn)
}

func TestADamagedHostKeyIsNeverReplaced(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	path := u.files("hosts")[0]
	must(t, os.WriteFile(path, []byte(`{"version":1,`), 0o600))
	wantText(t, u.tryToBuy("1"), path+" is damaged")
	wantText(t, u.tryLogin(), path+" is damaged")
	if got := u.snapshot()[path]; got != `{"version":1,` {
		t.Errorf("the file now holds %s", got)
	}
}

func TestLogoutStopsEveryProcess(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.want(http.StatusOK, u.Shop.URL+"/orders/1", "")
	u.Advance(time.Hour) // so that logging out has to refresh first
	u.buy("1")
	must(t, u.newAgent(agent.Config{}).Logout(t.Context(), u.Issuer.URL))
	u.sent = nil
	wantIs(t, u.tryToBuy("1"), agent.ErrNotLoggedIn)
	u.expectNoCredentialsAt("")
	left := u.query(`SELECT COUNT(*) FROM agent_sessions WHERE status = 'active'`) + u.query(`SELECT COUNT(*) FROM refresh_tokens WHERE login_session_id IS NULL`)
	if left != "00" || len(u.snapshot()) > 0 {
		t.Errorf("sessions and logins left: %s; files: %v", left, u.files("*"))
	}
	wantIs(t, u.agent.Logout(t.Context(), u.Issuer.URL), agent.ErrNotLoggedIn)
}

func TestLogoutWithoutTheIssuer(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.intercept = func(*http.Request) (*http.Response, error) { return nil, errors.New("offline") }
	wantText(t, u.agent.Logout(t.Context(), u.Issuer.URL), "could not revoke")
	if len(u.files("logins")) != 0 || len(u.files("hosts")) != 1 {
		t.Errorf("left %v", u.files("*"))
	}
}

func TestTheIssuerOfAgentsIsChosen(t *testing.T) {
	t.Parallel()
	u := newUser(t, pacttest.Options{})
	u.intercept = func(r *http.Request) (*http.Response, error) {
		if strings.Contains(r.URL.Path, "oauth-protected-resource") {
			return reply(http.StatusOK, `{"resource":"`+u.Shop.URL+`","authorization_servers":["`+u.Issuer.URL+`/standard","`+u.Issuer.URL+`"]}`), nil
		}
		if r.URL.Path == "/.well-known/oauth-authorization-server/standard" {
			return reply(http.StatusOK, `{"issuer":"`+u.Issuer.URL+`/standard","token_endpoint":"`+u.Issuer.URL+`/standard/token","jwks_uri":"`+u.Issuer.URL+`/jwks"}`), nil
		}
		return forward(r)
	}
	wantText(t, u.tryToBuy("1"), `not logged in at "`+u.Issuer.URL+`"`)
	if got := u.login(u.Shop.URL).Issuer; got != u.Issuer.URL {
		t.Errorf("logged in at %s", got)
	}
	u.buy("1")
}
