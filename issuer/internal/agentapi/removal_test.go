package agentapi_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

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
