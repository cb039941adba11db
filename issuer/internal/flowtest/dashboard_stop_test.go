package flowtest

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

const stoppedNotice = "Nothing is approved automatically on this device"

func unlimited(cfg *issuer.Config) { cfg.HostPolicies = []issuer.HostPolicy{{Capability: "purchase"}} }

func (f *shopFixture) bootstrap(c issuertest.Client, login string) *issuertest.Response {
	return c.Exchange(login, "audience", f.URL, "scope", strings.Join(policy.BootstrapScopes, " "))
}

func TestAStopHoldsForAllThatTheDeviceCanMake(t *testing.T) {
	f := startShop(t, unlimited)
	host, client := f.agent.Host, f.agent.Host.Client
	stop := f.dashboard().Form("Stop Shopper")
	spareLogin, spareHost, sibling := client.Login(f.alice), client.NewHost(host.Bootstrap), host.NewAgent("[]")
	onSpareHost := spareHost.NewAgent("[]")
	token, unredeemed := passes(sibling, "1"), map[string]issuertest.Agent{sibling.Buy("1"): sibling, onSpareHost.Buy("1"): onSpareHost}
	elsewhere := f.Client("assistant", "").LoginAgent(f.alice)
	f.agent.Revoke() // as a short command does while the person reads the page

	stop.Submit().Expect(http.StatusOK, "with any others on that device", "until you resume it", stoppedNotice)
	for id, a := range unredeemed {
		a.Poll(id).Refused(http.StatusBadRequest, "invalid_grant", "session has ended")
	}
	if f.Active(token) {
		t.Error("another session's token is still active")
	}
	passes(elsewhere, "1")

	f.SignIn("alice")
	// A new login with a new key is stopped too, once it shows the key of a stopped host.
	newLogin := f.Client("assistant", "").LoginAgent(f.alice)
	laidInStore, returning := newLogin.Buy("1"), newLogin.Host
	returning.ID, returning.Key = host.ID, host.Key
	stopped := []issuertest.Agent{
		returning.NewAgent("[]"), newLogin, host.NewAgent("[]"), spareHost.NewAgent("[]"), client.NewHost(host.Bootstrap).NewAgent("[]"),
		client.NewHost(f.bootstrap(client, spareLogin.AccessToken).Tokens().AccessToken).NewAgent("[]"),
	}
	newLogin.Poll(laidInStore).Refused(http.StatusBadRequest, "access_denied", "no longer covers")
	for _, a := range stopped {
		waits(a, "1")
	}
	if listed := string(f.Admin(http.MethodGet, "/users/alice/hosts", "").Body); strings.Count(listed, `"stopped":true`) != 5 {
		t.Errorf("the operator sees %s", listed)
	}

	resume := f.dashboard().Form("Resume laptop")
	bob := f.SignIn("bob")
	bob.Post(resume.Action, issuertest.Form("csrf", bob.Open("/logout").Form("decision=approve").Get("csrf"), "id", host.ID)).Expect(http.StatusNotFound, "no such")
	waits(newLogin, "1")
	f.wantAbsent(resume.Submit().Expect(http.StatusOK, "The stop is lifted"), stoppedNotice)
	for _, a := range stopped {
		passes(a, "1")
	}
}

func TestRemovingADeviceEndsEveryLoginWithItsKey(t *testing.T) {
	f := startShop(t)
	client, remove := f.agent.Host.Client, f.dashboard().Form("Remove laptop")
	spare, begun := client.Login(f.alice), client.Push()
	code := begun.Approve(f.alice)
	elsewhere, bobs := f.Client("assistant", "").Login(f.alice), client.Login(f.SignIn("bob"))
	onSpareHost := client.NewHost(f.bootstrap(client, spare.AccessToken).Tokens().AccessToken).NewAgent("[]")
	token := passes(onSpareHost, "1")

	remove.Submit().Expect(http.StatusOK, "only if you sign in from it again")
	f.bootstrap(client, spare.AccessToken).Refused(http.StatusBadRequest, "invalid_request", "revoked")
	client.Token("refresh_token", "refresh_token", spare.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
	begun.Redeem(code).Refused(http.StatusBadRequest, "invalid_grant", "")
	onSpareHost.Ask().Refused(http.StatusBadRequest, "invalid_grant", "revoked")
	if f.Active(token) {
		t.Error("the token of an agent on a spare host is still active")
	}
	if !f.Active(elsewhere.AccessToken) || !f.Active(bobs.AccessToken) {
		t.Error("the login of another device or person has ended")
	}
	passes(client.LoginAgent(f.alice), "1")
}

func TestAClientThatIsNoAgentAnyMoreLosesItsSessions(t *testing.T) {
	f := startShop(t, unlimited)
	other := f.Client("app", issuertest.AppSecret).LoginAgent(f.SignIn("bob"))
	idle := f.agent.Host.NewAgent("[]")
	token, unredeemed := passes(f.agent, "1"), f.agent.Buy("1")
	f.Reconfigure(func(cfg *issuer.Config) { cfg.Clients[0].Agent = false })
	if f.Active(token) {
		t.Error("the token is still active")
	}
	f.agent.Poll(unredeemed).Refused(http.StatusBadRequest, "invalid_grant", "session has ended")
	f.wantAbsent(f.dashboard("No agent is running"), "Allowed by")
	idle.Ask("authorization_details", issuertest.Purchase("1")).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
	passes(other, "1")
}

func TestAHostIsVerifiedOnlyWhileItsAttesterIsTrusted(t *testing.T) {
	for name, change := range map[string]func(*issuer.Config){
		"removed":            func(cfg *issuer.Config) { cfg.Attesters = nil },
		"for another client": func(cfg *issuer.Config) { cfg.Attesters[0].Clients = []string{"app"} },
		"replaced":           func(cfg *issuer.Config) { cfg.Attesters[0].Issuer = "https://other.test" },
	} {
		t.Run(name, func(t *testing.T) {
			vendor := issuertest.NewAttester(t, "https://vendor.test")
			f := startShop(t, func(cfg *issuer.Config) {
				cfg.Attesters, cfg.HostPolicies[0].Tier = []issuer.Attester{vendor.Config}, "attested"
			})
			host, attested := f.agent.Host, f.agent.Host.Client
			attested.Key = host.Key
			attestation, proof := vendor.Attest(attested)
			r := f.NewRequest(http.MethodPost, f.URL+"/agent/host/register", "application/json", fmt.Sprintf(`{"publicKey":%s}`, host.Key.Public().JWK()))
			r.Header.Set("OAuth-Client-Attestation", attestation.Sign(t))
			r.Header.Set("OAuth-Client-Attestation-PoP", proof.Sign(t))
			host.Client.Call(r, host.Bootstrap).Want(http.StatusOK)
			token, unredeemed, waiting := passes(f.agent, "1"), f.agent.Buy("1"), f.agent.Buy("120")
			f.dashboard("Verified by https://vendor.test", revoke)

			f.Reconfigure(change)
			waits(f.agent, "1")
			f.agent.Poll(unredeemed).Refused(http.StatusBadRequest, "access_denied", "no longer covers")
			page := f.dashboard("Remove laptop Unverified")
			if text := page.Text(); strings.Contains(text, "Verified by") || strings.Contains(text, revoke) {
				t.Errorf("the dashboard says %s", text)
			}
			f.alice.Open("/approve/"+waiting).Expect(http.StatusOK, "Unverified").Submit("decision=approve")
			for _, token := range []string{token, f.agent.Poll(waiting).Tokens().AccessToken} {
				answer, err := f.Server().Introspection().Introspect(t.Context(), token)
				if err != nil || answer.Active && (answer.AgentSession.AttestationTier != "unverified" || answer.Agent != nil && answer.Agent.Runtime.Attested) {
					t.Errorf("got %+v, %v", answer, err)
				}
			}
		})
	}
}

func TestAGrantThatDetailsAloneCanUseIsShownAndBounded(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) { cfg.Clients[0].Scopes = []string{"openid", "purchase"} })
	large := `[{"type":"check_compliance","text":"` + strings.Repeat("x", 8000) + `"}]`
	ask := func(a issuertest.Agent) *issuertest.Response { return a.Ask("authorization_details", large) }
	for range 3000 / 16 {
		ask(f.agent).Want(http.StatusOK)
	}
	refused := ask(f.agent.Host.NewAgent("[]"))
	refused.Refused(http.StatusTooManyRequests, "too_many_requests", "automatic approvals")
	if wait := refused.Header.Get("Retry-After"); wait != "24" {
		t.Errorf("Retry-After is %q", wait)
	}
	passes(f.agent, "1") // its policy has a daily count of its own
	for _, other := range []issuertest.Agent{f.Client("assistant", "").LoginAgent(f.SignIn("bob")), f.Client("app", issuertest.AppSecret).LoginAgent(f.SignIn("bob"))} {
		other.Poll(ask(other).AuthReqID()).Tokens()
	}
	f.Advance(24 * time.Second)
	f.agent.Poll(ask(f.agent).AuthReqID()).Tokens()

	f.dashboard().Submit("Revoke See the results of your identity checks")
	f.agent.Poll(ask(f.agent).AuthReqID()).Refused(http.StatusBadRequest, "authorization_pending", "")
}

func TestTheDashboardStaysSmallAndHidesNoGrant(t *testing.T) {
	f := startShop(t, withoutPolicies)
	named(f.agent, "oldest", "Trusted", `["purchase"]`)
	form := f.dashboard().Form("Continue", "count", "7")
	f.alice.Open(form.Action+"?"+form.Encode()).Submit("Allow").Expect(http.StatusOK, "7 of 7")
	for n := range 20 {
		f.Advance(time.Second)
		named(f.agent, fmt.Sprint("device-", n, "."), "Worker", "[]")
	}
	f.Advance(time.Second)
	busy := named(f.agent, "busy", "Worker", "[]").Host
	f.Exec(`
		WITH RECURSIVE copies (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n < 1000 - 23)
		INSERT INTO agent_sessions SELECT issuer, id || CAST(n AS TEXT), host_id, thumbprint || CAST(n AS TEXT), public_key, display, proposals, status,
			created_at, last_seen_at, idle_expires_at, max_expires_at, expires_at FROM agent_sessions, copies WHERE host_id = $1`, busy.ID)
	register := func(h issuertest.Host) *issuertest.Response {
		return h.Post("/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s}`, h.JWT(), issuertest.NewKey(t).Public().JWK()))
	}
	register(f.agent.Host).Refused(http.StatusTooManyRequests, "too_many_requests", "1000 agent sessions at once")
	f.Client("assistant", "").LoginAgent(f.SignIn("bob"))
	f.agent.Revoke()
	register(f.agent.Host).Want(http.StatusOK)

	page := f.dashboard("7 of 7", "Not listed: 970 older", "Other devices (14)")
	if len(page.HTML) > 50_000 {
		t.Errorf("the page has %d bytes", len(page.HTML))
	}
	text := page.Text()
	for _, link := range []string{"Other devices (14)", "Other devices (6)"} {
		page = page.Follow(link).Expect(http.StatusOK, "7 of 7")
		text += page.Text()
	}
	for n := range 20 {
		if got := strings.Count(text, fmt.Sprint("Remove device-", n, ".")); got != 1 {
			t.Errorf("device %d is on %d pages", n, got)
		}
	}
}
