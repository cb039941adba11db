package gatetest

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/proof/dpop"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/store/spending"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// The stored databases were made with these, so they cannot change.
const (
	issuerURL     = "http://localhost"
	user          = "wilhelmina"
	approveButton = "decision=approve"
)

func storedConfig() issuer.Config {
	cfg := issuertest.ShopConfig()
	cfg.URL, cfg.Secret, cfg.PairwiseSecret = issuerURL, strings.Repeat("s", 32), strings.Repeat("p", 32)
	cfg.Registration = &issuer.Registration{Open: true, IDTokenAlgorithms: []string{"EdDSA"}}
	cfg.StandardClients = &issuer.StandardClients{}
	cfg.Connections = []issuer.Connection{
		{Name: "notes", APIKey: true}, {Name: "code", AuthorizeURL: "https://code.test/authorize", TokenURL: "https://code.test/token", ClientID: "pact"},
	}
	return cfg
}

// held is what people and clients have in their hands, beside the database.
type held struct {
	Now           time.Time
	Cookies       []*http.Cookie
	Authenticator *issuertest.Authenticator
	Invitation    string
	Subject, SID  string
	Nullifier     string
	Keys          string
	Registered    string
	RefreshToken  string
	Bootstrap     string
	HostID        string
	SessionID     string
	// APIKey is what the user has connected, in databases that can keep one.
	APIKey string
	// StockClient has signed in at /standard, in databases that have one.
	StockClient, StockRefreshToken string
	// Pending is an auth_req_id. The rest are access tokens.
	Pending, Spent, Unspent, Revoked string
}

// storedWorld is an issuer with a user, who has an app, an agent and a shop.
type storedWorld struct {
	*issuertest.Issuer
	held
	browser *issuertest.Browser
	app     issuertest.Client
	agent   issuertest.Agent
	shop    *gate.Gate
}

func keyNamed(t testing.TB, name string) *jose.Signer {
	seed := sha256.Sum256([]byte(name))
	key, err := jose.NewSigner(ed25519.NewKeyFromSeed(seed[:]), "", "")
	must(t, err)
	return key
}

// resume starts an issuer and a gate on db, and gives everyone what they held.
func resume(t testing.TB, cfg issuer.Config, db *database.DB, h held) *storedWorld {
	t.Helper()
	w := &storedWorld{Issuer: issuertest.Resume(t, cfg, db, h.Now), held: h}
	w.browser = w.Browser()
	w.browser.Authenticator = h.Authenticator
	w.browser.Jar.SetCookies(cookieURL(), h.Cookies)
	w.app = issuertest.Client{Issuer: w.Issuer, ID: "app", Secret: issuertest.AppSecret, Key: keyNamed(t, "app")}
	host := issuertest.Host{Client: w.app, Bootstrap: h.Bootstrap, ID: h.HostID, Key: keyNamed(t, "host")}
	w.agent = issuertest.Agent{Host: host, SessionID: h.SessionID, Key: keyNamed(t, "session")}

	shop := gate.Config{
		Issuers:   []gate.Issuer{{URL: issuerURL, Keys: w.Server().Keys(), Source: w.Server().Introspection()}},
		Audiences: []string{"shop"}, Replay: w.Storage.Replay, Now: w.Issuer.Now,
		Ledger: spending.New(func(context.Context) (*database.DB, error) { return db, nil }),
	}
	must(t, json.Unmarshal([]byte(`[{"method":"POST","path":"/orders","details":[`+boundPurchase+`]}]`), &shop.Rules))
	var err error
	w.shop, err = gate.New(shop)
	must(t, err)
	t.Cleanup(w.shop.Close)
	return w
}

func cookieURL() *url.URL { return &url.URL{Scheme: "http", Host: "localhost", Path: "/"} }

func (w *storedWorld) exchange(token, audience string, pairs ...string) string {
	w.T.Helper()
	return w.app.Exchange(token, append(pairs, "audience", audience)...).Tokens().AccessToken
}

// silently returns a token for the shop that nobody was asked about.
func (w *storedWorld) silently(price string) string {
	w.T.Helper()
	return w.exchange(w.agent.Poll(w.agent.Buy(price)).Tokens().AccessToken, "shop")
}

func (w *storedWorld) order(token string) *issuertest.Response {
	w.T.Helper()
	r := httptest.NewRequest(http.MethodPost, "https://shop.test/orders", strings.NewReader(order("1")))
	proof, err := dpop.Sign(w.app.Key, dpop.ProofClaims{Method: r.Method, URL: r.URL, AccessToken: token, Now: w.Issuer.Now()})
	must(w.T, err)
	r.Header = http.Header{"Authorization": {"DPoP " + token}, "Dpop": {proof}, "Content-Type": {"application/json"}}
	answer := httptest.NewRecorder()
	must(w.T, w.shop.Serve(answer, r, gate.Arrival{Method: r.Method, URL: r.URL}, func(http.ResponseWriter, *http.Request, *gate.Identity) error { return nil }))
	return &issuertest.Response{T: w.T, Status: answer.Code, Header: answer.Header(), Body: answer.Body.Bytes()}
}

var unlockAttribute = regexp.MustCompile(`data-unlock="([^"]+)"`)

// unlock has the user open their vault for the app, which must get their name.
func (w *storedWorld) unlock(b *issuertest.Browser) tokens.Response {
	w.T.Helper()
	asked := w.app.Push("scope", "openid proof:age proof:sybil identity.name")
	page := b.Open(asked.URL).Expect(http.StatusOK)
	form := page.Form(approveButton)
	form.Passkey = html.UnescapeString(unlockAttribute.FindStringSubmatch(page.HTML)[1])
	login := asked.Redeem(form.Answer(b.Authenticator).Submit().Code()).Tokens()
	if info := string(w.app.Userinfo(login.AccessToken).Want(http.StatusOK).Body); !strings.Contains(info, "Zephyrine") || !strings.Contains(info, `"age_verification":true`) {
		w.T.Errorf("userinfo gave %s", info)
	}
	return login
}

// names are the pairwise values of a login.
func (w *storedWorld) names(login tokens.Response) (subject, sid, nullifier string) {
	var id struct {
		Subject string `json:"sub"`
		SID     string `json:"sid"`
	}
	must(w.T, json.Unmarshal(w.Payload(login.IDToken), &id))
	return id.Subject, id.SID, w.Claims(login.AccessToken).SybilNullifier
}

func (w *storedWorld) keys() string {
	return string(w.Get(w.Metadata.JWKSURI).Want(http.StatusOK).Body)
}

func (w *storedWorld) stockToken(pairs ...string) *issuertest.Response {
	return issuertest.Client{Issuer: w.Issuer, ID: w.StockClient}.Post(issuerURL+"/standard/token", issuertest.Form(pairs...))
}

func (w *storedWorld) refreshStock() *issuertest.Response {
	return w.stockToken("grant_type", policy.GrantRefreshToken, "refresh_token", w.StockRefreshToken)
}

// wantAccounts checks what outlasts even a restore that ends all tokens.
func (w *storedWorld) wantAccounts() {
	w.T.Helper()
	if got := w.keys(); got != w.Keys {
		w.T.Errorf("the keys are %s, and were %s", got, w.Keys)
	}
	w.Browser().Open("/signin").SignIn(user).Expect(http.StatusOK, "Signed in as")
	b := w.Browser()
	b.Authenticator = w.Authenticator
	b.Open("/signin").Submit("Use a passkey").Expect(http.StatusOK, "Signed in as")
	b.Open(w.app.Push("prompt", "none").URL).Code() // which takes a stored consent
	if subject, _, nullifier := w.names(w.unlock(b)); subject != w.Subject || nullifier != w.Nullifier || nullifier == "" {
		w.T.Errorf("the user is %s and %s, and was %s and %s", subject, nullifier, w.Subject, w.Nullifier)
	}
	w.Client(w.Registered, "").Push()

	w.agent.Host.Bootstrap = w.exchange(w.app.Login(b).AccessToken, issuerURL, "scope", strings.Join(policy.BootstrapScopes, " "))
	w.agent = w.agent.Host.NewAgent("[]")
	// The standing grant allows 200 USD a day, of which 120 are used.
	w.agent.Poll(w.agent.Buy("81")).Refused(http.StatusBadRequest, "authorization_pending", "")
	token := w.silently("80")
	w.order(token).Want(http.StatusOK)
	if key, err := w.Server().Connections().Credential(w.T.Context(), asking.Caller{Token: token, Issuer: issuerURL}, "notes"); key != w.APIKey {
		w.T.Errorf("the connected key is %q, with %v", key, err)
	}
}

// wantEverything checks that nobody could tell that anything had happened.
func (w *storedWorld) wantEverything() {
	w.T.Helper()
	w.order(w.Spent).Refused(http.StatusForbidden, "approval_spent", "")
	w.order(w.Revoked).Refused(http.StatusUnauthorized, "invalid_token", "revoked")
	w.order(w.Unspent).Want(http.StatusOK)
	w.app.Token("refresh_token", "refresh_token", w.RefreshToken).Tokens()
	if w.StockClient != "" {
		w.refreshStock().Tokens()
	}
	if _, sid, _ := w.names(w.app.Login(w.browser)); sid != w.SID || sid == "" {
		w.T.Errorf("the sign-in is %s, and was %s", sid, w.SID)
	}
	w.browser.Open("/approve/" + w.Pending).Submit(approveButton)
	w.agent.Poll(w.Pending).Tokens()
	w.silently("1")
	w.Browser().Open(w.Invitation).Submit("Continue without a passkey").Expect(http.StatusOK, "Signed in as")
	w.wantAccounts()
}
