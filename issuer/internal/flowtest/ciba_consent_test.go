package flowtest

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestATamperedConsentStopsTheBackchannel(t *testing.T) {
	f := startShop(t)
	f.agent.Poll(f.agent.Buy("1")).Want(http.StatusOK)
	f.Exec(`UPDATE consents SET scopes = 'openid purchase'`)
	for range 2 {
		f.agent.Ask().Refused(http.StatusBadRequest, "unknown_user_id", "signed in to it")
		wantEqual(t, "consents", f.Rows("consents"), 0)
	}
	f.agent.Host.Client.Login(f.alice)
	f.agent.Poll(f.agent.Buy("1")).Want(http.StatusOK)
}

func TestDenyingOnePurchaseDeniesNoOther(t *testing.T) {
	f := startShop(t)
	buy := func(price string) string {
		return f.agent.Ask("audience", "shop", "authorization_details", issuertest.Purchase(price)).AuthReqID()
	}
	f.alice.Open("/approve/" + buy("120")).Submit("decision=deny")
	f.agent.Poll(buy("1")).Want(http.StatusOK)
}

func TestOnlyOfflineAccessOutlastsASignOutAndCanBeWithdrawn(t *testing.T) {
	f := startShop(t)
	app, subject := f.app()
	approved := func(scope string) string {
		id := app.Ask(subject, "scope", scope, "audience", "shop").AuthReqID()
		f.approve(id)
		return app.Poll(id).Tokens().RefreshToken
	}
	refresh := func(token string) *issuertest.Response { return app.Token("refresh_token", "refresh_token", token) }
	plain, offline := approved("openid"), approved("openid orders:read offline_access")
	f.alice.SignOut()
	refresh(plain).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
	offline = refresh(offline).Tokens().RefreshToken

	f.SignIn("alice").Open("/dashboard").Expect(http.StatusOK, "See orders (shop)", "Keep this access after you sign out (shop)").Submit("Withdraw access from App")
	refresh(offline).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
}

func TestAgentTypeIsWhatTheSessionSaid(t *testing.T) {
	f := startShop(t)
	typeOf := func(a issuertest.Agent) string { return f.Claims(a.Poll(a.Buy("1")).Tokens().AccessToken).Agent.Type }
	wantEqual(t, "by default", typeOf(f.agent), "agent")

	typed := issuertest.Agent{Host: f.agent.Host, Key: issuertest.NewKey(t)}
	register := func(kind string) *issuertest.Response {
		return typed.Host.Post("/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,"display":{"type":%q}}`, typed.Host.JWT(), typed.Key.Public().JWK(), kind))
	}
	register(fmt.Sprintf("%02000d", 0)).Refused(http.StatusBadRequest, "invalid_request", "display.type")
	var answer struct {
		ID string `json:"sessionId"`
	}
	register("mcp-agent").Want(http.StatusOK).Decode(&answer)
	typed.SessionID = answer.ID
	wantEqual(t, "as said", typeOf(typed), "mcp-agent")
}
