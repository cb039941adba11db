package flowtest

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const (
	narrow  = "Apply to Buy something for you"
	revoke  = "Revoke Buy something for you"
	restore = "Restore Buy something for you"
)

func (f *shopFixture) dashboard(phrases ...string) *issuertest.Page {
	f.T.Helper()
	return f.alice.Open("/dashboard").Expect(http.StatusOK, phrases...)
}

func (f *shopFixture) wantAbsent(page *issuertest.Page, phrases ...string) {
	f.T.Helper()
	for _, phrase := range phrases {
		if strings.Contains(page.HTML, phrase) {
			f.T.Errorf("%s has %q", page.URL.Path, phrase)
		}
	}
}

// passes buys silently, and returns the token.
func passes(a issuertest.Agent, price string) string {
	a.Host.Client.Issuer.T.Helper()
	return a.Poll(a.Buy(price)).Tokens().AccessToken
}

func waits(a issuertest.Agent, price string) {
	a.Host.Client.Issuer.T.Helper()
	a.Poll(a.Buy(price)).Refused(http.StatusBadRequest, "authorization_pending", "")
}

// named registers another host and session of the agent's client, with names of their choosing.
func named(a issuertest.Agent, host, session, capabilities string) issuertest.Agent {
	t := a.Host.Client.Issuer.T
	t.Helper()
	a.Host = a.Host.Client.NewHost(a.Host.Bootstrap)
	a.Host.Post("/agent/host/register", fmt.Sprintf(`{"name":%q,"publicKey":%s}`, host, a.Host.Key.Public().JWK())).Want(http.StatusOK)
	a.Key = issuertest.NewKey(t)
	var answer struct {
		ID string `json:"sessionId"`
	}
	a.Host.Post("/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,"requestedCapabilities":%s,"display":{"name":%q,"model":%[4]q}}`,
		a.Host.JWT(), a.Key.Public().JWK(), capabilities, session)).Want(http.StatusOK).Decode(&answer)
	a.SessionID = answer.ID
	return a
}
