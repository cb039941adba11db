package agent_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
	"github.com/caddy-pact/caddy-pact/issuer"
)

// user is alice at her machine, in a world of her own.
type user struct {
	*pacttest.World
	t       *testing.T
	home    string
	browser *scripted.Browser
	agent   *agent.Agent
	// answer is what she does about a prompt. At first she approves.
	answer func(context.Context, string) (string, error)
	// intercept, if set, stands between the agents and the network.
	intercept func(*http.Request) (*http.Response, error)
	// earlier counts the shop's deliveries in earlier cases of a table.
	earlier int

	mu      sync.Mutex
	prompts []agent.Prompt
	pages   []string
	sent    []sent
}

// sent is a request that left an agent.
type sent struct {
	*http.Request
	form url.Values
}

func newUser(t *testing.T, options pacttest.Options) *user {
	t.Helper()
	configure := options.Issuer
	options.Issuer = func(c *issuer.Config) {
		c.Clients[0].IDTokenAlgorithm = "EdDSA" // an RSA key takes longer to make than a test to run
		if configure != nil {
			configure(c)
		}
	}
	u := &user{World: pacttest.Start(t, options), t: t, home: t.TempDir()}
	u.browser = u.Browser("alice")
	u.answer = u.browser.Approve
	u.agent = u.newAgent(agent.Config{})
	return u
}

// loggedIn returns a user who has agreed to the shop, with nothing on record since.
func loggedIn(t *testing.T, options pacttest.Options) *user {
	t.Helper()
	u := newUser(t, options)
	u.login(u.Shop.URL)
	return u
}

func silentAllDay(c *issuer.Config) { c.HostPolicies[0].DailyCount = 100 }

// shopper buys up to 50 USD silently, as often as she likes.
func shopper(t *testing.T) *user { return loggedIn(t, pacttest.Options{Issuer: silentAllDay}) }

// anew returns her with the same login and nothing else on record. The cases of a
// table take turns in one world, since starting one costs more than most of them.
func (u *user) anew(t *testing.T) *user {
	t.Helper()
	for _, kind := range []string{"routes", "orders"} {
		must(t, os.RemoveAll(filepath.Join(u.home, kind)))
	}
	next := &user{World: u.World, t: t, home: u.home, browser: u.browser, answer: u.browser.Approve, earlier: len(u.Shop.Deliveries())}
	next.agent = next.newAgent(agent.Config{})
	return next
}

// newAgent stands for another process on the same machine.
func (u *user) newAgent(cfg agent.Config) *agent.Agent {
	u.t.Helper()
	cfg.Home, cfg.Transport, cfg.OnPrompt = u.home, u, u.onPrompt
	if u.Issuer.TLS != nil {
		cfg.Transport = u.Issuer.Client().Transport
	}
	if cfg.Now == nil {
		cfg.Now = u.Now
	}
	if cfg.After == nil {
		cfg.After = u.After
	}
	a, err := agent.New(cfg)
	must(u.t, err)
	return a
}

func (u *user) onPrompt(p agent.Prompt) {
	page, err := u.answer(u.t.Context(), p.URL)
	if err != nil {
		u.t.Errorf("answering a prompt: %v", err)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.prompts, u.pages = append(u.prompts, p), append(u.pages, page)
}

func ignore(context.Context, string) (string, error) { return "", nil }

func (u *user) RoundTrip(r *http.Request) (*http.Response, error) {
	var form url.Values
	if r.GetBody != nil {
		body, _ := r.GetBody()
		data, _ := io.ReadAll(body)
		form, _ = url.ParseQuery(string(data))
	}
	u.mu.Lock()
	u.sent = append(u.sent, sent{r, form})
	u.mu.Unlock()
	if u.intercept != nil {
		return u.intercept(r)
	}
	return forward(r)
}

func forward(r *http.Request) (*http.Response, error) { return http.DefaultTransport.RoundTrip(r) }

// rewrite edits the bodies of the answers to requests whose path ends so.
func (u *user) rewrite(path, old, replacement string) {
	u.intercept = func(r *http.Request) (*http.Response, error) {
		response, err := forward(r)
		if err != nil || !strings.HasSuffix(r.URL.Path, path) {
			return response, err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		response.Body = io.NopCloser(bytes.NewReader(bytes.ReplaceAll(body, []byte(old), []byte(replacement))))
		return response, err
	}
}

// afterDelivery replaces the answer to each order that the shop has taken.
func (u *user) afterDelivery(instead func() (*http.Response, error)) {
	u.intercept = func(r *http.Request) (*http.Response, error) {
		response, err := forward(r)
		if err != nil || r.URL.Path != "/orders" || response.StatusCode != http.StatusOK {
			return response, err
		}
		response.Body.Close()
		return instead()
	}
}

func reply(status int, body string, header ...string) *http.Response {
	response := &http.Response{StatusCode: status, Header: http.Header{"Content-Type": {"application/json"}}, Body: io.NopCloser(strings.NewReader(body))}
	for pair := range slices.Chunk(header, 2) {
		response.Header.Set(pair[0], pair[1])
	}
	return response
}

func (u *user) login(target string) agent.Login {
	u.t.Helper()
	login, err := u.agent.Login(u.t.Context(), agent.LoginOptions{URL: target})
	must(u.t, err)
	u.prompts, u.pages, u.sent = nil, nil, nil
	return login
}

// do returns the status and body of an answer. A request with a body is a POST.
func do(ctx context.Context, a *agent.Agent, target, body string) (int, string, error) {
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	r, err := http.NewRequestWithContext(ctx, method, target, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	r.Header.Set("Content-Type", "application/json")
	response, err := a.Client().Do(r)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return response.StatusCode, string(content), err
}

func (u *user) want(status int, target, body string) string {
	u.t.Helper()
	got, content, err := do(u.t.Context(), u.agent, target, body)
	if err != nil || got != status {
		u.t.Fatalf("%s: got %d %s, %v; want %d", target, got, content, err, status)
	}
	return content
}

func (u *user) buy(total string) {
	u.t.Helper()
	u.want(http.StatusOK, u.Shop.URL+"/orders", pacttest.Order(total))
}

func (u *user) try(target, body string) error {
	_, _, err := do(u.t.Context(), u.agent, target, body)
	return err
}

func (u *user) tryToBuy(total string) error {
	return u.try(u.Shop.URL+"/orders", pacttest.Order(total))
}

func (u *user) expect(prompts, deliveries int) {
	u.t.Helper()
	if got := len(u.Shop.Deliveries()) - u.earlier; len(u.prompts) != prompts || got != deliveries {
		u.t.Fatalf("got %d prompts and %d deliveries, want %d and %d", len(u.prompts), got, prompts, deliveries)
	}
}

// forms returns those that were sent with the parameter.
func (u *user) forms(parameter string) (forms []url.Values) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, s := range u.sent {
		if s.form.Has(parameter) {
			forms = append(forms, s.form)
		}
	}
	return forms
}

func (u *user) expectNoCredentialsAt(origin string) {
	u.t.Helper()
	for _, s := range u.sent {
		if strings.HasPrefix(s.URL.String(), origin) && s.Header.Get("Authorization")+s.Header.Get("DPoP") != "" {
			u.t.Errorf("%s got credentials", s.URL)
		}
	}
}

func (u *user) query(sql string) string {
	u.t.Helper()
	value, err := database.Column[string](u.DB.QueryRow(u.t.Context(), sql))
	must(u.t, err)
	return value
}

// revoke deletes, as the operator, the row of a collection that sql selects.
func (u *user) revoke(collection, sql string) {
	u.t.Helper()
	w := httptest.NewRecorder()
	u.Server.Admin().ServeHTTP(w, httptest.NewRequest(http.MethodDelete, collection+u.query(sql), nil))
	if w.Code >= http.StatusBadRequest {
		u.t.Fatalf("revoking: %d %s", w.Code, w.Body)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantIs(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got %v, want %v", err, target)
	}
}

func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error with %q", err, text)
	}
}
