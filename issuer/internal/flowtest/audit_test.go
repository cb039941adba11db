package flowtest

import (
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/admin"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

const day = 24 * time.Hour

// auditFixture has alice signed in, with a passkey and an agent.
type auditFixture struct {
	*issuertest.Issuer
	alice  *issuertest.Browser
	client issuertest.Client
	agent  issuertest.Agent
}

func startAudit(t *testing.T) *auditFixture {
	t.Helper()
	t.Parallel()
	cfg := issuertest.ShopConfig()
	app := &cfg.Clients[1]
	app.GrantTypes, app.DetailTypes, app.Scopes = append(app.GrantTypes, "client_credentials"), []string{"purchase"}, append(app.Scopes, "offline_access")
	i := issuertest.Start(t, cfg)
	f := &auditFixture{Issuer: i, alice: i.Browser().Enrol("alice"), client: i.Client("assistant", "")}
	f.agent = f.client.LoginAgent(f.alice)
	i.Observer.TakeEvents()
	return f
}

func (f *auditFixture) trail(id string) (trail admin.Trail) {
	f.T.Helper()
	f.Admin(http.MethodGet, "/audit/"+id, "").Want(http.StatusOK).Decode(&trail)
	return trail
}

func (f *auditFixture) wantNoTrail(id string) {
	f.T.Helper()
	f.Admin(http.MethodGet, "/audit/"+id, "").Refused(http.StatusNotFound, "not_found", "no audit trail")
}

func (f *auditFixture) exchange(token string, pairs ...string) string {
	f.T.Helper()
	return f.client.Exchange(token, append(pairs, "audience", "shop")...).Tokens().AccessToken
}

func (f *auditFixture) want(what string, got, want any) {
	f.T.Helper()
	if !reflect.DeepEqual(got, want) {
		f.T.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func (f *auditFixture) wantEvents(want ...telemetry.Event) {
	f.T.Helper()
	f.want("events", f.Observer.TakeEvents(), want)
}

func (f *auditFixture) event(name, traceID, by, strength string) telemetry.Event {
	return telemetry.Event{Name: name, TraceID: traceID, ClientID: "assistant", AgentSession: f.agent.SessionID, HostID: f.agent.Host.ID, By: by, Strength: strength}
}

func (f *auditFixture) wantPending(want int64) {
	f.T.Helper()
	got, err := f.Observer.CountPending(f.T.Context())
	f.want("pending", []any{got, err}, []any{want, nil})
}

func TestASilentApprovalIsTracedThroughEveryAgent(t *testing.T) {
	f := startAudit(t)
	id, helper := f.agent.Buy("29.99"), f.client.LoginAgent(f.alice)
	root, helpers := f.agent.Poll(id).Tokens().AccessToken, helper.Poll(helper.Buy("1")).Tokens().AccessToken
	first := f.exchange(root)
	f.Advance(time.Second)
	last := f.Claims(f.exchange(first, "actor_token", helpers, "actor_token_type", issuertest.AccessTokenType))
	f.Advance(time.Second)
	f.exchange(root)
	f.SweepAfter(60 * day)
	f.want("live tokens", f.Rows("access_tokens"), 0)

	for _, known := range []string{id, last.GrantID, last.Delegation.RootJTI} {
		f.want("trace", f.trail(known).TraceID, id)
	}
	trail := f.trail(last.ID)
	f.want("user", trail.User, "alice")
	f.want("decision", trail.Decision.Verdict, audit.Verdict{Approved: true, By: audit.ByAgentGrant, RequestID: id})
	f.want("detail", "["+string(trail.Decision.Details[0])+"]", issuertest.Purchase("29.99"))
	f.want("grant", []any{trail.Uses[0].GrantSource, strings.HasPrefix(trail.Uses[0].Grant, f.agent.Host.ID)}, []any{agents.HostPolicy, true})
	f.want("chain", trail.Chain, []string{last.Delegation.RootJTI, last.Delegation.ParentJTI, last.ID})
	var steps [][]string
	for _, token := range trail.Tokens {
		steps = append(steps, []string{token.GrantType, token.ClientID, token.Agent.SessionID, token.Agent.HostID, token.Audience})
	}
	own := []string{"token_exchange", "assistant", f.agent.SessionID, f.agent.Host.ID, "shop"}
	f.want("steps", steps, [][]string{
		{"ciba", "assistant", f.agent.SessionID, f.agent.Host.ID, f.Claims(root).Audience[0]}, own, {"token_exchange", "assistant", helper.SessionID, helper.Host.ID, "shop"}, own,
	})

	f.SweepAfter(29 * day)
	f.trail(id)
	f.SweepAfter(3 * day)
	f.wantNoTrail(id)
	f.want("rows", f.Rows("audit_decisions")+f.Rows("audit_tokens"), 0)
}

func TestAPersonsAnswersAreRecordedAndAnnounced(t *testing.T) {
	f := startAudit(t)
	approved, denied, lapsed := f.agent.Buy("70"), f.agent.Buy("80"), f.agent.Buy("90")
	f.wantEvents(f.event(telemetry.ApprovalRequested, approved, "", ""), f.event(telemetry.ApprovalRequested, denied, "", ""), f.event(telemetry.ApprovalRequested, lapsed, "", ""))
	f.wantPending(3)
	f.wantNoTrail(approved)

	f.alice.Open("/approve/"+approved).Submit("decision=approve").Expect(http.StatusOK, "can go ahead")
	f.alice.Open("/approve/" + denied).Submit("decision=deny")
	f.wantEvents(f.event(telemetry.ApprovalGranted, approved, "person", "biometric"), f.event(telemetry.ApprovalDenied, denied, "person", ""))
	f.want("approval", f.trail(approved).Decision.Verdict, audit.Verdict{Approved: true, By: audit.ByPerson, Strength: policy.BiometricApproval, RequestID: approved})
	f.want("denial", f.trail(denied).Decision.Verdict, audit.Verdict{By: audit.ByPerson, RequestID: denied})
	f.wantPending(1)
	f.Advance(10 * time.Minute)
	f.wantPending(0)
}

func TestWhatIsRolledBackIsNeitherRecordedNorAnnounced(t *testing.T) {
	f := startAudit(t)
	before := f.Rows("audit_decisions")
	// The request is stored last, after its decision.
	f.Exec(`ALTER TABLE backchannel_requests RENAME TO elsewhere`)
	f.agent.Ask("scope", "openid purchase", "authorization_details", issuertest.Purchase("1")).Want(http.StatusServiceUnavailable)
	f.wantEvents()
	f.want("decisions", f.Rows("audit_decisions"), before)
}

func TestOtherGrantTypesHaveATrail(t *testing.T) {
	f := startAudit(t)
	app := f.Client("app", issuertest.AppSecret)
	asked, remembered := f.Claims(app.Login(f.alice).AccessToken), f.Claims(app.Login(f.alice).AccessToken)
	f.want("sign-in", f.trail(asked.ID).Decision.Verdict, audit.Verdict{Approved: true, By: audit.ByPerson, Strength: policy.SessionApproval})
	f.want("next sign-in", f.trail(remembered.ID).Decision.Verdict, audit.Verdict{Approved: true, By: audit.ByConsent})

	own := f.Claims(app.Token(policy.GrantClientCredentials, "authorization_details", issuertest.Purchase("5")).Tokens().AccessToken)
	trail := f.trail(own.GrantID)
	f.want("machine", []any{trail.User, trail.Decision.By, len(trail.Decision.Details), trail.Tokens[0].DetailTypes}, []any{"", audit.ByConfiguration, 1, []string{"purchase"}})
	for _, unknown := range []string{"nothing", "%00", "%ff", "'%20OR%20''='"} {
		f.wantNoTrail(unknown)
	}
}

func TestARenewedGrantKeepsItsDecision(t *testing.T) {
	f := startAudit(t)
	app := f.Client("app", issuertest.AppSecret)
	first := app.Login(f.alice, "scope", "openid offline_access")
	latest := first
	for range 4 {
		f.SweepAfter(25 * day)
		latest = app.Token(policy.GrantRefreshToken, "refresh_token", latest.RefreshToken).Tokens()
	}
	trail := f.trail(f.Claims(latest.AccessToken).ID)
	f.want("trail", []any{trail.Decision.By, len(trail.Tokens), trail.Tokens[0].GrantType}, []any{audit.ByPerson, 4, "refresh_token"})

	f.Observer.TakeEvents()
	app.Token(policy.GrantRefreshToken, "refresh_token", first.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "used already")
	f.wantEvents(telemetry.Event{Name: telemetry.RefreshTokenReused, TraceID: trail.TraceID, ClientID: "app"})
}

func TestADecisionLastsWhileItsGrantCanBeRenewed(t *testing.T) {
	f := startAudit(t)
	cfg := f.Config
	cfg.AuditRetention = issuer.Duration(day)
	f.want("error", f.Reload(cfg), nil)
	app := f.Client("app", issuertest.AppSecret)
	latest := app.Login(f.alice, "scope", "openid offline_access")
	for range 2 {
		f.SweepAfter(29 * day)
		latest = app.Token(policy.GrantRefreshToken, "refresh_token", latest.RefreshToken).Tokens()
		f.want("a decision", f.trail(f.Claims(latest.AccessToken).ID).Decision != nil, true)
	}
	f.SweepAfter(32 * day)
	f.want("decisions", f.Rows("audit_decisions"), 1) // the fixture's, from before the reload
}

func TestLaterTokensCannotHideAChain(t *testing.T) {
	f := startAudit(t)
	token := f.Claims(f.exchange(f.agent.Poll(f.agent.Buy("1")).Tokens().AccessToken))
	f.Exec(`
		WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1005)
		INSERT INTO audit_tokens (issuer, jti, grant_id, issued_at, record, expires_at)
		SELECT issuer, jti || i, grant_id, issued_at + i, '{}', expires_at FROM audit_tokens, n WHERE jti = $1`, token.ID)
	trail := f.trail(token.ID)
	f.want("chain, listed and omitted", []int{len(trail.Chain), len(trail.Tokens), trail.Omitted}, []int{2, 1002, 5})
}

func TestTheTrailNamesNobodyAndGoesWithItsUser(t *testing.T) {
	f := startAudit(t)
	id := f.agent.Buy("1")
	f.exchange(f.agent.Poll(id).Tokens().AccessToken)
	records, err := database.All(t.Context(), f.DB, database.Column[string], `SELECT record FROM audit_decisions UNION ALL SELECT record FROM audit_tokens`)
	f.want("error", err, nil)
	for _, private := range []string{"alice", issuertest.BindingMessage, f.agent.Subject(), "Acme"} {
		f.want("a record holds "+private, strings.Contains(strings.Join(records, ""), private), false)
	}
	f.want("the answer holds the internal ID", strings.Contains(string(f.Admin(http.MethodGet, "/audit/"+id, "").Body), f.UserID("alice")), false)

	f.disableAlice()
	f.want("a disabled user", f.trail(id).User, "alice")
	f.want("erasing", f.Admin(http.MethodDelete, "/users/alice", "").Status/100, 2)
	f.wantNoTrail(id)
	f.want("rows", f.Rows("audit_decisions")+f.Rows("audit_tokens")+f.Rows("audit_revocations"), 0)
}

func TestRevocationsAndRotationsAreAnnouncedOnce(t *testing.T) {
	f := startAudit(t)
	for range 2 {
		f.Admin(http.MethodDelete, "/agent-sessions/"+f.agent.SessionID, "").Want(http.StatusOK)
		f.Admin(http.MethodDelete, "/hosts/"+f.agent.Host.ID, "").Want(http.StatusOK)
	}
	f.wantEvents(telemetry.Event{Name: telemetry.AgentSessionRevoked, AgentSession: f.agent.SessionID}, telemetry.Event{Name: telemetry.HostRevoked, HostID: f.agent.Host.ID})

	keys := string(f.Admin(http.MethodPost, "/keys/rotate", "").Want(http.StatusOK).Body)
	events := f.Observer.TakeEvents()
	f.want("any event", len(events) > 0, true)
	for _, e := range events {
		f.want("event", []any{e.Name, strings.Contains(keys, `"`+e.KeyID+`"`)}, []any{telemetry.KeyRotated, true})
	}
}

func TestChangesToAnAgentsGrantsAreAnnounced(t *testing.T) {
	f := startAudit(t)
	event := func(name string) {
		t.Helper()
		events := f.Observer.TakeEvents()
		last := events[len(events)-1]
		f.want("event", []string{last.Name, last.Capability, last.HostID}, []string{name, "purchase", f.agent.Host.ID})
	}
	id := f.agent.Buy("120")
	form := f.alice.Open("/approve/"+id).Submit("decision=approve").Form("Review", "each", "130", "daily", "200", "count", "5", "period", "1d")
	f.alice.Open(form.Action + "?" + form.Encode()).Submit("Allow")
	event(telemetry.StandingGrantMade)
	use := f.trail(f.agent.Buy("125")).Uses[0]
	f.want("source", use.GrantSource, agents.UserGrant)

	f.alice.Open("/dashboard").Submit("Revoke Buy something for you", "id", use.Grant).Expect(http.StatusOK, "not in force")
	event(telemetry.AgentGrantRevoked)
	f.wantRevoked(use.Grant, "agent_grant "+use.Grant+" requested")
}

func TestRetentionIsBounded(t *testing.T) {
	for retention, valid := range map[time.Duration]bool{day - 1: false, day: true, 365 * day: true, 365*day + 1: false} {
		cfg := issuer.Config{URL: "https://auth.test"}
		cfg.AuditRetention = issuer.Duration(retention)
		if err := cfg.Validate(); (err == nil) != valid || !valid && !strings.Contains(err.Error(), "audit_retention") {
			t.Errorf("%v: got %v", retention, err)
		}
	}
}
