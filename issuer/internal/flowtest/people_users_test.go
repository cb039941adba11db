package flowtest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

func startUsers(t *testing.T) *issuertest.Issuer {
	var cfg issuer.Config
	cfg.Users = issuertest.Users("alice", "bob")
	cfg.Clients = []issuer.Client{{ID: "app", Secret: "app-secret"}}
	return issuertest.Start(t, cfg)
}

func reloadUsers(i *issuertest.Issuer, users ...issuer.User) {
	i.T.Helper()
	i.Reconfigure(func(cfg *issuer.Config) { cfg.Users = users })
}

func TestUsersKeepTheirIDsAndLoseAccessWithTheConfig(t *testing.T) {
	i := startUsers(t)
	alice, bob, ids := i.SignIn("alice"), i.SignIn("bob"), i.UserID("alice")+i.UserID("bob")
	invitation := i.Invite("bob")
	token := func(name string) string {
		return i.Client("app", "app-secret").Mint(tokens.Grant{Person: &tokens.Person{UserID: i.UserID(name)}}).AccessToken
	}
	alices, bobs := token("alice"), token("bob")

	reloadUsers(i, issuertest.Users("alice")...)
	alice.Open("/account").Expect(http.StatusOK, "Signed in as alice")
	bob.Open("/account").SignIn("bob").Expect(http.StatusForbidden, "do not match")
	i.Admin(http.MethodPost, "/users/bob/invitation", "").Refused(http.StatusConflict, "conflict", "has left the config")

	reloadUsers(i, issuertest.Users("bob", "alice")...)
	if i.UserID("alice")+i.UserID("bob") != ids {
		t.Error("an ID changed")
	}
	// What bob had before does not come back with him.
	if !i.Active(alices) || i.Active(bobs) {
		t.Error("only alice's token should be active")
	}
	bob.Open(invitation).Expect(http.StatusNotFound, "ask for a new one")
	bob.Open("/account").SignIn("bob").Expect(http.StatusOK, "Signed in as bob")

	reloadUsers(i, issuer.User{Name: "alice"})
	alice.Open("/account").SignIn("alice").Expect(http.StatusForbidden, "do not match")
}

func TestTheOperatorManagesUsers(t *testing.T) {
	i := startUsers(t)
	const first, second = `{"name":"Zoë","password":"` + issuertest.Password + `"}`, `{"password":"another password"}`
	i.Admin(http.MethodPost, "/users", first).Want(http.StatusCreated)
	b, id := i.SignIn("ZOE\u0308").Enrol("zoë"), i.UserID("Zoë")

	list := string(i.Admin(http.MethodGet, "/users", "").Want(http.StatusOK).Body)
	if !strings.Contains(list, `{"name":"Zoë","source":"command","enabled":true,"password":true,"passkeys":1,`) || strings.Contains(list, id) || strings.Contains(list, "$") {
		t.Error(list)
	}

	i.Admin(http.MethodPut, "/users/zoë/password", second).Want(http.StatusNoContent)
	b.Open("/account").SignIn("zoë").Expect(http.StatusForbidden, "do not match").
		Submit("Sign in", "password", "another password").Expect(http.StatusOK, "Signed in as Zoë")

	i.Admin(http.MethodDelete, "/users/zoë", "").Want(http.StatusNoContent)
	if left := i.Rows("passkeys") + i.Rows("login_sessions"); left != 0 {
		t.Errorf("%d rows are left", left)
	}
	i.Admin(http.MethodPost, "/users", first).Want(http.StatusCreated)
	if i.UserID("Zoë") == id {
		t.Error("a new user took over the erased one's ID")
	}
	b.Open("/account").Submit("Use a passkey").Expect(http.StatusForbidden, "not one that can be used here")

	id = i.UserID("Zoë")
	reloadUsers(i, issuertest.Users("zoë")...)
	if i.UserID("zoë") != id {
		t.Error("moving into the config changed the ID")
	}
}

func TestTheOperatorsMistakesChangeNothing(t *testing.T) {
	i := startUsers(t)
	before := string(i.Admin(http.MethodGet, "/users", "").Body)
	const password = `{"password":"long enough"}`
	for _, c := range []struct {
		method, path, body string
		status             int
		code, reason       string
	}{
		{"POST", "/users", `{"name":"ALICE"}`, 409, "conflict", "belongs to another account"},
		{"POST", "/users", `{"name":"idp.test:1"}`, 400, "invalid_request", "expected a name"},
		{"POST", "/users", `{}`, 400, "invalid_request", "expected a name"},
		{"POST", "/users", `{"name":"carol","password":"1234567"}`, 400, "invalid_request", "8 characters"},
		{"POST", "/users/a%20b/invitation", "", 400, "invalid_request", "expected a name"},
		{"PUT", "/users/alice/password", password, 409, "conflict", "change password_hash there"},
		{"PUT", "/users/carol/password", password, 404, "unknown_user", "no such user"},
		{"DELETE", "/users/alice", "", 409, "conflict", "is in the config"},
		{"DELETE", "/users/carol", "", 404, "unknown_user", "no such user"},
	} {
		i.Admin(c.method, c.path, c.body).Refused(c.status, c.code, c.reason)
	}
	cfg := i.Config
	cfg.Users = []issuer.User{{Name: "carol", PasswordHash: "{env.NOT_EXPANDED}"}}
	if err := i.Reload(cfg); err == nil || !strings.Contains(err.Error(), "user carol: password_hash: expected") {
		t.Errorf("reload: %v", err)
	}
	if after := string(i.Admin(http.MethodGet, "/users", "").Body); after != before {
		t.Errorf("%s\nbecame\n%s", before, after)
	}
}
