package flowtest

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

type sessionFixture struct {
	*people.Sessions
	t      testing.TB
	site   *web.Site
	db     *database.DB
	users  *people.Users
	now    time.Time
	events []string
	// Lifecycle is nil: the fixture answers only what its tests bring about.
	people.Lifecycle
	signOutErr error
}

func (f *sessionFixture) SignedIn(_ context.Context, _ *database.Tx, s *people.Session, _ string) error {
	f.events = append(f.events, "start "+s.User.Name)
	return nil
}

func (f *sessionFixture) SignedOut(_ context.Context, _ *database.Tx, s *people.Session) error {
	f.events = append(f.events, "end "+s.User.Name)
	return f.signOutErr
}

func (f *sessionFixture) UserDisabled(ctx context.Context, tx *database.Tx, userID string) error {
	return f.EndAll(ctx, tx, userID, people.EndedByDisabling)
}

func (f *sessionFixture) configure(listed []people.ConfiguredUser) {
	f.check(f.db.Write(f.t.Context(), func(tx *database.Tx) error { return f.users.Sync(f.t.Context(), tx, listed, "") }))
}

func newSessionFixture(t testing.TB) *sessionFixture {
	f := &sessionFixture{t: t, db: databasetest.Open(t), now: time.Unix(1_800_000_000, 0)}
	site, err := web.NewSite("https://Auth.test:443/id", zap.NewNop())
	f.check(err)
	f.site = site
	site.Handle("GET /approve/{id}", http.NotFoundHandler())
	root, err := secret.New([]byte(strings.Repeat("s", 32)))
	f.check(err)
	now := func() time.Time { return f.now }
	f.users = people.NewUsers(people.UsersConfig{DB: f.db, Issuer: site.Issuer, Secret: root, Lifecycle: f, Now: now})
	f.configure([]people.ConfiguredUser{{Name: "alice"}, {Name: "bob"}})
	f.Sessions = people.NewSessions(people.SessionsConfig{Site: site, DB: f.db, Secret: root, Users: f.users, Lifecycle: f, Lifetime: time.Hour, Now: now})
	return f
}

func (f *sessionFixture) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func browserRequest(method, body string, cookies ...*http.Cookie) *http.Request {
	r := httptest.NewRequest(method, "/id/approve/1?a=b", strings.NewReader(body))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.Header.Set("User-Agent", "Telltale/1.0")
	for _, c := range cookies {
		r.AddCookie(c)
	}
	return r
}

func (f *sessionFixture) signIn(name string, method people.SignInMethod, held ...*http.Cookie) *http.Cookie {
	f.t.Helper()
	user, err := f.users.ByName(f.t.Context(), f.db, name)
	f.check(err)
	w := httptest.NewRecorder()
	f.check(f.Start(w, browserRequest(http.MethodPost, "", held...), people.SignIn{UserID: user.ID, Method: method, AuthTime: f.now}))
	cookie, err := http.ParseSetCookie(w.Header().Get("Set-Cookie"))
	f.check(err)
	return cookie
}

func (f *sessionFixture) current(cookies ...*http.Cookie) *people.Session {
	f.t.Helper()
	session, err := f.Current(browserRequest(http.MethodGet, "", cookies...))
	f.check(err)
	return session
}

func (f *sessionFixture) wantEvents(want ...string) {
	f.t.Helper()
	if !slices.Equal(f.events, want) {
		f.t.Errorf("the lifecycle heard %q, want %q", f.events, want)
	}
}

func TestASessionStoresNoCookieAddressOrUserAgent(t *testing.T) {
	f := newSessionFixture(t)
	c := f.signIn("alice", people.ByPassword)
	if !strings.HasPrefix(c.Name, "__Host-") || !c.Secure || !c.HttpOnly || c.SameSite != http.SameSiteLaxMode || c.Path != "/" || c.MaxAge != 3600 {
		t.Errorf("cookie: %s", c)
	}
	row, columns := make([]string, 9), make([]any, 9)
	for i := range row {
		columns[i] = &row[i]
	}
	_, err := f.db.Exec(t.Context(), `UPDATE login_sessions SET proved_at = 0`)
	f.check(errors.Join(err, f.db.QueryRow(t.Context(), `SELECT * FROM login_sessions`).Scan(columns...)))
	for _, private := range []string{c.Value, "192.0.2.1", "Telltale"} {
		if strings.Contains(strings.Join(row, " "), private) {
			t.Errorf("%q holds %s", row, private)
		}
	}
	for _, stored := range row {
		if f.current(&http.Cookie{Name: c.Name, Value: stored}) != nil {
			t.Errorf("%q works as a cookie", stored)
		}
	}
}

func TestSigningInAgainKeepsTheSessionButNotTheCookie(t *testing.T) {
	f := newSessionFixture(t)
	old := f.signIn("alice", people.ByPassword)
	first := f.current(old)
	f.now = f.now.Add(59 * time.Minute)
	renewed := f.signIn("alice", people.ByPassword, old)
	second := f.current(renewed)
	if second.ID != first.ID || second.CSRF != first.CSRF || !second.AuthTime.Equal(f.now) || f.current(old) != nil {
		t.Errorf("%+v became %+v", first, second)
	}
	f.now = f.now.Add(time.Hour - time.Millisecond)
	if f.current(renewed) == nil {
		t.Error("it ended early")
	}
	f.now = f.now.Add(time.Millisecond)
	if f.current(renewed) != nil {
		t.Error("it outlived its lifetime")
	}
	f.wantEvents("start alice", "start alice")
}

func TestAPlantedCookieGainsNothing(t *testing.T) {
	f := newSessionFixture(t)
	planted := f.signIn("bob", people.ByInvitation)
	bobs := f.current(planted)
	own := f.signIn("alice", people.ByPassword, planted)
	if alices := f.current(own); alices.ID == bobs.ID || f.Invited(alices) || f.current(planted) != nil {
		t.Errorf("%+v became %+v", bobs, alices)
	}
	f.wantEvents("start bob", "end bob", "start alice")
	if f.current(f.signIn("bob", people.ByPassword), own) != nil {
		t.Error("one of two cookies was believed")
	}
}

func TestTheLifecycleHearsOfAnEndOnceOrNotAtAll(t *testing.T) {
	f := newSessionFixture(t)
	here, elsewhere := f.signIn("alice", people.ByPassword), f.signIn("alice", people.ByPassword)
	session, failure := f.current(here), errors.New("no room for the logout token")
	f.signOutErr = failure
	if err := f.SignOut(t.Context(), httptest.NewRecorder(), session); !errors.Is(err, failure) || f.current(here) == nil {
		t.Fatalf("with a failing lifecycle: %v", err)
	}
	f.signOutErr, f.events = nil, nil
	w := httptest.NewRecorder()
	f.check(errors.Join(f.SignOut(t.Context(), w, session), f.SignOut(t.Context(), w, session)))
	if f.current(here) != nil || f.current(elsewhere) == nil || !strings.Contains(w.Header().Get("Set-Cookie"), "Max-Age=0") {
		t.Errorf("after signing out: %v", w.Header())
	}
	f.wantEvents("end alice")
	f.configure(nil)
	f.wantEvents("end alice", "end alice")
}

func TestAnInvitationCountsForTenMinutes(t *testing.T) {
	f := newSessionFixture(t)
	for method, want := range map[people.SignInMethod]bool{people.ByPassword: false, people.ByUpstream: false, people.ByPasskey: false, people.ByInvitation: true} {
		c := f.signIn("alice", method)
		f.now = f.now.Add(9 * time.Minute)
		c = f.signIn("alice", people.ByPassword, c) // must not renew it
		early := f.Invited(f.current(c))
		f.now = f.now.Add(time.Minute)
		if late := f.Invited(f.current(c)); early != want || late {
			t.Errorf("%s: invited %t, then %t", method, early, late)
		}
	}
}

func TestRequire(t *testing.T) {
	f := newSessionFixture(t)
	c := f.signIn("alice", people.ByPassword)
	token, foreign := f.current(c).CSRF, f.current(f.signIn("alice", people.ByPassword)).CSRF
	from := func(origin string) *http.Request {
		r := browserRequest(http.MethodPost, "scope=a&scope=b&csrf="+token, c)
		r.Header.Set("Origin", origin)
		return r
	}
	page := f.Require(func(_ http.ResponseWriter, r *http.Request, s *people.Session) error {
		return web.Invalid("reached", "%s %s", s.User.Name, r.PostForm["scope"])
	})
	for r, want := range map[*http.Request]string{
		browserRequest(http.MethodGet, "", c):               "reached: alice []",
		from("https://auth.test"):                           "reached: alice [a b]",
		from("https://shop.auth.test"):                      "invalid_request: this form was not sent from",
		browserRequest(http.MethodPost, "", c):              "invalid_request: this page has expired",
		browserRequest(http.MethodDelete, "", c):            "invalid_request: this page has expired",
		browserRequest(http.MethodPost, "csrf="+foreign, c): "invalid_request: this page has expired",
		browserRequest(http.MethodPost, "csrf="+token):      "login_required: you are no longer signed in",
	} {
		if e := refusal.From(page(httptest.NewRecorder(), r)); !strings.HasPrefix(e.Code+": "+e.Description, want) {
			t.Errorf("got %v, want %s", e, want)
		}
	}
	if err := f.CheckForm(browserRequest(http.MethodPost, "csrf="), ""); err == nil {
		t.Error("an empty token passed")
	}
	w := httptest.NewRecorder()
	f.check(page(w, browserRequest(http.MethodGet, "")))
	if got := w.Header().Get("Location"); got != "https://Auth.test:443/id/signin?return=%2Fid%2Fapprove%2F1%3Fa%3Db" {
		t.Errorf("sent to %s", got)
	}
}

func TestASlowFormDoesNotOutliveItsSession(t *testing.T) {
	f := newSessionFixture(t)
	c := f.signIn("alice", people.ByPassword)
	session := f.current(c)
	r := browserRequest(http.MethodPost, "csrf="+session.CSRF, c)
	issuertest.HoldBody(r, func() { f.check(f.SignOut(t.Context(), httptest.NewRecorder(), session)) })
	f.site.Handle("POST /approve/{id}", f.site.Serve(f.Require(func(http.ResponseWriter, *http.Request, *people.Session) error { return nil })))
	w := httptest.NewRecorder()
	f.site.ServeHTTP(w, r)
	if w.Code != http.StatusForbidden || !strings.Contains(w.Body.String(), "login_required") {
		t.Errorf("got %d %s, want login_required", w.Code, w.Body)
	}
}

var foreignReturns = []string{
	"", "id/approve/1", "/", "/shop", "https://other.test/id/approve/1", "javascript:alert(1)", "//other.test/id/approve/1", "//id/approve/1",
	`/\other.test`, "/\t/other.test", `/id/approve/..\..\shop`, "/id/approve/../../shop", "/id/approve/%2e%2e", "/id/approve/1?\r\nSet-Cookie:a",
	"/id/approve/..#", "/id/approve/1?" + strings.Repeat("a", 4096),
}

func TestReturnPath(t *testing.T) {
	f := newSessionFixture(t)
	const own = "/id/approve/1?next=https%3A%2F%2Fclient.test&b=//c"
	if got := f.ReturnPath(own); got != own {
		t.Errorf("got %s", got)
	}
	for _, target := range foreignReturns {
		if got := f.ReturnPath(target); got != "/id/dashboard" {
			t.Errorf("%q passed", got)
		}
	}
}

func FuzzReturnPath(f *testing.F) {
	for _, target := range append(foreignReturns, "/id/approve/1?a=b") {
		f.Add(target)
	}
	s, base := newSessionFixture(f), &url.URL{Scheme: "https", Host: "auth.test", Path: "/id/signin"}
	f.Fuzz(func(t *testing.T, target string) {
		u, err := base.Parse(s.ReturnPath(target))
		if err != nil || u.Host != base.Host || u.Path != "/id/dashboard" && !strings.HasPrefix(u.Path, "/id/a") {
			t.Errorf("%q leads to %v, %v", target, u, err)
		}
	})
}
