package gatetest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"golang.org/x/oauth2"

	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/proof/dpop"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/store/spending"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const (
	connectionRules = `[
		{"method": "GET", "path": "/health", "public": true},
		{"method": "*", "path": "/issues"},
		{"method": "POST", "path": "/merge", "asks": [{}]},
		{"method": "POST", "path": "/orders", "details": [{"type": "purchase", "bindings": [{"request": "header.X-Item", "op": "eq", "field": "item"}]}]}
	]`
	connectionTools = `[{"path": "/mcp", "tools": [{"name": "list"}]}]`

	clientSecret = "the client's SECRET"
)

var byKey = issuer.Connection{Name: "api", APIKey: true}

// node is an issuer with the connection "api", and a gate that sends its credentials.
type node struct {
	*issuertest.Issuer
	t       *testing.T
	gate    *gate.Gate
	gateLog *observer.ObservedLogs
	// api, if set, answers in place of one that repeats its Authorization.
	api http.HandlerFunc
	// outside is a further issuer for the gate, and hold its option.
	outside   gate.Issuer
	hold      time.Duration
	whileHeld func()
}

func connectionConfig(c issuer.Connection) issuer.Config {
	cfg := issuertest.ShopConfig()
	cfg.URL, cfg.Secret, cfg.PairwiseSecret = "http://localhost", strings.Repeat("s", 32), strings.Repeat("p", 32)
	plain, machine := issuer.Client{ID: "plain", Secret: issuertest.AppSecret}, issuer.Client{ID: "machine", Secret: issuertest.AppSecret}
	plain.Name, plain.RedirectURIs, plain.IDTokenAlgorithm = "Plain", []string{issuertest.RedirectURI}, "EdDSA"
	plain.GrantTypes, plain.Scopes, machine.Scopes = []string{"authorization_code"}, []string{"openid", "orders:read"}, []string{"orders:read"}
	cfg.Clients, cfg.Connections = append(cfg.Clients, plain, machine), []issuer.Connection{c}
	cfg.TokenLifetime = issuer.Duration(24 * time.Hour)
	return cfg
}

func startNode(t *testing.T, c issuer.Connection) *node {
	return startNodeOn(t, connectionConfig(c), databasetest.Open(t))
}

// startNodeOn fails the test if a log comes to hold any credential, all of which have SECRET in them.
func startNodeOn(t *testing.T, cfg issuer.Config, db *database.DB) *node {
	n := &node{Issuer: issuertest.Resume(t, cfg, db, time.Now()), t: t}
	n.startGate()
	t.Cleanup(func() {
		for _, entry := range append(n.Logs.All(), n.gateLog.All()...) {
			if line := fmt.Sprint(entry.Message, entry.ContextMap()); strings.Contains(line, "SECRET") {
				t.Errorf("logged: %s", line)
			}
		}
	})
	return n
}

func (n *node) startGate() {
	server := n.Server()
	core, logs := observer.New(zap.DebugLevel)
	cfg := gate.Config{
		Issuers:   []gate.Issuer{{URL: n.URL, Keys: server.Keys(), Source: server.Introspection(), Approver: waiting{server.Approver(), n.whileHeld}, Connections: server.Connections()}},
		Audiences: []string{"shop"}, Accept: []string{"bearer", "dpop"}, Replay: n.Storage.Replay, Now: n.Now, Embedded: []string{n.URL},
		Ledger:     spending.New(func(context.Context) (*database.DB, error) { return n.DB, nil }),
		Credential: &gate.Credential{Name: "api"}, Logger: zap.New(core), StreamCheck: 10 * time.Millisecond, Hold: &n.hold,
	}
	if n.outside.URL != "" {
		cfg.Issuers = append(cfg.Issuers, n.outside)
	}
	must(n.t, errors.Join(json.Unmarshal([]byte(connectionRules), &cfg.Rules), json.Unmarshal([]byte(connectionTools), &cfg.MCP)))
	g, err := gate.New(cfg)
	must(n.t, err)
	n.t.Cleanup(g.Close)
	n.gate, n.gateLog = g, logs
}

func (n *node) reload(change func(*issuer.Config)) {
	n.Reconfigure(change)
	n.startGate()
}

// person is signed in at a browser, and has given an app a token for the API.
type person struct {
	n       *node
	browser *issuertest.Browser
	app     issuertest.Client
	token   string
}

func (n *node) person(name string) person {
	p := person{n: n, browser: n.SignIn(name), app: n.Client("plain", issuertest.AppSecret)}
	p.token = p.app.Login(p.browser, "scope", "openid orders:read", "resource", "https://shop.test").AccessToken
	return p
}

func (p person) send(method, path, body string, header ...string) *issuertest.Response {
	r := httptest.NewRequest(method, "https://shop.test"+path, strings.NewReader(body))
	r.Header.Set("Authorization", "Bearer "+p.token)
	if p.app.Key != nil {
		proof, err := dpop.Sign(p.app.Key, dpop.ProofClaims{Method: method, URL: r.URL, AccessToken: p.token, Now: p.n.Now()})
		must(p.n.t, err)
		r.Header = http.Header{"Authorization": {"DPoP " + p.token}, "Dpop": {proof}}
	}
	if body != "" {
		r.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	w := httptest.NewRecorder()
	must(p.n.t, p.n.gate.Serve(w, r, gate.Arrival{Method: method, URL: r.URL}, func(w http.ResponseWriter, r *http.Request, _ *gate.Identity) error {
		if p.n.api != nil {
			p.n.api(w, r)
			return nil
		}
		_, err := io.WriteString(w, strings.Join(r.Header["Authorization"], "|"))
		return err
	}))
	return &issuertest.Response{T: p.n.t, Status: w.Code, Header: w.Header(), Body: w.Body.Bytes()}
}

func (p person) get() *issuertest.Response { return p.send(http.MethodGet, "/issues", "") }

// sends checks the credential that the API gets.
func (p person) sends(want string) {
	p.n.t.Helper()
	if r := p.get(); r.Status != http.StatusOK || string(r.Body) != "Bearer "+want {
		p.n.t.Errorf("got %d %s, want the credential %s", r.Status, r.Body, want)
	}
}

func (p person) mustConnect() {
	p.n.t.Helper()
	wantConnect(p.get())
}

func wantConnect(r *issuertest.Response) {
	r.T.Helper()
	r.Refused(http.StatusForbidden, "connection_required", "must connect")
	if !strings.Contains(string(r.Body), `"connect_url":"http://localhost/connect/api"`) {
		r.T.Errorf("no link in %s", r.Body)
	}
}

func (p person) paste(key string) *issuertest.Page {
	p.n.t.Helper()
	return p.browser.Open("/connect/api").Submit("Connect", "key", key)
}

func (p person) remove() {
	p.n.t.Helper()
	p.browser.Open("/dashboard").Submit("Remove the connection to api").Expect(http.StatusOK, "The connection is removed")
}

// setOut returns the provider's link back, unopened.
func (p person) setOut(o *oauthProvider) string {
	p.n.t.Helper()
	return o.authorize(p.browser.Open("/connect/api").Submit("Connect").Location)
}

func (p person) connect(o *oauthProvider) person {
	p.n.t.Helper()
	p.browser.Open(p.setOut(o)).Expect(http.StatusOK, "api is connected")
	return p
}

// oauthProvider is an OAuth server that checks PKCE and the client, and rotates refresh tokens.
// Under /mcp it is also a resource that names itself as its issuer.
type oauthProvider struct {
	t   *testing.T
	url string

	mu sync.Mutex
	// answer formats the nth tokens. trouble, if set, answers in its place and uses nothing up.
	answer, mediaType string
	trouble           http.HandlerFunc
	secretInBody      bool
	public            bool
	// tokenURL is what the metadata names. meanwhile runs during each refresh.
	tokenURL  string
	meanwhile func()

	asked                            url.Values
	refresh                          string
	issued, refreshes, registrations int
}

func startOAuthProvider(t *testing.T) *oauthProvider {
	o := &oauthProvider{t: t, mediaType: "application/json", answer: `{"access_token":"SECRET-a%[1]d","refresh_token":"SECRET-r%[1]d","expires_in":3600}`}
	server := httptest.NewServer(o)
	t.Cleanup(server.Close)
	o.url, o.tokenURL = server.URL, server.URL+"/token"
	return o
}

func (o *oauthProvider) connection() issuer.Connection {
	return issuer.Connection{Name: "api", AuthorizeURL: o.url + "/authorize", TokenURL: o.tokenURL, ClientID: "pact", ClientSecret: clientSecret, Scopes: []string{"repo"}}
}

func (o *oauthProvider) with(change func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change()
}

func (o *oauthProvider) fail(status int, mediaType, body string) {
	o.with(func() {
		o.trouble = func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", mediaType)
			w.WriteHeader(status)
			fmt.Fprint(w, body)
		}
	})
}

func (o *oauthProvider) mend() { o.with(func() { o.trouble = nil }) }

func (o *oauthProvider) wantRefreshes(want int) {
	o.t.Helper()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.refreshes != want {
		o.t.Errorf("%d refreshes, want %d", o.refreshes, want)
	}
}

func (o *oauthProvider) authorize(at *url.URL) string {
	asked := at.Query()
	o.with(func() { o.asked = asked })
	return asked.Get("redirect_uri") + "?" + url.Values{"code": {"SECRET-code"}, "state": {asked.Get("state")}, "iss": {o.url}}.Encode()
}

func (o *oauthProvider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	defer o.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	switch r.URL.Path {
	case "/token":
		o.token(w, r)
	case "/register":
		o.registrations++
		w.WriteHeader(http.StatusCreated)
		fmt.Fprint(w, `{"client_id":"pact"}`)
	case "/.well-known/oauth-protected-resource/mcp":
		fmt.Fprintf(w, `{"resource":"%[1]s/mcp","authorization_servers":[%[1]q],"scopes_supported":["files"]}`, o.url)
	case "/.well-known/oauth-authorization-server":
		fmt.Fprintf(w, `{"issuer":%[1]q,"authorization_endpoint":"%[1]s/authorize","token_endpoint":%[2]q,"registration_endpoint":"%[1]s/register",
			"authorization_response_iss_parameter_supported":true}`, o.url, o.tokenURL)
	default:
		http.NotFound(w, r)
	}
}

func (o *oauthProvider) token(w http.ResponseWriter, r *http.Request) {
	refreshing := r.PostFormValue("grant_type") == "refresh_token"
	if refreshing {
		if o.refreshes++; o.meanwhile != nil {
			o.meanwhile()
		}
	}
	id, secret, _ := r.BasicAuth()
	if secret, _ = url.QueryUnescape(secret); o.secretInBody || o.public {
		id, secret = r.PostFormValue("client_id"), r.PostFormValue("client_secret")
	}
	refuse := func(code string) {
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprintf(w, `{"error":%q,"error_description":%q}`, code, r.PostForm.Encode())
	}
	switch {
	case o.trouble != nil:
		o.trouble(w, r)
	case id != "pact" || !o.public && secret != clientSecret:
		refuse("invalid_client")
	case r.PostFormValue("resource") != o.asked.Get("resource"):
		refuse("invalid_target")
	case refreshing && r.PostFormValue("refresh_token") != o.refresh,
		!refreshing && (oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) != o.asked.Get("code_challenge") ||
			r.PostFormValue("code") != "SECRET-code" || r.PostFormValue("redirect_uri") != "http://localhost/connect/api/callback"):
		refuse("invalid_grant")
	default:
		if o.issued++; strings.Contains(o.answer, "refresh_token") {
			o.refresh = fmt.Sprint("SECRET-r", o.issued)
		}
		w.Header().Set("Content-Type", o.mediaType)
		fmt.Fprintf(w, o.answer, o.issued)
	}
}
