package gatetest

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/store/spending"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
	"github.com/caddy-pact/caddy-pact/introspect"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const (
	lookUp, buy = "Look up your orders", "Buy something for you"
	apiSecret   = "the secret with which an API introspects"

	limitsRules = `[
		{"method": "GET", "path": "/orders", "scopes": ["orders:read"]},
		{"method": "GET", "path": "/notes", "scopes": ["orders:read", "note"]},
		{"method": "GET", "path": "/cart", "scopes": ["purchase"]},
		{"method": "GET", "path": "/anything"},
		{"method": "DELETE", "path": "/branches/*", "details": [{"type": "prune"}]},
		{"method": "POST", "path": "/orders", "details": [` + boundPurchase + `]}
	]`
	limitsTools = `[{"path": "/mcp", "scopes": ["orders:read"], "tools": [{"name": "find"}]}]`
)

// liveness is how a gate learns that a token has ended.
type liveness string

const embedded, remote, signaturesOnly liveness = "embedded", "remote", "signatures only"

// limitsWorld has alice signed in, an agent of hers that may look up and buy without asking, and
// two APIs, each behind a gate with a ledger of its own.
type limitsWorld struct {
	*issuertest.Issuer
	alice      *issuertest.Browser
	agent      issuertest.Agent
	shop, bank *api
	liveness   liveness
}

type api struct {
	*httptest.Server
	gate   atomic.Pointer[gate.Gate]
	ledger *spending.Ledger
	// down keeps requests from the API, as a refused connection does.
	down atomic.Bool
}

func newAPI(t *testing.T) *api {
	db := databasetest.Open(t)
	a := &api{ledger: spending.New(func(context.Context) (*database.DB, error) { return db, nil })}
	a.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = a.gate.Load().Serve(w, r, gate.Arrival{Method: r.Method, URL: r.URL}, func(w http.ResponseWriter, _ *http.Request, _ *gate.Identity) error {
			if a.down.Load() {
				return errDown
			}
			w.Header().Set("Content-Type", "application/json")
			_, err := io.WriteString(w, `{"jsonrpc":"2.0","id":1,"result":{}}`)
			return err
		})
	}))
	t.Cleanup(a.Close)
	return a
}

func startLimits(t *testing.T, l liveness, changes ...func(*issuer.Config)) *limitsWorld {
	t.Helper()
	t.Parallel()
	w := &limitsWorld{shop: newAPI(t), bank: newAPI(t), liveness: l}
	cfg := issuertest.ShopConfig()
	scopes := []string{"orders:read", "purchase", "note"}
	cfg.Resources = []issuer.Resource{{ID: "shop", URI: w.shop.URL, Scopes: scopes, Secret: apiSecret}, {ID: "bank", URI: w.bank.URL, Scopes: scopes, Secret: apiSecret}}
	cfg.Capabilities[0].Fallback = "session"
	cfg.Capabilities = append(cfg.Capabilities, issuer.Capability{Name: "look_up", Description: lookUp, Approval: "none", Scopes: []string{"orders:read"}})
	cfg.HostPolicies = append(cfg.HostPolicies, issuer.HostPolicy{Capability: "look_up"})
	for _, change := range changes {
		change(&cfg)
	}
	w.Issuer = issuertest.Start(t, cfg)
	w.guard()
	w.alice = w.SignIn("alice")
	w.agent = w.Client("assistant", "").LoginAgent(w.alice)
	return w
}

func policies(list ...issuer.HostPolicy) func(*issuer.Config) {
	return func(cfg *issuer.Config) { cfg.HostPolicies = list }
}

// reload replaces the gates with the issuer, as Caddy does.
func (w *limitsWorld) reload(change func(*issuer.Config)) {
	w.Reconfigure(change)
	w.guard()
}

func (w *limitsWorld) guard() {
	for audience, api := range map[string]*api{"shop": w.shop, "bank": w.bank} {
		trusted := gate.Issuer{URL: w.URL, Keys: w.Server().Keys(), MaxStale: introspect.DefaultMaxStale}
		proofs, err := replay.Open(replay.Config{Now: w.Now})
		must(w.T, err)
		switch w.liveness {
		case embedded:
			trusted.Source = w.Server().Introspection()
		case remote:
			trusted.Source, err = introspect.Remote(introspect.RemoteConfig{Issuer: w.URL, ClientID: audience, ClientSecret: apiSecret, Now: w.Now})
			must(w.T, err)
		}
		cfg := gate.Config{Issuers: []gate.Issuer{trusted}, Audiences: []string{audience}, Replay: proofs, Ledger: api.ledger, Now: w.Now}
		cfg.Undelivered = func(_ *http.Request, err error) bool { return errors.Is(err, errDown) }
		must(w.T, errors.Join(json.Unmarshal([]byte(limitsRules), &cfg.Rules), json.Unmarshal([]byte(limitsTools), &cfg.MCP)))
		g, err := gate.New(cfg)
		must(w.T, err)
		w.T.Cleanup(g.Close)
		api.gate.Store(g)
	}
}

func (w *limitsWorld) dashboard(phrases ...string) *issuertest.Page {
	w.T.Helper()
	return w.alice.Open("/dashboard").Expect(http.StatusOK, phrases...)
}

func (w *limitsWorld) page(id string) *issuertest.Page { return w.alice.Open("/approve/" + id) }

// ask makes a request for use at the shop, and returns its ID.
func (w *limitsWorld) ask(scope, details string) string {
	w.T.Helper()
	pairs := []string{"scope", "openid " + scope, "audience", "shop"}
	if details != "" {
		pairs = append(pairs, "authorization_details", details)
	}
	return w.agent.Ask(pairs...).AuthReqID()
}

func (w *limitsWorld) exchange(token, audience string) *issuertest.Response {
	w.T.Helper()
	return w.agent.Host.Client.Exchange(token, "audience", audience)
}

// redeem returns the token for the shop of a request that has been approved.
func (w *limitsWorld) redeem(id string) string {
	w.T.Helper()
	return w.exchange(w.agent.Poll(id).Tokens().AccessToken, "shop").Tokens().AccessToken
}

func (w *limitsWorld) silently(scope, details string) string {
	w.T.Helper()
	return w.redeem(w.ask(scope, details))
}

// isAsked fails unless the request goes to alice, for that reason.
func (w *limitsWorld) isAsked(scope, details, reason string) {
	w.T.Helper()
	w.page(w.ask(scope, details)).Expect(http.StatusOK, "asks for your approval", reason).Submit("decision=deny")
}

func (w *limitsWorld) get(token, path string) *issuertest.Response {
	w.T.Helper()
	return w.agent.Host.Client.Call(w.NewRequest(http.MethodGet, w.shop.URL+path, "", ""), token)
}

func (w *limitsWorld) post(token, path, body string) *issuertest.Response {
	w.T.Helper()
	return w.agent.Host.Client.Call(w.NewRequest(http.MethodPost, w.shop.URL+path, "application/json", body), token)
}

func (w *limitsWorld) order(token, total string) *issuertest.Response {
	w.T.Helper()
	return w.post(token, "/orders", order(total))
}

// allowTheLike approves a request, and returns the page that states the standing grant with these fields.
func (w *limitsWorld) allowTheLike(scope, details string, fields ...string) *issuertest.Page {
	w.T.Helper()
	form := w.page(w.ask(scope, details)).Submit("decision=approve").Form("Review", fields...)
	return w.alice.Open(form.Action + "?" + form.Encode())
}

// running is an agent that keeps its tokens, as pact-agent proxy does. Alice answers none of its requests.
type running struct {
	w *limitsWorld
	*agent.Agent
}

func (w *limitsWorld) run() running {
	w.T.Helper()
	a, err := agent.New(agent.Config{Home: w.T.TempDir(), Now: w.Now, After: func(time.Duration) <-chan time.Time { return nil }})
	must(w.T, err)
	browser := scripted.New("alice", issuertest.Password, nil)
	ctx := agent.WithPrompt(w.T.Context(), func(p agent.Prompt) {
		if _, err := browser.Approve(w.T.Context(), p.URL); err != nil {
			w.T.Error(err)
		}
	})
	_, err = a.Login(ctx, agent.LoginOptions{URL: w.shop.URL, ClientID: "assistant"})
	must(w.T, err)
	return running{w, a}
}

var errAsked = errors.New("alice was asked")

// passes reports whether a request does so without alice being asked.
func (a running) passes(r *http.Request) bool {
	ctx, cancel := context.WithCancelCause(a.w.T.Context())
	defer cancel(nil)
	response, err := a.Client().Do(r.WithContext(agent.WithPrompt(ctx, func(agent.Prompt) { cancel(errAsked) })))
	if err != nil {
		flooded := strings.Contains(err.Error(), "already waiting for this person")
		if !errors.Is(context.Cause(ctx), errAsked) && !errors.Is(err, agent.ErrNotLoggedIn) && !flooded {
			a.w.T.Error(err)
		}
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}

func (a running) wantLookUps(want, of int) {
	a.w.T.Helper()
	passed := 0
	for range of {
		if a.passes(a.w.NewRequest(http.MethodGet, a.w.shop.URL+"/orders", "", "")) {
			passed++
		}
	}
	if passed != want {
		a.w.T.Errorf("%d of %d look-ups passed, want %d", passed, of, want)
	}
}

func inEuros(details string) string { return strings.ReplaceAll(details, "USD", "EUR") }

// several joins the entries of lists of details.
func several(lists ...string) string { return strings.ReplaceAll(strings.Join(lists, ""), "][", ",") }

func count(page *issuertest.Page, phrase string) int { return strings.Count(page.Text(), phrase) }
