package flowtest

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const goodbye = "https://app.test/bye?a=b"

// startLogout serves the clients "app", "other" and "unvisited", and returns their logout endpoints.
func startLogout(t *testing.T) (*issuertest.Issuer, map[string]*issuertest.Receiver) {
	t.Helper()
	t.Parallel()
	endpoints := map[string]*issuertest.Receiver{}
	cfg := issuer.Config{AllowPrivateFetch: true}
	for _, id := range []string{"app", "other", "unvisited"} {
		endpoints[id] = issuertest.NewReceiver(t)
		c := issuer.Client{ID: id, Secret: "secret"}
		c.Scopes, c.RedirectURIs, c.IDTokenAlgorithm, c.LogoutURI = []string{"openid"}, []string{issuertest.RedirectURI}, "ES256", endpoints[id].URL
		cfg.Clients = append(cfg.Clients, c)
	}
	cfg.Clients[0].PostLogoutRedirectURIs = []string{goodbye}
	cfg.Users = issuertest.Users("alice", "bob")
	return issuertest.Start(t, cfg), endpoints
}

func TestSignOutAsksFirst(t *testing.T) {
	i, _ := startLogout(t)
	b := i.SignIn("alice")
	got := i.Client("app", "secret").Login(b)
	params := issuertest.Form("id_token_hint", got.IDToken, "post_logout_redirect_uri", goodbye, "state", "s 1")
	page := b.Open("/logout?"+params.Encode()).Expect(http.StatusOK, "Sign out?", "alice")
	page.Submit("decision=approve", "csrf", "guess").Expect(http.StatusForbidden, "page has expired")
	page.Submit("decision=deny").Expect(http.StatusOK, "still signed in")
	if !i.Active(got.AccessToken) {
		t.Fatal("signed out without the person's approval")
	}

	i.Advance(time.Hour) // an expired hint still counts
	if to := b.Post("/logout", params).Submit("decision=approve").Location; to == nil || to.String() != goodbye+"&state=s+1" {
		t.Errorf("sent to %v", to)
	}
	b.Open("/logout").Expect(http.StatusOK, "Nobody is signed in")
	page.Submit("decision=approve").Expect(http.StatusOK, "Nobody is signed in")
	if to := b.Open("/logout?" + issuertest.Form("client_id", "app", "post_logout_redirect_uri", goodbye).Encode()).Location; to == nil || to.String() != goodbye {
		t.Errorf("with no session, sent to %v", to)
	}
}

func TestNoRedirectUnlessRegistered(t *testing.T) {
	i, _ := startLogout(t)
	for _, c := range [][2]string{{"other", goodbye}, {"", goodbye}, {"nobody", goodbye}, {"app", "https://evil.test/"}, {"app", issuertest.RedirectURI}} {
		b, target := i.SignIn("alice"), "/logout?"+issuertest.Form("client_id", c[0], "post_logout_redirect_uri", c[1]).Encode()
		b.Open(target).Submit("decision=approve", "client_id", c[0], "post_logout_redirect_uri", c[1]).Expect(http.StatusOK, "You are signed out")
		b.Open(target).Expect(http.StatusOK, "Nobody is signed in")
	}
}

func TestBadHintIsRefused(t *testing.T) {
	i, _ := startLogout(t)
	b := i.SignIn("alice")
	got := i.Client("other", "secret").Login(b)
	var page *issuertest.Page
	for hint, reason := range map[string]string{got.IDToken: "another client", got.AccessToken: "not an ID token", got.IDToken + "x": "not an ID token"} {
		params := issuertest.Form("id_token_hint", hint, "client_id", "app", "post_logout_redirect_uri", goodbye)
		page = b.Open("/logout?"+params.Encode()).Expect(http.StatusBadRequest, reason)
	}
	page.Follow("Sign out anyway").Expect(http.StatusOK, "Sign out?")
}

type payload struct {
	Subject   string         `json:"sub"`
	Audience  string         `json:"aud"`
	SessionID string         `json:"sid"`
	ID        string         `json:"jti"`
	Nonce     string         `json:"nonce"`
	ExpiresAt claims.Time    `json:"exp"`
	Events    jsontext.Value `json:"events"`
}

func readPayload(i *issuertest.Issuer, token string) (p payload) {
	i.T.Helper()
	if err := json.Unmarshal(i.Payload(token), &p); err != nil {
		i.T.Fatal(err)
	}
	return p
}

func nextToken(t *testing.T, endpoint *issuertest.Receiver) string {
	t.Helper()
	form, err := url.ParseQuery(string(endpoint.Next().Body))
	if err != nil {
		t.Fatal(err)
	}
	return form.Get("logout_token")
}

func TestBackChannelLogout(t *testing.T) {
	i, endpoints := startLogout(t)
	b := i.SignIn("alice")
	idTokens := map[string]payload{}
	for _, id := range []string{"app", "app", "other"} {
		idTokens[id] = readPayload(i, i.Client(id, "secret").Login(b, "nonce", "n").IDToken)
	}
	i.Client("unvisited", "secret").Login(i.SignIn("alice"))
	if n := i.Rows("login_session_clients"); n != 3 {
		t.Errorf("%d logout tokens are owed, want 3", n)
	}
	b.SignOut()
	for id, want := range idTokens {
		token := nextToken(t, endpoints[id])
		got := readPayload(i, token)
		if got.Subject != want.Subject || got.SessionID != want.SessionID || got.Audience != want.Audience || got.ID == "" || got.Nonce != "" ||
			string(got.Events) != `{"http://schemas.openid.net/event/backchannel-logout":{}}` {
			t.Errorf("%s: got %+v for the ID token %+v", id, got, want)
		}
		b.Open("/logout?id_token_hint="+token).Expect(http.StatusBadRequest, "not an ID token")
	}
	if n := i.Rows("login_session_clients"); n != 1 {
		t.Errorf("%d logout tokens are still owed, want that of the other browser", n)
	}
}

func TestLogoutTokenIsRetriedAfterRestart(t *testing.T) {
	i, endpoints := startLogout(t)
	endpoints["app"].Status.Store(http.StatusServiceUnavailable)
	b := i.SignIn("alice")
	i.Client("app", "secret").Login(b)
	b.Open("/signin?fresh=1").SignIn("bob") // which ends alice's session too
	first := readPayload(i, nextToken(t, endpoints["app"]))
	i.Restart() // waits for the failure to be recorded
	i.Advance(time.Hour)
	i.Restart()
	if second := readPayload(i, nextToken(t, endpoints["app"])); second.SessionID != first.SessionID || !second.ExpiresAt.Time().After(i.Now()) {
		t.Errorf("got %+v after %+v", second, first)
	}
}

func TestASelfRegisteredClientGetsNoOpenRedirector(t *testing.T) {
	i, _ := startLogout(t)
	cfg := i.Config
	cfg.Registration = &issuer.Registration{Open: true, IDTokenAlgorithms: []string{"ES256"}}
	must(t, i.Reload(cfg))
	var registered struct {
		ID string `json:"client_id"`
	}
	metadata := `{"redirect_uris":["` + goodbye + `"],"post_logout_redirect_uris":["` + goodbye + `"]}`
	i.Do(i.NewRequest(http.MethodPost, i.URL+"/register", "application/json", metadata)).Want(http.StatusCreated).Decode(&registered)
	target := "/logout?" + issuertest.Form("client_id", registered.ID, "post_logout_redirect_uri", goodbye, "state", "s").Encode()

	link := i.Browser().Open(target).Expect(http.StatusOK, "Nobody is signed in", "registered itself")
	if want := `href="https://app.test/bye?a=b&amp;state=s">Continue to app.test`; !strings.Contains(link.HTML, want) {
		t.Errorf("got %s, want %s", link.HTML, want)
	}
	asked := i.SignIn("alice").Open(target).Expect(http.StatusOK, "Afterwards you go to app.test")
	if to := asked.Submit("decision=approve").Location; to == nil || to.String() != goodbye+"&state=s" {
		t.Errorf("sent to %v", to)
	}
}

func TestSigningOutWithASignInThatRanOutAsksToSignInFirst(t *testing.T) {
	t.Parallel()
	i := issuertest.Start(t, issuertest.ShopConfig())
	b := i.SignIn("alice")
	stale := b.Open("/logout")
	i.Advance(25 * time.Hour)
	agent := i.Client("assistant", "").LoginAgent(i.SignIn("alice"))

	page := stale.Submit("decision=approve").Expect(http.StatusOK, "nothing has changed", "can still act without asking you")
	if strings.Contains(page.HTML, "You are signed out") {
		t.Errorf("got %s", page.Text())
	}
	agent.Poll(agent.Buy("1")).Tokens()
	page.Follow("Sign in").SignIn("alice").Submit("decision=approve").Expect(http.StatusOK, "You are signed out")
	agent.Poll(agent.Buy("1")).Refused(http.StatusBadRequest, "authorization_pending", "")
}
