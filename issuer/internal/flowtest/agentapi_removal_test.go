package flowtest

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func registerAnother(h issuertest.Host) *issuertest.Response {
	return h.Post("/agent/host/register", fmt.Sprintf(`{"publicKey":%s}`, issuertest.NewKey(h.Client.Issuer.T).Public().JWK()))
}

func TestARemovedHostCannotReturnUnderANewKey(t *testing.T) {
	t.Parallel()
	i := issuertest.Start(t, issuertest.ShopConfig())
	alice := i.SignIn("alice")
	logIn := func() issuertest.Host { return i.Client("assistant", "").LoginAgent(alice).Host }
	byPerson, byOperator, byItself := logIn(), logIn(), logIn()
	laterLogin := logIn()
	laterLogin.ID, laterLogin.Key = byOperator.ID, byOperator.Key
	laterLogin.NewAgent("[]")

	csrf := alice.Open("/logout").Form("decision=approve").Get("csrf")
	alice.Post("/dashboard/remove", issuertest.Form("csrf", csrf, "id", byPerson.ID)).Expect(http.StatusOK, "is removed")
	i.Admin(http.MethodDelete, "/hosts/"+byOperator.ID, "").Want(http.StatusOK)
	for _, h := range []issuertest.Host{byPerson, byOperator, laterLogin} {
		registerAnother(h).Refused(http.StatusUnauthorized, "invalid_token", "revoked")
	}

	byItself.Post("/agent/revoke", fmt.Sprintf(`{"hostId":%q}`, byItself.ID)).Want(http.StatusOK)
	registerAnother(byItself).Want(http.StatusOK)
}

func TestASlowRegistrationDoesNotOutliveItsToken(t *testing.T) {
	t.Parallel()
	i := issuertest.Start(t, issuertest.ShopConfig())
	h := i.Client("assistant", "").HostFor("alice")
	register := func(meanwhile func()) *issuertest.Response {
		r := i.NewRequest(http.MethodPost, i.URL+"/agent/host/register", "application/json", fmt.Sprintf(`{"publicKey":%s}`, issuertest.NewKey(t).Public().JWK()))
		issuertest.HoldBody(r, meanwhile)
		return h.Client.Call(r, h.Bootstrap)
	}
	register(func() {}).Want(http.StatusOK)
	register(func() { i.Admin(http.MethodDelete, "/hosts/"+h.ID, "").Want(http.StatusOK) }).Refused(http.StatusUnauthorized, "invalid_token", "revoked")
}

func TestAClientThatLeavesTheConfigIsSuspended(t *testing.T) {
	t.Parallel()
	i := issuertest.Start(t, issuertest.ShopConfig())
	h := i.Client("assistant", "").HostFor("alice")
	with, without := i.Config, i.Config
	without.Clients = slices.DeleteFunc(slices.Clone(with.Clients), func(c issuer.Client) bool { return c.ID == "assistant" })
	for _, step := range []struct {
		config issuer.Config
		status int
	}{{without, http.StatusUnauthorized}, {with, http.StatusOK}} {
		must(t, i.Reload(step.config))
		registerAnother(h).Want(step.status)
	}
}

func TestNewHostsAreLimited(t *testing.T) {
	t.Parallel()
	i := issuertest.Start(t, issuertest.ShopConfig())
	client := i.Client("assistant", "")
	first := client.HostFor("alice")
	for range 99 {
		registerAnother(first).Want(http.StatusOK)
	}
	registerAnother(first).Refused(http.StatusTooManyRequests, "too_many_requests", "100 new hosts")
	first.Post("/agent/host/register", fmt.Sprintf(`{"publicKey":%s}`, first.Key.Public().JWK())).Want(http.StatusOK)
	client.HostFor("bob")
	i.Advance(24 * time.Hour)
	client.HostFor("alice")
}

func TestARemovedClientLosesItsHosts(t *testing.T) {
	t.Parallel()
	cfg := issuertest.ShopConfig()
	cfg.Registration = &issuer.Registration{Open: true, Agent: true, IDTokenAlgorithms: []string{"EdDSA"}}
	i := issuertest.Start(t, cfg)
	var registered struct {
		ID string `json:"client_id"`
	}
	i.Do(i.NewRequest(http.MethodPost, i.Metadata.RegistrationEndpoint, "application/json",
		`{"redirect_uris":["`+issuertest.RedirectURI+`"],"token_endpoint_auth_method":"none"}`)).Want(http.StatusCreated).Decode(&registered)
	i.Client(registered.ID, "").HostFor("alice")
	other := i.Client("assistant", "").HostFor("alice")
	i.Admin(http.MethodDelete, "/clients/"+registered.ID, "").Want(http.StatusNoContent)
	if got := hostsOfAlice(i); len(got) != 1 || got[0].ID != other.ID {
		t.Errorf("the hosts are %v, want only %s", got, other.ID)
	}
}

func TestARunningIssuerRetiresUnusedHosts(t *testing.T) {
	t.Parallel()
	i := issuertest.Start(t, issuertest.ShopConfig())
	i.Client("assistant", "").HostFor("alice")
	i.Advance(401 * 24 * time.Hour)
	must(t, i.DB.Sweep(t.Context(), i.Now()))
	i.Restart()
	for deadline := time.Now().Add(time.Minute); len(hostsOfAlice(i)) > 0; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the host is still there")
		}
	}
}

type listedHost struct {
	ID string `json:"hostId"`
}

func hostsOfAlice(i *issuertest.Issuer) (hosts []listedHost) {
	i.Admin(http.MethodGet, "/users/alice/hosts", "").Want(http.StatusOK).Decode(&hosts)
	return hosts
}
