package gatetest

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

func TestAMissingConnectionComesBeforeAnythingIsAskedOrSpent(t *testing.T) {
	n := startNode(t, byKey)
	alice := n.person("alice")
	wantConnect(alice.send(http.MethodPost, "/merge", "{}"))
	wantConnect(alice.send(http.MethodPost, "/orders", "", "X-Item", "Widget"))
	alice.send(http.MethodGet, "/admin", "").Refused(http.StatusForbidden, "no_matching_rule", "")
	if n.Rows("backchannel_requests") != 0 {
		t.Error("somebody was asked")
	}
	alice.paste("SECRET-1")
	alice.send(http.MethodPost, "/orders", "", "X-Item", "Widget").Refused(http.StatusForbidden, "insufficient_authorization_details", "")
	var pending struct {
		URL string `json:"approval_url"`
	}
	alice.send(http.MethodPost, "/merge", "{}").Want(http.StatusForbidden).Decode(&pending)
	alice.browser.Open(pending.URL).Submit("decision=approve")
	alice.remove()
	wantConnect(alice.send(http.MethodPost, "/merge", "{}"))
	alice.paste("SECRET-2")
	if got := alice.send(http.MethodPost, "/merge", "{}").Want(http.StatusOK).Body; string(got) != "Bearer SECRET-2" {
		t.Errorf("the API got %s", got)
	}
}

func TestOnlyHarmlessHeadersGoInAndNoCookieOrEchoComesOut(t *testing.T) {
	n := startNode(t, byKey)
	alice := n.person("alice")
	alice.paste("SECRET-1")
	if got := alice.send(http.MethodGet, "/health", "").Want(http.StatusOK).Body; len(got) > 0 {
		t.Errorf("a public route got %s", got)
	}
	alice.send(http.MethodTrace, "/issues", "").Refused(http.StatusForbidden, "method_not_allowed", "repeat the person's credential")
	n.api = func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "session=SECRET")
		w.Header().Set("Link", "</issues?page=2&token=SECRET-1>")
		fmt.Fprint(w, r.Header["Sudo"], r.Header["Cookie"], r.Header["Accept"])
		w.Header().Set(http.TrailerPrefix+"Set-Cookie", "session=SECRET")
		w.Header().Set(http.TrailerPrefix+"X-Seen", r.Header.Get("Authorization"))
	}
	r := alice.send(http.MethodGet, "/issues", "", "Sudo", "root", "Cookie", "a=b", "Accept", "text/plain")
	if string(r.Body) != "[] [] [text/plain]" || strings.Contains(fmt.Sprint(r.Header), "SECRET") {
		t.Errorf("got %v %s", r.Header, r.Body)
	}
}

func TestARemovalEndsAnOpenStream(t *testing.T) {
	n := startNode(t, byKey)
	alice := n.person("alice")
	alice.paste("SECRET-1")
	n.api = func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		w.WriteHeader(http.StatusOK)
		time.Sleep(50 * time.Millisecond)
		if r.Context().Err() != nil {
			t.Error("it ended too early")
		}
		alice.remove()
		<-r.Context().Done()
	}
	alice.get().Want(http.StatusOK)
}

func TestNothingIsReadWhileNothingHasChanged(t *testing.T) {
	n := startNode(t, byKey)
	alice := n.person("alice")
	alice.paste("SECRET-1")
	// PostgreSQL's epoch is unsure for a moment when the machine stalls, and the row is read then.
	for attempt := 0; ; attempt++ {
		alice.sends("SECRET-1")
		n.Exec(`DELETE FROM connections`) // unannounced, so only a read would notice
		if alice.get().Status == http.StatusOK {
			break
		} else if attempt == 3 {
			t.Fatal("every request reads the database")
		}
		alice.paste("SECRET-1")
	}
	n.Advance(10 * time.Second)
	alice.mustConnect()
}

func TestInMCPTheLinkComesInItsOwnForms(t *testing.T) {
	n := startNode(t, byKey)
	alice := n.person("alice")
	want := func(capabilities string, fragments ...string) {
		t.Helper()
		body := string(alice.send(http.MethodPost, "/mcp", `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"list","_meta":{
			"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":`+capabilities+`}}}`,
			"Mcp-Protocol-Version", "2026-07-28", "Mcp-Method", "tools/call", "Mcp-Name", "list").Want(http.StatusOK).Body)
		for _, fragment := range append(fragments, `"connect_url":"http://localhost/connect/api"`) {
			if !strings.Contains(body, fragment) {
				t.Errorf("no %s in %s", fragment, body)
			}
		}
	}
	const opensLinks = `{"elicitation":{"url":{}}}`
	want(`{}`, `"isError":true`, "connect their account: http://localhost/connect/api")
	want(opensLinks, `"input_required"`, `"url":"http://localhost/connect/api"`)
	greeting := alice.send(http.MethodPost, "/mcp", `{"jsonrpc":"2.0","id":1,"method":"initialize","params":{}}`).Want(http.StatusOK).Body
	if !strings.Contains(string(greeting), "-31403") {
		t.Errorf("got %s", greeting)
	}
	alice.paste("SECRET-wrong")
	n.api = func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) }
	want(opensLinks, `"isError":true`, "the API refused")
}

func TestACallerIsTiedToAPersonOrRefused(t *testing.T) {
	n, key := startNode(t, byKey), issuertest.NewKey(t)
	keys := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, `{"keys":[%s]}`, key.Public().JWK()) }))
	defer keys.Close()
	outside := func(subject string) person {
		token, err := key.Sign(jose.Header{Type: "at+jwt"}, map[string]any{"iss": keys.URL, "sub": subject, "aud": "shop", "client_id": "cli", "exp": n.Now().Unix() + 600})
		must(t, err)
		return person{n: n, token: token}
	}
	n.outside = gate.Issuer{URL: keys.URL, JWKSURI: keys.URL}
	n.reload(func(cfg *issuer.Config) {
		cfg.Upstream = &issuer.Upstream{URL: keys.URL, ClientID: "pact", ClientSecret: "s"}
	})
	outside("b1").get().Refused(http.StatusForbidden, "person_required", "neither the embedded one nor its upstream")
	n.outside.Connections = n.Server().Connections()
	n.startGate()

	machine := n.Client("machine", issuertest.AppSecret)
	own := machine.Token(policy.GrantClientCredentials, "scope", "orders:read", "resource", "https://shop.test").Tokens().AccessToken
	for _, nobody := range []person{{n: n, app: machine, token: own}, outside("cli")} {
		nobody.get().Refused(http.StatusForbidden, "person_required", "a client's own")
	}
	n.person("bob").paste("SECRET-bob")
	outside("b1").mustConnect()
	n.Exec(`UPDATE users SET provider = $1, subject = 'b1' WHERE name = 'bob'`, keys.URL)
	bob := outside("b1")
	bob.sends("SECRET-bob")
	outside("b2").mustConnect()

	connections := n.Server().Connections() // with what it has kept
	n.reload(func(cfg *issuer.Config) { cfg.Users = issuertest.Users("alice") })
	_, err := connections.Credential(t.Context(), asking.Caller{Token: bob.token, Issuer: keys.URL, Subject: "b1"}, "api")
	if err == nil || refusal.From(err).Code != "person_required" {
		t.Errorf("for a disabled user: %v", err)
	}
}

func TestAStockClientActsWithItsPersonsKey(t *testing.T) {
	n := startNode(t, byKey)
	n.reload(func(cfg *issuer.Config) {
		cfg.StandardClients, cfg.Clients[0].Standard = &issuer.StandardClients{}, true
	})
	n.outside = gate.Issuer{URL: n.URL + "/standard", Keys: n.Server().Keys(), Source: n.Server().StandardIntrospection(), Connections: n.Server().Connections()}
	n.startGate()
	alice, c, verifier := person{n: n, browser: n.SignIn("alice")}, issuertest.Client{Issuer: n.Issuer, ID: "assistant"}, secret.Random()
	query := c.PushForm(verifier, "client_id", c.ID, "resource", "", "scope", "orders:read")
	consent := alice.browser.Open("/standard/authorize?"+query.Encode()).Expect(http.StatusOK, "an account that you connect here: api")
	code := consent.Submit("decision=approve").Code()
	alice.token = c.Post(n.URL+"/standard/token", issuertest.Form("grant_type", "authorization_code", "code", code, "code_verifier", verifier)).Tokens().AccessToken
	alice.mustConnect()
	alice.paste("SECRET-1")
	alice.sends("SECRET-1")
}

// waiting is an issuer at which something happens while a request is held.
type waiting struct {
	asking.Approver
	meanwhile func()
}

func (w waiting) Await(context.Context, string) bool {
	w.meanwhile()
	return true
}

func TestARemovalHoldsForARequestThatIsHeld(t *testing.T) {
	n := startNode(t, byKey)
	alice := n.person("alice")
	alice.paste("SECRET-1")
	var pending struct {
		URL string `json:"approval_url"`
	}
	alice.send(http.MethodPost, "/merge", "{}").Want(http.StatusForbidden).Decode(&pending)
	n.hold, n.whileHeld = time.Minute, func() {
		alice.remove()
		alice.browser.Open(pending.URL).Submit("decision=approve")
	}
	n.startGate()
	wantConnect(alice.send(http.MethodPost, "/merge", "{}"))
	alice.paste("SECRET-2")
	alice.send(http.MethodPost, "/merge", "{}").Want(http.StatusOK)
}
