package flowtest

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

func TestSilentApprovalIsReadyAtTheFirstPoll(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) { cfg.MaxDepth = new(2) })
	id := f.agent.Buy("29.99")
	response := f.agent.Poll(id).Tokens()
	wantEqual(t, "refresh token", response.RefreshToken, "")
	wantEqual(t, "details in the response", len(response.Details), 1)

	c := f.Claims(response.AccessToken)
	wantEqual(t, "aud", c.Audience[0], "assistant")
	wantEqual(t, "sub", c.Subject, f.agent.Subject())
	wantEqual(t, "cnf", c.Confirmation.JKT, f.agent.Host.Client.Key.Public().Thumbprint())
	wantEqual(t, "details in the token", len(c.Details), 0)
	wantEqual(t, "agent.id", c.Agent.ID, c.Actor.Subject)
	wantEqual(t, "model", c.Agent.Model.ID, "model-1")
	wantEqual(t, "task", c.Task.ID+" "+c.Task.Purpose, "task-1 purchase")
	wantEqual(t, "trace", c.Audit.TraceID, id)
	wantEqual(t, "approval", c.Oversight.ApprovalReference, id)
	wantEqual(t, "depth", [3]int{c.Delegation.Depth, *c.Delegation.MaxDepth, len(c.Delegation.Chain)}, [3]int{0, 2, 1})
	wantEqual(t, "constraint", string(c.Capabilities[0].Constraints[0].Value), "50")
	seen := string(f.Payload(response.AccessToken)) + string(f.Payload(response.IDToken))
	for _, private := range []string{f.UserID("alice"), f.agent.SessionID, f.agent.Host.ID, issuertest.BindingMessage, "auth_time"} {
		if strings.Contains(seen, private) {
			t.Errorf("the tokens hold %q: %s", private, seen)
		}
	}

	child := f.agent.Host.Client.Exchange(response.AccessToken, "audience", "shop").Tokens()
	wantEqual(t, "details after exchange", "["+string(f.Claims(child.AccessToken).Details[0])+"]", issuertest.Purchase("29.99"))
	f.agent.Poll(id).Refused(http.StatusBadRequest, "invalid_grant", "redeemed already")
}

func TestAPersonsApprovalCanBeRenewedWhileTheAgentLives(t *testing.T) {
	f := startShop(t)
	id := f.agent.Buy("120")
	f.wantPending(id)
	f.approve(id)
	first := f.agent.Poll(id).Tokens()
	c := f.Claims(first.AccessToken)
	if c.AuthTime == 0 || len(c.Capabilities) != 1 || len(c.Capabilities[0].Constraints) != 0 {
		t.Errorf("got %s, want auth_time and an unconstrained capability", f.Payload(first.AccessToken))
	}
	client := f.agent.Host.Client
	second := client.Token(policy.GrantRefreshToken, "refresh_token", first.RefreshToken).Tokens()
	wantEqual(t, "root_jti", f.Claims(second.AccessToken).Delegation.RootJTI, c.Delegation.RootJTI)
	f.agent.Revoke()
	client.Token(policy.GrantRefreshToken, "refresh_token", second.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
}

func TestWithoutAnAssertionThereIsNoSilenceAndNoDelegation(t *testing.T) {
	f := startShop(t)
	app, subject := f.app()
	keyless := app
	keyless.Key = nil
	id := keyless.Ask(subject, "scope", "openid purchase", "authorization_details", issuertest.Purchase("1"), "resource", "https://shop.test", "binding_message", "").AuthReqID()
	app.Poll(id).Refused(http.StatusBadRequest, "authorization_pending", "")
	f.alice.Open("/approve/"+id).Expect(http.StatusOK, "Not a registered agent", "For use at shop")
	f.approve(id)
	keyless.Poll(id).Refused(http.StatusBadRequest, "invalid_dpop_proof", "bound to a key")
	app.Token(policy.GrantCIBA, "auth_req_id", id, "audience", "app").Refused(http.StatusBadRequest, "invalid_target", "another audience")
	c := f.Claims(app.Poll(id).Tokens().AccessToken)
	if c.Audience[0] != "shop" || c.Actor != nil || c.Agent != nil || c.Delegation != nil || c.Audit != nil || c.Capabilities != nil {
		t.Errorf("got %+v, want a plain token for shop", c)
	}
}

func TestOnlyTheAskerRedeems(t *testing.T) {
	f := startShop(t)
	app, subject := f.app()
	silent, asked := f.agent.Buy("1"), app.Ask(subject).AuthReqID()
	f.approve(asked)
	sameKey := app
	sameKey.Key = f.agent.Host.Client.Key
	for _, refused := range []*issuertest.Response{
		f.Client("assistant", "").Poll(silent), sameKey.Poll(silent), f.Client("app", issuertest.AppSecret).Poll(asked), app.Poll("unknown"),
	} {
		refused.Refused(http.StatusBadRequest, "invalid_grant", "unknown, or belongs to another client or key")
	}
	app.Poll("").Refused(http.StatusBadRequest, "invalid_request", "auth_req_id is missing")
	f.agent.Poll(silent).Tokens()
	app.Poll(asked).Tokens()
}

func TestSlowDownSparesAnHonestClient(t *testing.T) {
	f := startShop(t)
	id := f.agent.Buy("120")
	f.agent.Poll(id).Refused(http.StatusBadRequest, "authorization_pending", "")
	f.agent.Poll(id).Refused(http.StatusBadRequest, "slow_down", "2 seconds")

	f.Advance(1200 * time.Millisecond) // the one before was held up on its way
	f.Client("assistant", "").Poll(id).Refused(http.StatusBadRequest, "invalid_grant", "another client or key")
	f.agent.Poll(id).Refused(http.StatusBadRequest, "authorization_pending", "")
	f.approve(id)
	f.agent.Poll(id).Tokens()
}

func TestDenialAndExpiry(t *testing.T) {
	f := startShop(t)
	denied, unanswered, unredeemed := f.agent.Buy("120"), f.agent.Buy("120"), f.agent.Buy("1")
	brief := f.agent.Ask("requested_expiry", "30").AuthReqID()
	f.alice.Open("/approve/"+denied).Submit("decision=deny").Expect(http.StatusOK, "Denied")
	f.agent.Poll(denied).Refused(http.StatusBadRequest, "access_denied", "denied")

	late := f.alice.Open("/approve/" + brief).Form("decision=approve")
	f.Advance(30 * time.Second)
	late.Submit().Expect(http.StatusConflict, "has expired")
	f.agent.Poll(brief).Refused(http.StatusBadRequest, "expired_token", "expired")
	f.wantPending(unanswered)

	f.Advance(10*time.Minute - 32*time.Second)
	f.agent.Poll(unanswered).Refused(http.StatusBadRequest, "expired_token", "expired")
	f.agent.Poll(unredeemed).Refused(http.StatusBadRequest, "expired_token", "expired")
}

func TestTheAgentSessionMustStillBeLive(t *testing.T) {
	for name, end := range map[string]func(*shopFixture){
		"revoked": func(f *shopFixture) { f.agent.Revoke() },
		"idle":    func(f *shopFixture) { f.Advance(time.Minute) },
	} {
		t.Run(name, func(t *testing.T) {
			f := startShop(t, func(cfg *issuer.Config) { cfg.SessionIdle = issuer.Duration(time.Minute) })
			approved, pending := f.agent.Buy("1"), f.agent.Buy("120")
			form := f.alice.Open("/approve/" + pending).Form("decision=approve")
			end(f)
			form.Submit().Expect(http.StatusConflict, "changed nothing", "cancelled", map[string]string{"revoked": "agent was stopped", "idle": "session ran out"}[name])
			f.agent.Poll(approved).Refused(http.StatusBadRequest, "invalid_grant", "register a new one")
			f.agent.Poll(pending).Refused(http.StatusBadRequest, "invalid_grant", "register a new one")
			f.agent.Ask().Refused(http.StatusBadRequest, "invalid_grant", "register a new one")
		})
	}
}

func TestSignOutVoidsRequestsAndPausesSilence(t *testing.T) {
	f := startShop(t)
	bobs := f.Client("assistant", "").LoginAgent(f.SignIn("bob"))
	others, silent, pending, approved, redeemed := bobs.Buy("1"), f.agent.Buy("1"), f.agent.Buy("120"), f.agent.Buy("120"), f.agent.Buy("120")
	f.approve(approved)
	f.approve(redeemed)
	token := f.agent.Poll(redeemed).Tokens().AccessToken
	f.alice.SignOut()
	wantEqual(t, "a token from the sign-in is active", f.Active(token), false)
	bobs.Poll(others).Tokens()
	paused := f.agent.Buy("1")
	f.wantPending(paused)

	f.SignIn("alice").Open("/approve/"+paused).Expect(http.StatusOK, "You signed out, which paused")
	for _, id := range []string{silent, pending, approved} {
		f.agent.Poll(id).Refused(http.StatusBadRequest, "access_denied", "signed out")
	}
	f.agent.Poll(f.agent.Buy("1")).Tokens()
}

func TestAnApprovalEndsWithItsSignIn(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) { cfg.SignInLifetime = issuer.Duration(time.Minute) })
	id := f.agent.Buy("120")
	f.approve(id)
	f.Advance(time.Minute)
	f.agent.Poll(id).Refused(http.StatusBadRequest, "invalid_grant", "no longer signed in")
}

func TestRedemptionFollowsTheConfig(t *testing.T) {
	f := startShop(t)
	app, subject := f.app()
	app.Key = nil
	purchase, keyless := f.agent.Buy("1"), app.Ask(subject).AuthReqID()
	f.approve(keyless)
	cfg := f.Config
	cfg.Clients = slices.Clone(cfg.Clients)
	cfg.Clients[0].Scopes, cfg.Clients[1].Secret = []string{"openid"}, ""
	must(t, f.Reload(cfg))
	f.agent.Poll(purchase).Refused(http.StatusBadRequest, "invalid_grant", "no longer ask")
	f.Client("app", "").Poll(keyless).Refused(http.StatusBadRequest, "invalid_grant", "another client or key")
}

func TestACRIsJudgedAtRequestAndAtRedemption(t *testing.T) {
	f := startShop(t)
	ask := func() *issuertest.Response {
		return f.agent.Ask("scope", "openid proof:age proof:sybil", "acr_values", "urn:assurance:basic")
	}
	report := func(body string) { f.Admin(http.MethodPut, "/users/alice/verification", body).Want(http.StatusOK) }
	ask().Refused(http.StatusBadRequest, "interaction_required", "acr_values")
	report(`{"checks":{"document":true,"age":true},"dedup_key":"passport 1"}`)
	id := ask().AuthReqID()
	report(`{"checks":{"age":true}}`)
	f.agent.Poll(id).Refused(http.StatusBadRequest, "interaction_required", "acr_values")

	report(`{"checks":{"document":true,"age":true}}`)
	response := f.agent.Poll(id).Tokens()
	c, idToken := f.Claims(response.AccessToken), string(f.Payload(response.IDToken))
	if c.ACR != "urn:assurance:basic" || c.SybilNullifier == "" || !strings.Contains(idToken, `"age_verification":true`) || strings.Contains(idToken, c.SybilNullifier) {
		t.Errorf("got %s and %s", f.Payload(response.AccessToken), idToken)
	}
}

func (f *shopFixture) renameTable(from, to string) {
	f.T.Helper()
	f.Exec(`ALTER TABLE ` + from + ` RENAME TO ` + to)
}

func TestStorageFailureIsNoVerdict(t *testing.T) {
	f := startShop(t)
	id := f.agent.Buy("1")
	for _, table := range []string{"backchannel_requests", "agent_sessions", "verifications", "access_tokens"} {
		f.renameTable(table, "away")
		f.agent.Poll(id).Want(http.StatusServiceUnavailable)
		f.renameTable("away", table)
	}
	f.Restart()
	f.agent.Poll(id).Tokens()
}
