package flowtest

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// wantRevoked compares a trail's revocations, each as "kind id cause", in any order.
func (f *auditFixture) wantRevoked(id string, want ...string) {
	f.T.Helper()
	var got []string
	for _, r := range f.trail(id).Revocations {
		got = append(got, string(r.Kind)+" "+r.ID+" "+string(r.Cause))
	}
	slices.Sort(got)
	slices.Sort(want)
	f.want("revocations", got, want)
}

func (f *auditFixture) revoke(c issuertest.Client, token string) {
	f.T.Helper()
	c.Post(f.Metadata.RevocationEndpoint, issuertest.Form("token", token)).Want(http.StatusOK)
}

func TestARevokedTokenIsRecordedWithItsDescendants(t *testing.T) {
	f := startAudit(t)
	id := f.agent.Buy("1")
	root := f.agent.Poll(id).Tokens().AccessToken
	child := f.exchange(root)
	grandchild := f.exchange(child)
	f.exchange(root)
	f.wantRevoked(id)

	f.Advance(time.Second)
	revokedAt := f.Now().UTC()
	for range 2 {
		f.revoke(f.client, child)
		f.Advance(time.Second)
	}
	f.wantRevoked(id, "token "+f.Claims(child).ID+" requested", "token "+f.Claims(grandchild).ID+" requested")
	f.want("time", f.trail(id).Revocations[0].At, revokedAt)
}

func TestARevokedGrantIsRecordedWithItsCause(t *testing.T) {
	for cause, end := range map[string]func(f *auditFixture, app issuertest.Client, refreshToken string){
		"requested": (*auditFixture).revoke,
		"reuse": func(_ *auditFixture, app issuertest.Client, refreshToken string) {
			family, _, _ := strings.Cut(refreshToken, ".")
			app.Token(policy.GrantRefreshToken, "refresh_token", family+".earlier").Refused(http.StatusBadRequest, "invalid_grant", "used already")
		},
		"signed_out": func(f *auditFixture, _ issuertest.Client, _ string) { f.alice.SignOut() },
		"consent_withdrawn": func(f *auditFixture, _ issuertest.Client, _ string) {
			f.alice.Open("/dashboard").Submit("Withdraw access from App")
		},
		"account_changed": func(f *auditFixture, _ issuertest.Client, _ string) { f.disableAlice() },
	} {
		t.Run(cause, func(t *testing.T) {
			f := startAudit(t)
			app := f.Client("app", issuertest.AppSecret)
			scope := "openid offline_access"
			if cause == "signed_out" {
				scope = "openid"
			}
			login := app.Login(f.alice, "scope", scope)
			jti := f.Claims(login.AccessToken).ID
			end(f, app, login.RefreshToken)
			f.wantRevoked(jti, "token "+jti+" "+cause, "grant "+f.trail(jti).GrantID+" "+cause)
		})
	}
}

func (f *auditFixture) disableAlice() {
	cfg := f.Config
	cfg.Users = issuertest.Users("bob")
	f.want("error", f.Reload(cfg), nil)
}

func TestAnExpiredTokenIsNotRevoked(t *testing.T) {
	f := startAudit(t)
	app := f.Client("app", issuertest.AppSecret)
	login := app.Login(f.alice)
	jti := f.Claims(login.AccessToken).ID
	f.Advance(time.Hour)
	f.revoke(app, login.RefreshToken)
	f.wantRevoked(jti, "grant "+f.trail(jti).GrantID+" requested")
}

func TestRevokedSessionsAndHostsAreRecordedOnce(t *testing.T) {
	f := startAudit(t)
	host, login := "host "+f.agent.Host.ID+" requested", f.trail(f.Claims(f.agent.Host.Bootstrap).ID).GrantID
	idle := f.agent.Host.NewAgent("[]")
	f.Advance(4 * time.Minute)
	other := f.agent.Host.NewAgent("[]")
	id, othersID := f.agent.Buy("1"), other.Buy("1")
	f.wantNoTrail(f.agent.SessionID)
	f.Advance(27 * time.Minute)
	f.agent.Host.Bootstrap = f.agent.Host.Client.Mint(tokens.Grant{
		Scope: policy.BootstrapScopes, Person: &tokens.Person{UserID: f.UserID("alice")}, Bootstrap: true,
	}).AccessToken
	f.agent.Revoke() // the operator's stop would end the other session too
	for range 2 {
		f.Admin(http.MethodDelete, "/hosts/"+f.agent.Host.ID, "").Want(http.StatusOK)
		f.Admin(http.MethodDelete, "/agent-sessions/"+f.agent.SessionID, "").Want(http.StatusOK)
		f.Advance(time.Second)
	}
	f.wantRevoked(id, "agent_session "+f.agent.SessionID+" requested", host)
	f.wantRevoked(othersID, "agent_session "+other.SessionID+" host_revoked", host)
	f.wantRevoked(login, "grant "+login+" host_revoked")
	f.wantNoTrail(idle.SessionID)

	f.wantRevoked(f.agent.Host.ID, host)
	alone := f.trail(f.agent.Host.ID)
	f.want("a host's trail", []any{alone.TraceID, alone.User, alone.GrantID, alone.Decision}, []any{f.agent.Host.ID, "alice", "", (*audit.Decision)(nil)})
}

func TestHostsEndWithConsentAndWithTheirUser(t *testing.T) {
	f := startAudit(t)
	apps := f.Client("app", issuertest.AppSecret).LoginAgent(f.alice).Host.ID
	f.alice.Open("/dashboard").Submit("Withdraw access from App")
	f.disableAlice()
	f.wantRevoked(apps, "host "+apps+" consent_withdrawn")
	f.wantRevoked(f.agent.Host.ID, "host "+f.agent.Host.ID+" account_changed")
}

func TestARevokedPolicyShowsInTheTrailsThatItCovered(t *testing.T) {
	f := startAudit(t)
	second, apps := f.client.LoginAgent(f.alice), f.Client("app", issuertest.AppSecret).LoginAgent(f.alice)
	covered, elsewhere := []string{f.agent.Buy("1"), second.Buy("1")}, apps.Ask("scope", "openid proof:age").AuthReqID()
	policyID := f.trail(covered[0]).Uses[0].Grant
	f.alice.Open("/dashboard").Submit("Revoke Buy something for you", "id", policyID).Expect(http.StatusOK, "not in force")
	for _, id := range covered {
		f.wantRevoked(id, "agent_grant "+f.trail(id).Uses[0].Grant+" requested")
	}
	f.wantRevoked(elsewhere)
	f.wantNoTrail(strings.Replace(policyID, f.agent.Host.ID, apps.Host.ID, 1))

	f.Advance(time.Second)
	f.alice.Open("/dashboard/restore?id="+policyID).Submit("Allow").Expect(http.StatusOK, "back as it was")
	later := f.agent.Buy("1")
	f.want("the restored policy", f.trail(later).Uses[0].Grant, policyID)
	f.wantRevoked(later)
}

func TestRevocationsNameNobodyAndOutlastTheirTrails(t *testing.T) {
	f := startAudit(t)
	id := f.agent.Buy("1")
	f.revoke(f.client, f.agent.Poll(id).Tokens().AccessToken)
	f.agent.Revoke()
	stored, err := database.All(t.Context(), f.DB, database.Column[string], `SELECT id || kind || cause FROM audit_revocations`)
	f.want("stored", []any{len(stored), err}, []any{2, nil})
	for _, private := range []string{"alice", "laptop", f.agent.Subject(), f.UserID("alice")} {
		f.want("a record holds "+private, strings.Contains(strings.Join(stored, ""), private), false)
	}
	f.SweepAfter(119 * day)
	f.want("rows after the trail has gone", f.Rows("audit_revocations"), 2)
	f.SweepAfter(3 * day)
	f.want("rows", f.Rows("audit_revocations"), 0)
}

func TestNothingIsRevokedWithoutARecord(t *testing.T) {
	f := startAudit(t)
	token := f.agent.Poll(f.agent.Buy("1")).Tokens().AccessToken
	f.Exec(`DROP TABLE audit_revocations`)
	f.client.Post(f.Metadata.RevocationEndpoint, issuertest.Form("token", token)).Want(http.StatusServiceUnavailable)
	f.Admin(http.MethodDelete, "/hosts/"+f.agent.Host.ID, "").Want(http.StatusServiceUnavailable)
	f.want("active", f.Active(token), true)
}
