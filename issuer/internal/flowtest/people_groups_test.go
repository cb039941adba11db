package flowtest

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
)

const week = 7 * 24 * time.Hour

func wantGroups(i *issuertest.Issuer, name string, want ...string) {
	t := i.T
	t.Helper()
	users := people.NewUsers(people.UsersConfig{DB: i.DB, Issuer: i.URL, GroupsLifetime: week, Now: i.Now})
	id := i.UserID(name)
	if got, err := users.GroupsOf(t.Context(), i.DB, id); err != nil || !slices.Equal(got, want) {
		t.Errorf("%s is in %q, %v; want %q", name, got, err, want)
	}
	if in, err := users.InGroups(t.Context(), i.DB, id, append(want, "staff")...); err != nil || in != (len(want) > 0) {
		t.Errorf("%s is in one of them: %t, %v", name, in, err)
	}
}

func TestGroupsOfTheConfigAndOfCommands(t *testing.T) {
	i := issuertest.Start(t, issuer.Config{Users: issuertest.Users("alice", "bob"), Groups: []issuer.Group{{Name: "staff", Users: []string{"Alice", "carol"}}}})
	i.Invite("carol")
	wantGroups(i, "alice", "staff")
	wantGroups(i, "carol", "staff")
	wantGroups(i, "bob")

	i.Admin(http.MethodPut, "/users/bob/groups?group=/eu/sales", "").Want(http.StatusNoContent)
	i.Admin(http.MethodPut, "/users/bob/groups?group=a%0Ab", "").Refused(http.StatusBadRequest, "invalid_request", "one line")
	i.Admin(http.MethodPut, "/users/dave/groups?group=staff", "").Want(http.StatusNotFound)
	i.Admin(http.MethodDelete, "/users/alice/groups?group=staff", "").Refused(http.StatusConflict, "conflict", "the config")
	i.Admin(http.MethodDelete, "/users/bob/groups?group=staff", "").Want(http.StatusNotFound)
	i.Reconfigure(func(c *issuer.Config) { c.Groups = []issuer.Group{{Name: "staff", Users: []string{"alice"}}} })
	wantGroups(i, "carol")
	wantGroups(i, "bob", "/eu/sales")
	i.Reconfigure(func(c *issuer.Config) { c.Users = c.Users[1:] })
	wantGroups(i, "alice")
	if got := string(i.Admin(http.MethodGet, "/groups", "").Body); got != `[{"group":"/eu/sales","user":"bob","source":"command"}]` {
		t.Errorf("listed %s", got)
	}
	i.Admin(http.MethodDelete, "/users/bob/groups?group=/eu/sales", "").Want(http.StatusNoContent)
	wantGroups(i, "bob")
}

func withUserinfo(body string) func(*providerAnswer) {
	return func(a *providerAnswer) { a.userinfo = body }
}

func TestGroupsAsProvidersSendThem(t *testing.T) {
	const id = "0760b6cf-170e-4a14-91b3-4b78e0739963"
	p, staff := startUpstream(t, ""), withUserinfo(`{"sub":"7","groups":["staff"]}`)
	overage := func(a *providerAnswer) {
		a.claims["_claim_names"] = map[string]string{"groups": "src1"}
		a.claims["_claim_sources"] = map[string]map[string]string{"src1": {"endpoint": p.url + "/getMemberObjects"}}
	}
	for name, c := range map[string]struct {
		claim  string
		sent   func(*providerAnswer)
		want   []string
		unread string
	}{
		"Keycloak's paths":   {"groups", withClaim("groups", []string{"/eu/staff", "/us", "/us", "a\x00"}), []string{"/eu/staff", "/us"}, ""},
		"Keycloak's roles":   {"realm_access.roles", withClaim("realm_access", map[string][]string{"roles": {"audit"}}), []string{"audit"}, ""},
		"Entra's IDs":        {"groups", withClaim("groups", []string{id}), []string{id}, ""},
		"Okta's userinfo":    {"groups", withUserinfo(`{"sub":"7","groups":["Sales EU"]}`), []string{"Sales EU"}, ""},
		"Google's domain":    {"hd", withClaim("hd", "acme.test"), []string{"acme.test"}, ""},
		"a URL for a name":   {"https://acme.test/groups", withClaim("https://acme.test/groups", []string{"a"}), []string{"a"}, ""},
		"none":               {"groups", withUserinfo(`{"sub":"7"}`), nil, ""},
		"an empty list":      {"groups", withClaim("groups", []string{}), nil, ""},
		"Entra's overage":    {"groups", overage, nil, "too many"},
		"Entra's hasgroups":  {"groups", withClaim("hasgroups", true), nil, "too many"},
		"a failing userinfo": {"groups", withUserinfo(""), nil, "no usable answer"},
		"another's userinfo": {"groups", withUserinfo(`{"sub":"8","groups":["staff"]}`), nil, "another subject"},
		"objects":            {"groups", withClaim("groups", []any{"staff", map[string]string{"name": "staff"}}), nil, "neither"},
		"a flood":            {"groups", withClaim("groups", slices.Repeat([]string{"staff"}, 1001)), nil, "more than 1000"},
	} {
		t.Log(name)
		p.issuer.Reconfigure(func(cfg *issuer.Config) { cfg.Upstream.GroupsClaim = c.claim })
		p.signIn(p.issuer.Browser(), "7", withClaim(c.claim, "staff"))
		wantGroups(p.issuer, "127.0.0.1:7", "staff")
		p.issuer.Logs.TakeAll()
		p.signIn(p.issuer.Browser(), "7", staff, c.sent).Expect(http.StatusOK)
		wantGroups(p.issuer, "127.0.0.1:7", c.want...)
		warnings := p.issuer.Logs.FilterMessageSnippet("could not be read").All()
		if (len(warnings) > 0) != (c.unread != "") || c.unread != "" && !strings.Contains(fmt.Sprint(warnings[0].ContextMap()), c.unread) {
			t.Errorf("warned %v, want %q", warnings, c.unread)
		}
	}
}

func TestAProvidersGroupsLapse(t *testing.T) {
	p := startUpstream(t, "")
	i, name := p.issuer, "127.0.0.1:7"
	i.Reconfigure(func(c *issuer.Config) { c.Upstream.GroupsClaim = "groups" })
	p.signIn(i.Browser(), "7", withClaim("groups", "staff"))
	i.Advance(week - time.Second)
	wantGroups(i, name, "staff")
	i.Advance(time.Second)
	wantGroups(i, name)
	p.signIn(i.Browser(), "7", withClaim("groups", "staff"))
	i.Restart()
	wantGroups(i, name, "staff")
	i.Reconfigure(func(c *issuer.Config) { c.Upstream.GroupsClaim = "roles" })
	wantGroups(i, name)
}

func TestOnlyAllowedGroupsSignIn(t *testing.T) {
	p := startUpstream(t, "")
	i := p.issuer
	i.Reconfigure(func(c *issuer.Config) { c.Upstream.GroupsClaim, c.Upstream.AllowGroups = "groups", []string{"staff"} })
	p.signIn(i.Browser(), "7", withClaim("groups", []string{"Staff", "/staff"})).Expect(http.StatusForbidden, "in no group at Acme ID")
	if i.Rows("users") != 0 {
		t.Error("a stranger got an account")
	}
	b := i.Browser()
	p.signIn(b, "7", withClaim("groups", []string{"staff", "sales"})).Expect(http.StatusOK)

	p.signIn(i.Browser(), "7", withClaim("hasgroups", true)).Expect(http.StatusForbidden, "could not be read")
	wantGroups(i, "127.0.0.1:7")
	b.Open("/account").Expect(http.StatusOK, "Signed in as")
	p.signIn(i.Browser(), "7", withClaim("groups", "sales")).Expect(http.StatusForbidden, "in no group")
	wantGroups(i, "127.0.0.1:7")
	b.Open("/account").Expect(http.StatusOK, "Continue with Acme ID")
}
