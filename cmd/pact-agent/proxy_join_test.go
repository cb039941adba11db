package main

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/cmd/pact-agent/internal/localproxy"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
)

// desk is a proxy whose agent polls only when it is told to.
type desk struct {
	*pacttest.World
	t       *testing.T
	handler http.Handler
	prompts chan agent.Prompt
	polls   chan time.Time
}

func newDesk(t *testing.T, upstream http.HandlerFunc) *desk {
	d := &desk{World: startWorld(t, pacttest.Options{Upstream: upstream}), t: t, prompts: make(chan agent.Prompt, 9), polls: make(chan time.Time)}
	a, err := agent.New(agent.Config{
		Home: t.TempDir(), Now: d.Now, After: func(time.Duration) <-chan time.Time { return d.polls }, OnPrompt: func(p agent.Prompt) { d.prompts <- p },
	})
	must(t, err)
	_, err = a.Login(agent.WithPrompt(t.Context(), d.approve), agent.LoginOptions{URL: d.Shop.URL})
	must(t, err)
	d.handler, err = localproxy.New(localproxy.Config{URL: d.Shop.URL, Secret: sesame, Transport: a})
	must(t, err)
	return d
}

func (d *desk) approve(p agent.Prompt) {
	_, err := d.Browser("alice").Approve(d.t.Context(), p.URL)
	must(d.t, err)
}

// send returns where the answer will be, and what hangs up and waits until the proxy has noticed.
func (d *desk) send(method, path, body string, header ...string) (answer chan *httptest.ResponseRecorder, hangUp func()) {
	ctx, cancel := context.WithCancel(d.t.Context())
	r := httptest.NewRequestWithContext(ctx, method, path, strings.NewReader(body))
	r.Host, r.Header = "localhost", http.Header{"Authorization": {"Bearer " + sesame}, "Content-Type": {"application/json"}}
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	answer = make(chan *httptest.ResponseRecorder, 1)
	go func() {
		w := httptest.NewRecorder()
		d.handler.ServeHTTP(w, r)
		answer <- w
	}()
	return answer, func() { cancel(); <-answer }
}

func TestRepeatsJoinOnePrompt(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ method, path, body string }{
		"an order": {http.MethodPost, "/orders", pacttest.Order("80")}, "a look-up": {http.MethodGet, "/orders/1", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			made := make(chan bool, 9)
			d := newDesk(t, func(w http.ResponseWriter, _ *http.Request) { made <- true; _, _ = io.WriteString(w, "done") })
			_, hangUp := d.send(c.method, c.path, c.body, "X-Request-Id", "first")
			first := <-d.prompts
			hangUp()
			for try := range 2 {
				_, hangUp = d.send(c.method, c.path, c.body, "X-Request-Id", strconv.Itoa(try), "X-Stainless-Retry-Count", strconv.Itoa(try))
				time.Sleep(100 * time.Millisecond) // time to ask again, were it to
				hangUp()
			}
			if len(d.prompts) > 0 {
				t.Fatal("a repeat made another prompt")
			}
			d.approve(first)
			d.Advance(10 * time.Second)
			d.polls <- d.Now()
			<-made
			answer, _ := d.send(c.method, c.path, c.body)
			if got := <-answer; got.Body.String() != "done" || got.Header().Get("Pact-Joined") == "" || len(made)+len(d.prompts) > 0 {
				t.Errorf("got %v, after %d more deliveries and %d more prompts", got, len(made), len(d.prompts))
			}
		})
	}
}

func TestOtherRequestsDoNotJoin(t *testing.T) {
	t.Parallel()
	d := newDesk(t, func(http.ResponseWriter, *http.Request) {})
	for _, c := range [][]string{{"80", "Idempotency-Key", "1"}, {"80", "Idempotency-Key", "2"}, {"81", "Idempotency-Key", "1"}, {"80"}, {"80", "Pact-Message", "Another"}} {
		_, hangUp := d.send(http.MethodPost, "/orders", pacttest.Order(c[0]), c[1:]...)
		select {
		case <-d.prompts:
		case <-time.After(time.Minute):
			t.Fatalf("%q has no prompt of its own", c)
		}
		hangUp()
	}
}

func TestARetryAfterATimeOutDoesNotBuyAgainUnasked(t *testing.T) {
	t.Parallel()
	var orders atomic.Int32
	arrived := make(chan bool, 2)
	d := newDesk(t, func(_ http.ResponseWriter, r *http.Request) {
		if arrived <- true; orders.Add(1) == 1 {
			<-r.Context().Done()
		}
		panic(http.ErrAbortHandler)
	})
	_, hangUp := d.send(http.MethodPost, "/orders", pacttest.Order("5"))
	<-arrived
	hangUp()
	answer, _ := d.send(http.MethodPost, "/orders", pacttest.Order("5"))
	select {
	case <-arrived:
		t.Fatal("the retry bought again")
	case p := <-d.prompts:
		d.approve(p)
	}
	d.Advance(10 * time.Second)
	d.polls <- d.Now()
	if got := <-answer; got.Code != http.StatusBadGateway || got.Header().Get("Pact-Outcome") != "unknown" || !strings.Contains(got.Body.String(), "may have been made") {
		t.Errorf("got %v", got)
	}
}
