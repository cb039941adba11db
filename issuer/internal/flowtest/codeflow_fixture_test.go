package flowtest

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

const (
	shopURI       = "https://shop.test"
	orderedWidget = `{"type":"order","item":"Widget","amount":{"value":"29.99","currency":"USD"}}`
	orderedGadget = `{"type":"order","item":"Gadget","amount":{"value":"5.00","currency":"USD"}}`
	basicACR      = "urn:assurance:basic"
)

// codeFixture has the confidential client "app", the public one "native", and alice signed in.
type codeFixture struct {
	*issuertest.Issuer
	app   issuertest.Client
	alice *issuertest.Browser
}

func startCodeFlow(t *testing.T, changes ...func(*issuer.Config)) codeFixture {
	t.Helper()
	t.Parallel()
	app := issuer.Client{ID: "app", Secret: "secret"}
	app.Scopes = []string{"openid", "orders:read", "orders:write", "order", "purchase", "proof:identity", "proof:age", "proof:sybil", "proof:typo", "identity.name"}
	app.GrantTypes = []string{"authorization_code", "refresh_token"}
	app.RedirectURIs = []string{issuertest.RedirectURI, "https://app.test/cb?tenant=a%20b", "http://localhost/cb", "http://[::1]:1/cb"}
	app.IDTokenAlgorithm = "EdDSA"
	native := app
	native.ID, native.Secret = "native", ""
	cfg := issuer.Config{
		Clients: []issuer.Client{app, native},
		Resources: []issuer.Resource{
			{ID: "shop", URI: shopURI, Scopes: []string{"orders:read", "orders:write", "order", "purchase", "refunds"}},
			{ID: "bank", URI: "https://bank.test", Scopes: []string{"orders:read"}},
		},
	}
	cfg.Users = issuertest.Users("alice", "bob")
	cfg.Capabilities = []issuer.Capability{{Name: "order", Description: "Place an order"}}
	for _, change := range changes {
		change(&cfg)
	}
	i := issuertest.Start(t, cfg)
	f := codeFixture{i, i.Client("app", "secret"), i.SignIn("alice")}
	i.Advance(time.Second) // so that the sign-in came before any request
	return f
}

// change reloads the issuer with another policy for the client "app".
func (f codeFixture) change(edit func(*issuer.Client)) {
	f.T.Helper()
	f.Reconfigure(func(cfg *issuer.Config) { edit(&cfg.Clients[0]) })
}

func (f codeFixture) setDocumentChecked(passed bool) {
	f.T.Helper()
	f.Report("alice", fmt.Sprintf(`{"checks":{"document":%t}}`, passed)).Want(http.StatusOK)
}

func (f codeFixture) refresh(token string, pairs ...string) *issuertest.Response {
	f.T.Helper()
	return f.app.Token("refresh_token", append([]string{"refresh_token", token}, pairs...)...)
}

// wantError checks that the browser was sent to the client with that error.
func (f codeFixture) wantError(page *issuertest.Page, code string) {
	f.T.Helper()
	if page.Location == nil {
		f.T.Fatalf("got %d %q, want a redirect with %s", page.Status, page.Text(), code)
	}
	if q := page.Location.Query(); q.Get("error") != code || q.Get("iss") != f.URL || q.Get("state") != "xyz" || q.Has("code") {
		f.T.Errorf("got %v, want the error %s with iss and state", q, code)
	}
}

func wantScope(t *testing.T, got tokens.Response, want string) {
	t.Helper()
	if got.Scope.String() != want {
		t.Errorf("got scope %q, want %q", got.Scope, want)
	}
}
