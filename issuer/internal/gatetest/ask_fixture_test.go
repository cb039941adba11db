package gatetest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/budget"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/store/spending"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const askRules = `[
	{"method": "POST", "path": "/refunds", "asks": [{"title": "Refund an order", "hide": ["body.pin"], "free": ["header.X-Version"]}]},
	{"method": "POST", "path": "/large", "asks": [{"when": [{"request": "body.total", "op": "min", "values": [500]}], "expires": 3600}]},
	{"method": "POST", "path": "/keys", "asks": [{}, {"passkey": true}]},
	{"method": "POST", "path": "/scoped", "scopes": ["purchase"], "asks": [{}]},
	{"method": "POST", "path": "/fresh", "max_age": 60, "asks": [{}]},
	{"method": "POST", "path": "/orders", "asks": [{}], "details": [` + boundPurchase + `]}
]`

const askTools = `[{"path": "/mcp", "tools": [{"name": "write_file", "asks": [{}]}]}]`

const refund = `{"order":7,"total":20}`

// askWorld is an issuer, its upstream provider, and a gate that trusts both.
type askWorld struct {
	*issuertest.Issuer
	provider *provider
	gateURL  string
	// answer is what the API says.
	answer    string
	down      atomic.Bool
	arrivals  atomic.Int32
	beforeAsk atomic.Pointer[func()]
	// held gets a value for each request that begins to wait, and released for each that ends.
	held, released chan struct{}
	bodies         budget.Budget

	mu         sync.Mutex
	deliveries []http.Header
}

type askOptions struct {
	hold, maxStale time.Duration
	subjectClaim   string
	rules, tools   string
	issuer         func(*issuer.Config)
}

func startAsk(t testing.TB, o askOptions) *askWorld {
	w := &askWorld{provider: startProvider(t), held: make(chan struct{}, 1000), released: make(chan struct{}, 1000), answer: "{}"}
	cfg := issuertest.ShopConfig()
	cfg.AllowPrivateFetch = true
	cfg.Upstream = &issuer.Upstream{URL: w.provider.url, ClientID: "pact", ClientSecret: "secret", Name: "Acme ID", SubjectClaim: o.subjectClaim}
	plain, machine := issuer.Client{ID: "plain", Secret: issuertest.AppSecret}, issuer.Client{ID: "machine", Secret: issuertest.AppSecret}
	plain.Name, plain.RedirectURIs, plain.IDTokenAlgorithm = "Plain", []string{issuertest.RedirectURI}, "EdDSA"
	plain.GrantTypes, plain.Scopes, machine.Scopes = []string{"authorization_code", "ciba"}, []string{"openid", "orders:read"}, []string{"orders:read"}
	cfg.Clients = append(cfg.Clients, plain, machine)
	cfg.TokenLifetime = issuer.Duration(time.Hour)
	if o.issuer != nil {
		o.issuer(&cfg)
	}
	w.Issuer = issuertest.Start(t, cfg)
	w.provider.now = w.Now
	w.startGate(o)
	return w
}

// startGate puts a new gate in front of the API, for the issuer that is serving now.
func (w *askWorld) startGate(o askOptions) {
	server := w.Server()
	approver := watched{server.Approver(), w}
	cfg := gate.Config{
		Issuers: []gate.Issuer{
			{URL: w.URL, Keys: server.Keys(), Source: server.Introspection(), MaxStale: o.maxStale, Approver: approver},
			{URL: w.URL + "/standard", Keys: server.Keys(), Source: server.StandardIntrospection(), MaxStale: o.maxStale, Approver: approver},
			{URL: w.provider.url, Approver: approver, SubjectClaim: o.subjectClaim},
			{URL: "https://stranger.test", JWKSURI: w.provider.url + "/jwks"},
		},
		Audiences: []string{"shop"}, Accept: []string{"bearer", "dpop"}, Replay: w.Storage.Replay, Now: w.Now, Hold: &o.hold, Embedded: []string{w.URL}, Bodies: &w.bodies,
		Ledger:      spending.New(func(context.Context) (*database.DB, error) { return w.DB, nil }),
		Undelivered: func(_ *http.Request, err error) bool { return errors.Is(err, errDown) },
	}
	must(w.T, errors.Join(json.Unmarshal([]byte(cmp.Or(o.rules, askRules)), &cfg.Rules), json.Unmarshal([]byte(cmp.Or(o.tools, askTools)), &cfg.MCP)))
	g, err := gate.New(cfg)
	must(w.T, err)
	w.T.Cleanup(g.Close)
	front := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		w.arrivals.Add(1)
		if err := g.Serve(rw, r, gate.Arrival{Method: r.Method, URL: r.URL}, w.deliver); err != nil {
			w.T.Error(err)
		}
	}))
	w.T.Cleanup(front.Close)
	w.gateURL = front.URL
}

func (w *askWorld) deliver(rw http.ResponseWriter, r *http.Request, _ *gate.Identity) error {
	if w.down.Load() {
		return errDown
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.deliveries = append(w.deliveries, r.Header.Clone())
	rw.Header().Set("Content-Type", "application/json")
	_, err := io.WriteString(rw, w.answer)
	return err
}

// delivered checks how many requests have reached the API, and returns their headers.
func (w *askWorld) delivered(want int) []http.Header {
	w.T.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.deliveries) != want {
		w.T.Fatalf("%d requests have reached the API, want %d", len(w.deliveries), want)
	}
	return slices.Clone(w.deliveries)
}

// watched tells a test that a request is held.
type watched struct {
	asking.Approver
	w *askWorld
}

func (a watched) Ask(ctx context.Context, c asking.Caller, q *asking.Question) (asking.Answer, error) {
	if before := a.w.beforeAsk.Load(); before != nil {
		(*before)()
	}
	return a.Approver.Ask(ctx, c, q)
}

func (a watched) Await(ctx context.Context, id string) bool {
	a.w.held <- struct{}{}
	defer func() { a.w.released <- struct{}{} }()
	return a.Approver.Await(ctx, id)
}

// caller holds a token for the shop.
type caller struct {
	w      *askWorld
	client *issuertest.Client // nil for a bearer token
	token  string
}

// plain signs a browser's user in to a client that knows nothing of agents.
func (w *askWorld) plain(b *issuertest.Browser) caller {
	c := w.Client("plain", issuertest.AppSecret)
	return caller{w, &c, c.Login(b, "scope", "openid orders:read", "resource", "https://shop.test").AccessToken}
}

// agent exchanges one of a PACT agent's tokens for the shop.
func (w *askWorld) agent(c issuertest.Client, token string) caller {
	return caller{w, &c, c.Exchange(token, "audience", "shop").Tokens().AccessToken}
}

// outside has the provider's token, with these claims added.
func (w *askWorld) outside(subject string, pairs ...string) caller {
	claims := map[string]any{"iss": w.provider.url, "sub": subject, "aud": "shop", "client_id": "cli", "exp": w.Now().Unix() + 86400, "auth_time": w.Now().Unix()}
	for pair := range slices.Chunk(pairs, 2) {
		if claims[pair[0]] = pair[1]; pair[0] == "authorization_details" {
			claims[pair[0]] = jsontext.Value(pair[1])
		}
	}
	token, err := w.provider.key.Sign(jose.Header{Type: "at+jwt"}, claims)
	must(w.T, err)
	return caller{w: w, token: token}
}

func (c caller) request(path, body string) *http.Request {
	r := c.w.NewRequest(http.MethodPost, c.w.gateURL+path, "application/json", body)
	r.Header.Set("Authorization", "Bearer "+c.token)
	return r
}

func (c caller) do(r *http.Request) *issuertest.Response {
	c.w.T.Helper()
	if c.client != nil {
		return c.client.Call(r, c.token)
	}
	return c.w.Do(r)
}

func (c caller) post(path, body string) *issuertest.Response {
	c.w.T.Helper()
	return c.do(c.request(path, body))
}

// pending posts a request that must wait, and returns the link to its page.
func (c caller) pending(path, body string) string {
	c.w.T.Helper()
	return link(c.post(path, body))
}

func link(r *issuertest.Response) string {
	r.T.Helper()
	r.Refused(http.StatusForbidden, "approval_pending", "must approve")
	var answer struct {
		URL string `json:"approval_url"`
	}
	r.Decode(&answer)
	return answer.URL
}

// hold posts copies of a request that is pending, and returns once all of them are held.
func (c caller) hold(copies int, path, body string) <-chan *issuertest.Response {
	answers := make(chan *issuertest.Response, copies)
	for range copies {
		go func() { answers <- c.post(path, body) }()
	}
	for range copies {
		select {
		case <-c.w.held:
		case r := <-answers:
			c.w.T.Fatalf("not held: %d %s", r.Status, r.Body)
		}
	}
	return answers
}

// provider is an OpenID provider, at which whoever a test names is signed in.
type provider struct {
	url string
	key *jose.Signer
	now func() time.Time
	// next are the claims of the next ID token.
	next atomic.Pointer[map[string]any]
}

func startProvider(t testing.TB) *provider {
	p := &provider{key: issuertest.NewKey(t)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch r.URL.Path {
		case "/jwks":
			fmt.Fprintf(w, `{"keys":[%s]}`, p.key.Public().JWK())
		case "/token":
			token, err := p.key.Sign(jose.Header{}, *p.next.Load())
			if err != nil {
				t.Error(err)
			}
			fmt.Fprintf(w, `{"access_token":"a","token_type":"Bearer","id_token":%q}`, token)
		default:
			fmt.Fprintf(w, `{"issuer":%q,"authorization_endpoint":"%[1]s/auth","token_endpoint":"%[1]s/token","jwks_uri":"%[1]s/jwks",
				"id_token_signing_alg_values_supported":["EdDSA","ES256"]}`, p.url)
		}
	}))
	t.Cleanup(server.Close)
	p.url = server.URL
	return p
}

// signInUpstream returns a browser that has signed in with these claims.
func (w *askWorld) signInUpstream(claims map[string]any) *issuertest.Browser {
	b := w.Browser()
	request := b.Open("/signin").Submit("Continue with Acme ID").Location.Query()
	all := map[string]any{"iss": w.provider.url, "aud": "pact", "nonce": request.Get("nonce"), "iat": w.Now().Unix(), "exp": w.Now().Unix() + 60}
	maps.Copy(all, claims)
	w.provider.next.Store(&all)
	b.Open(request.Get("redirect_uri") + "?" + url.Values{"code": {"c"}, "state": {request.Get("state")}}.Encode()).Expect(http.StatusOK)
	return b
}
