package main

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/internal/testkit/saved"
	"github.com/caddy-pact/caddy-pact/issuer"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startWorld signs ID tokens by EdDSA, since an RSA key takes longer to make than a test to run.
func startWorld(t *testing.T, options pacttest.Options) *pacttest.World {
	options.Issuer = func(c *issuer.Config) { c.Clients[0].IDTokenAlgorithm = "EdDSA" }
	return pacttest.Start(t, options)
}

// shell runs commands, with a person who reads stderr and answers each link in it.
type shell struct {
	t      *testing.T
	config agent.Config
	stdin  string
	answer func(context.Context, string) (string, error)

	stdout, stderr bytes.Buffer
}

var link = regexp.MustCompile(`\n  (http\S+)\n`)

func (s *shell) Write(text []byte) (int, error) {
	if found := link.FindSubmatch(text); found != nil && s.answer != nil {
		if _, err := s.answer(s.t.Context(), string(found[1])); err != nil {
			s.t.Error(err)
		}
	}
	return s.stderr.Write(text)
}

// run expects an exit code, and a phrase on either stream.
func (s *shell) run(code int, phrase string, args ...string) {
	s.t.Helper()
	s.stdout.Reset()
	s.stderr.Reset()
	p := &program{stdin: strings.NewReader(s.stdin), stdout: &s.stdout, stderr: s, config: s.config}
	if got := p.run(s.t.Context(), args); got != code || !strings.Contains(s.stdout.String()+s.stderr.String(), phrase) {
		s.t.Fatalf("%q: got %d, want %d and %q\nstdout: %s\nstderr: %s", args, got, code, phrase, &s.stdout, &s.stderr)
	}
}

func TestFromLoginToLogout(t *testing.T) {
	t.Parallel()
	w := pacttest.Start(t, pacttest.Options{}) // with the default algorithm
	browser, orders := w.Browser("alice"), w.Shop.URL+"/orders"
	s := &shell{t: t, config: agent.Config{Home: t.TempDir(), Now: w.Now, After: w.After}, answer: browser.Approve}
	s.run(exitNotLoggedIn, "[]", "status", "--json")
	s.run(exitNotLoggedIn, "pact-agent login "+orders, "call", orders, "--json", pacttest.Order("1"))
	s.run(exitFailure, `client "nobody"`, "login", "--client", "nobody", orders)
	s.run(exitFailure, "add this client to the issuer's config", "login", "--client", "nobody", orders)
	s.run(0, "By signing in at "+w.Issuer.URL+" you let agents on this machine call "+w.Shop.URL, "login", orders)
	s.run(0, "state    active", "status")
	s.run(0, `"state": "active"`, "status", "--json")
	s.run(exitNotAgreed, "not agreed", "call", w.Bank.URL+"/orders/1")

	s.run(0, "ok", "call", orders, "--json", pacttest.Order("1"))
	if s.stderr.Len() > 0 {
		t.Errorf("a silent approval said %q", &s.stderr)
	}
	s.run(0, "This needs approval: A gift", "call", orders, "--json", pacttest.Order("80"), "--message", "A gift")
	if s.stdout.String() != "ok" || !strings.Contains(s.stderr.String(), "Waiting for approval.") {
		t.Errorf("stdout %q, stderr %q", &s.stdout, &s.stderr)
	}
	s.run(exitHTTP, "no_matching_rule", "call", "-XDELETE", orders)
	s.answer = browser.Deny
	s.run(exitDenied, "denied", "call", orders, "--json", pacttest.Order("80"))
	s.answer = nil
	s.run(exitTimedOut, "in time", "call", orders, "--json", pacttest.Order("80"))
	s.config.After = time.After
	s.run(exitTimedOut, "no answer within 50ms", "call", orders, "--json", pacttest.Order("80"), "--timeout", "50ms")
	if got := len(w.Shop.Deliveries()); got != 2 {
		t.Errorf("%d orders were delivered", got)
	}

	s.run(exitNotLoggedIn, "not logged in for", "logout", w.Bank.URL)
	s.run(0, "Logged out of "+w.Issuer.URL, "logout", orders)
	s.run(0, "Not logged in.", "logout")
	s.answer = browser.Approve
	s.run(0, "none yet", "login", w.Issuer.URL)
	w.Advance(31 * 24 * time.Hour)
	s.run(exitNotLoggedIn, "state    ended", "status")
	s.run(exitFailure, "the login is removed here", "logout")
	s.run(0, "Not logged in.", "logout")
}

func TestAPrivateCAIsTrustedByFlagOrVariable(t *testing.T) {
	w, file := startWorld(t, pacttest.Options{TLS: true}), filepath.Join(t.TempDir(), "ca.crt")
	s := &shell{t: t, config: agent.Config{Home: t.TempDir(), Now: w.Now, After: w.After}, answer: w.Browser("alice").Approve}
	s.run(exitFailure, "unknown authority", "login", w.Shop.URL+"/orders")
	s.run(exitUsage, file, "login", "--ca-file", file, w.Shop.URL+"/orders")
	must(t, os.WriteFile(file, w.Issuer.Certificate().Raw, 0o600))
	s.run(0, "Logged in", "login", "--ca-file", file, w.Shop.URL+"/orders")
	t.Setenv("PACT_AGENT_CA_FILE", file)
	s.run(0, "ok", "call", w.Shop.URL+"/orders", "--json", pacttest.Order("1"))
}

func TestRetriesOfOneCallBuyOnce(t *testing.T) {
	t.Parallel()
	var troubled atomic.Bool
	w := startWorld(t, pacttest.Options{Upstream: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if troubled.Load() {
			w.WriteHeader(http.StatusGatewayTimeout)
		}
	})})
	browser, orders := w.Browser("alice"), w.Shop.URL+"/orders"
	s := &shell{t: t, config: agent.Config{Home: t.TempDir(), Now: w.Now, After: w.After}, answer: browser.Approve}
	s.run(0, "Logged in", "login", orders)
	s.answer = browser.Deny // so only what is silent passes, twice a day
	w.Shop.Down.Store(true)
	for range 3 {
		s.run(exitHTTP, "upstream_unreachable", "call", orders, "--json", pacttest.Order("30"))
	}
	w.Shop.Down.Store(false)
	troubled.Store(true)
	s.run(exitHTTP, "the approval is spent, and the request may have been made", "call", orders, "--json", pacttest.Order("30"))
	troubled.Store(false)
	s.run(exitDenied, "may have gone through", "call", orders, "--json", pacttest.Order("30"))
	s.run(0, "", "call", orders, "--json", pacttest.Order("31"))
	if got := len(w.Shop.Deliveries()); got != 2 {
		t.Errorf("%d orders were delivered", got)
	}
}

func TestARemovedMachineIsToldWhatHappenedAndWhatToDo(t *testing.T) {
	t.Parallel()
	w := startWorld(t, pacttest.Options{})
	browser, orders := w.Browser("alice"), w.Shop.URL+"/orders"
	s := &shell{t: t, config: agent.Config{Home: t.TempDir(), Now: w.Now, After: w.After}, answer: browser.Approve}
	s.run(0, "Logged in", "login", orders)
	must(t, browser.Press(t.Context(), w.Issuer.URL+"/dashboard", "Remove"))
	const why = "this machine was removed there, consent was withdrawn, or it expired"
	s.run(exitNotLoggedIn, why+"; if you trust this API, run: pact-agent login "+orders, "call", orders, "--json", pacttest.Order("1"))
	s.run(exitNotLoggedIn, why+"\n  remedy   pact-agent login "+w.Issuer.URL, "status")
	s.run(0, "APIs: "+w.Shop.URL, "login", w.Issuer.URL)
	s.run(0, "ok", "call", orders, "--json", pacttest.Order("1"))
}

func TestLogoutKnowsEachSpellingOfAnAPI(t *testing.T) {
	login := agent.Login{Issuer: "https://auth.test", APIs: []string{"https://api.test"}}
	for named, want := range map[string]bool{
		"https://auth.test/": true, "https://API.test/orders": true, "https://api.test:443": true,
		"https://api.test:8443": false, "http://api.test:443": false,
	} {
		if isFor(login, named) != want {
			t.Errorf("%s: want %t", named, want)
		}
	}
}

func TestCallIsLikeCurl(t *testing.T) {
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", "/\u202eelsewhere")
		w.WriteHeader(http.StatusFound)
		body, _ := io.ReadAll(r.Body)
		_, _ = io.WriteString(w, r.Method+"|"+r.Header.Get("Content-Type")+"|"+strings.Join(r.Header["X-A"], ",")+"|"+string(body))
	}))
	defer echo.Close()
	file := filepath.Join(t.TempDir(), "body")
	must(t, os.WriteFile(file, []byte("a\x1b\nb"), 0o600))
	s := &shell{t: t, config: agent.Config{Home: t.TempDir()}, stdin: "[1]"}
	s.run(0, "GET||1,2, 3|", "call", echo.URL, "-H", "X-A: 1", "-H", "x-a:2, 3")
	s.run(0, "POST|application/x-www-form-urlencoded||a=1,2&b=2", "call", "-d", "a=1,2", "-d", "b=2", echo.URL)
	s.run(0, "PUT|text/plain||a\x1b\nb", "call", "-X", "PUT", "-H", "content-type: text/plain", "-d", "@"+file, echo.URL)
	s.run(0, "POST|application/json||[1]", "call", "--json", "@-", echo.URL)
	for _, form := range saved.Ways("a=1&\nb=é") {
		s.run(0, "", "call", "-d", "@"+saved.File(t, form), "-d", "c=3", echo.URL)
		if got := s.stdout.String(); !strings.HasSuffix(got, "||a=1&b=é&c=3") {
			t.Errorf("%q was sent as %q", form, got)
		}
	}
	for _, order := range saved.Ways(`{"a":"é"}`) {
		s.run(0, `POST|application/json||{"a":"é"}`, "call", "--json", "@"+saved.File(t, order), echo.URL)
	}
	s.run(0, "urlencoded||a\x1b\nb", "call", "--data-binary", "@"+file, echo.URL)
	s.run(exitUsage, "--data-binary", "call", "-d", "a", "--data-binary", "b", echo.URL)
	s.run(0, "Location: /[U+202E]elsewhere\n\nGET", "call", "-i", echo.URL)
	s.run(exitFailure, "absent", "call", "-d", "@"+file+"absent", echo.URL)
	s.run(exitFailure, "is no guarded API", "login", echo.URL)
	s.run(exitFailure, "; no such document", "login", echo.URL) // one cause for each place that was tried

	s.run(exitUsage, "not both", "call", "-d", "a", "--json", "1", echo.URL)
	s.run(exitUsage, "expected 'Name: value'", "call", "-H", "x", echo.URL)
	s.run(exitUsage, "is not a URL", "call", "orders")
	s.run(exitUsage, "takes one URL", "call")
	s.run(exitUsage, "unknown flag", "call", "--nope")
	s.run(exitUsage, "no command", "nope")
	s.run(exitUsage, "Usage:")
	s.run(0, "commit ", "version")
	s.run(0, "--header HEADER", "call", "--help")
}

func TestARateLimitSaysWhenToTryAgain(t *testing.T) {
	limited := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "90")
		w.WriteHeader(http.StatusTooManyRequests)
	}))
	defer limited.Close()
	s := &shell{t: t, config: agent.Config{Home: t.TempDir()}}
	s.run(exitHTTP, "429 Too Many Requests; try again in 1m30s", "call", limited.URL)
}

func TestTextIsDefused(t *testing.T) {
	const hostile = "é\x1b[2J\u009b\u202e\r\n\tb\xff"
	var line, body bytes.Buffer
	say(&line, "got %s", hostile)
	if want := "got é[U+001B][2J[U+009B][U+202E][U+000D][U+000A][U+0009]b\ufffd\n"; line.String() != want {
		t.Errorf("a line: %q", &line)
	}
	if err := copyDefused(&body, strings.NewReader(hostile)); err != nil || body.String() != "é[U+001B][2J[U+009B][U+202E]\n\tb\ufffd\n" {
		t.Errorf("a body: %q, %v", &body, err)
	}
}
