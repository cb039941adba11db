package flowtest

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

func startAgentAPI(t *testing.T) *issuertest.Issuer {
	cfg := issuer.Config{URL: "/auth", TokenLifetime: issuer.Duration(time.Hour)}
	cfg.Users = issuertest.Users("alice", "bob")
	for _, id := range []string{"assistant", "other"} {
		client := issuer.Client{ID: id}
		client.Agent, client.Scopes, client.IDTokenAlgorithm = true, []string{"openid"}, "EdDSA"
		client.RedirectURIs, client.GrantTypes = []string{"http://127.0.0.1/cb"}, []string{"authorization_code", "token_exchange"}
		cfg.Clients = append(cfg.Clients, client)
	}
	cfg.Capabilities = []issuer.Capability{{Name: "purchase", Approval: "none"}}
	cfg.HostPolicies = []issuer.HostPolicy{{
		Capability: "purchase", DailyAmount: "100.50 USD", DailyCount: 5, Cooldown: issuer.Duration(1500 * time.Millisecond),
		Constraints: []claims.Constraint{{Field: "amount.value", Operator: "max", Value: jsontext.Value("50")}},
	}}
	return issuertest.Start(t, cfg)
}

// wantJSON compares the value at a path in the answer, or all of it, ignoring the order of members.
func wantJSON(r *issuertest.Response, path, want string) {
	r.T.Helper()
	got, err := jsonvalue.Parse(r.Want(http.StatusOK).Body)
	for step := range strings.FieldsSeq(path) {
		got = got.Step(step)
	}
	wanted, wantErr := jsonvalue.Parse([]byte(want))
	if err != nil || wantErr != nil || got == nil || got.Canonical() != wanted.Canonical() {
		r.T.Errorf("at %q in %s\nwant %s", path, r.Body, want)
	}
}

func hostBody(h issuertest.Host) string { return fmt.Sprintf(`{"publicKey":%s}`, h.Key.Public().JWK()) }

// delegated returns an access token that stands on the agent's session.
func delegated(a issuertest.Agent) string {
	client := a.Host.Client
	return client.Mint(tokens.Grant{
		Person:     &tokens.Person{UserID: client.Issuer.UserID("alice")},
		Delegation: &tokens.Delegation{Lineage: []string{a.SessionID}, MaxDepth: 3},
	}).AccessToken
}

func TestRegistrationSequence(t *testing.T) {
	i := startAgentAPI(t)
	client := i.Client("assistant", "")
	login := client.Mint(tokens.Grant{Scope: []string{"openid"}, Person: &tokens.Person{UserID: i.UserID("alice")}})
	host := issuertest.Host{Client: client, Key: issuertest.NewKey(t), Bootstrap: client.Exchange(login.AccessToken, "audience", i.URL, "scope", strings.Join(policy.BootstrapScopes, " ")).Tokens().AccessToken}
	var registered struct {
		ID string `json:"hostId"`
	}
	host.Post("/agent/host/register", hostBody(host)).Want(http.StatusOK).Decode(&registered)
	host.ID = registered.ID
	wantJSON(host.Post("/agent/host/register", hostBody(host)), "", fmt.Sprintf(`{"hostId":%q,"attestation_tier":"unverified"}`, host.ID))

	session := host.Post("/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,
		"requestedCapabilities":[{"name":"purchase","constraints":{"amount.value":{"max":20}}},{"name":"read_profile"}]}`,
		host.JWT(), issuertest.NewKey(t).Public().JWK()))
	wantJSON(session, "status", `"active"`)
	wantJSON(session, "idle_expires_at", fmt.Sprint(i.Now().Unix()+1800))
	wantJSON(session, "grants", fmt.Sprintf(`[
		{"capability_name":"purchase","status":"active","source":"host_policy","constraints":[{"field":"amount.value","op":"max","value":20}],
			"daily_limit_count":5,"daily_limit_amount":100.5,"daily_limit_currency":"USD","cooldown_sec":2},
		{"capability_name":"check_compliance","status":"active","source":"host_policy","constraints":[]},
		{"capability_name":"request_approval","status":"active","source":"host_policy","constraints":[]},
		{"capability_name":"read_profile","status":"pending","source":"session_elevation","constraints":[],"expires_at":%d}]`, i.Now().Unix()+86400))
}

func TestEndpointsTakeOnlyABootstrapToken(t *testing.T) {
	i := startAgentAPI(t)
	host := i.Client("assistant", "").HostFor("alice")
	person := &tokens.Person{UserID: i.UserID("alice")}
	for path, scope := range map[string]string{
		"/agent/host/register": policy.ScopeHostRegister, "/agent/register": policy.ScopeSessionRegister, "/agent/revoke": policy.ScopeSessionRevoke,
	} {
		with := func(g tokens.Grant) *issuertest.Response {
			h := host
			h.Bootstrap = h.Client.Mint(g).AccessToken
			return h.Post(path, `{}`)
		}
		i.Do(i.NewRequest(http.MethodPost, i.URL+path, "application/json", `{}`)).Refused(401, "unauthorized", scope)
		with(tokens.Grant{Person: person, Scope: []string{"openid"}}).Refused(403, "insufficient_scope", scope)
		with(tokens.Grant{Person: person, Scope: []string{scope}}).Refused(403, "insufficient_scope", "bootstrap token")
		with(tokens.Grant{Scope: []string{scope}, Bootstrap: true}).Refused(403, "insufficient_scope", "bootstrap token")
		with(tokens.Grant{Person: person, Scope: []string{scope}, Bootstrap: true}).Refused(400, "invalid_request", "")
		keyless := host
		keyless.Client.Key = issuertest.NewKey(t)
		keyless.Post(path, `{}`).Want(http.StatusUnauthorized)
	}
	i.Config.Clients[0].Agent = false
	must(t, i.Reload(i.Config))
	host.Post("/agent/host/register", hostBody(host)).Refused(403, "insufficient_scope", "agent client")
}

func TestBadRegistrations(t *testing.T) {
	i := startAgentAPI(t)
	host := i.Client("assistant", "").HostFor("alice")
	// The private key of RFC 8037 appendix A.1, and a point of small order.
	const private = `{"kty":"OKP","crv":"Ed25519","d":"nWGxne_9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}`
	const weak = `{"kty":"OKP","crv":"Ed25519","x":"AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"}`
	for _, key := range []string{private, weak, `null`, `"key"`} {
		host.Post("/agent/host/register", `{"publicKey":`+key+`}`).Refused(400, "invalid_request", "publicKey must be a public Ed25519 JWK")
		host.Post("/agent/register", `{"agentPublicKey":`+key+`}`).Refused(400, "invalid_request", "agentPublicKey must be a public Ed25519 JWK")
	}
	key := issuertest.NewKey(t).Public().JWK()
	host.Post("/agent/host/register", fmt.Sprintf(`{"publicKey":%s,"name":"a\u0000"}`, key)).Refused(400, "invalid_request", "name must be one line")
	host.Post("/agent/register", fmt.Sprintf(`{"agentPublicKey":%s,"requestedCapabilities":"all"}`, key)).Refused(400, "invalid_request", "must be an array")
	i.Client("assistant", "").HostFor("bob").Post("/agent/host/register", hostBody(host)).Refused(409, "invalid_request", "another user or client")
}

func TestAttestationIsRefusedWithoutAnAttester(t *testing.T) {
	i := startAgentAPI(t)
	host := i.Client("assistant", "").HostFor("alice")
	for _, header := range []string{"OAuth-Client-Attestation", "OAuth-Client-Attestation-PoP"} {
		r := i.NewRequest(http.MethodPost, i.URL+"/agent/host/register", "application/json", hostBody(host))
		r.Header.Set(header, host.JWT())
		host.Client.Call(r, host.Bootstrap).Refused(400, "invalid_client_attestation", "trusts no attester")
	}
}

func TestRevocationEndsTokensAtOnce(t *testing.T) {
	i := startAgentAPI(t)
	host := i.Client("assistant", "").HostFor("alice")
	first, second := host.NewAgent("[]"), host.NewAgent("[]")
	firstToken, secondToken := delegated(first), delegated(second)
	session, whole := fmt.Sprintf(`{"sessionId":%q}`, first.SessionID), fmt.Sprintf(`{"hostId":%q}`, host.ID)
	for _, stranger := range []issuertest.Host{i.Client("assistant", "").HostFor("bob"), i.Client("other", "").HostFor("alice")} {
		for _, body := range []string{session, whole, `{"sessionId":"nobody"}`} {
			stranger.Post("/agent/revoke", body).Refused(404, "not_found", "no such")
		}
	}
	host.Post("/agent/revoke", `{"sessionId":"a","hostId":"b"}`).Refused(400, "invalid_request", "either")
	if !i.Active(firstToken) {
		t.Fatal("a refused revocation took effect")
	}
	first.Revoke()
	wantJSON(host.Post("/agent/revoke", session), "status", `"revoked"`)
	if i.Active(firstToken) || !i.Active(secondToken) {
		t.Error("revoking a session did not end its token, and no other")
	}
	wantJSON(host.Post("/agent/revoke", whole), "status", `"revoked"`)
	if i.Active(secondToken) {
		t.Error("revoking the host left its session's token active")
	}
}

func TestIntrospectionFollowsTheSessionsClocks(t *testing.T) {
	i := startAgentAPI(t)
	i.Config.SessionIdle, i.Config.SessionMax = issuer.Duration(time.Minute), issuer.Duration(time.Hour)
	i.Restart()
	agent := i.Client("assistant", "").HostFor("alice").NewAgent("[]")
	token, now := delegated(agent), claims.At(i.Now())
	answer, err := i.Server().Introspection().Introspect(t.Context(), token)
	want := claims.AgentSession{Status: "active", AttestationTier: "unverified", IdleExpiresAt: now + 60, MaxExpiresAt: now + 3600}
	if err != nil || *answer.AgentSession != want {
		t.Fatalf("%+v, %v", answer.AgentSession, err)
	}
	for _, step := range []time.Duration{time.Minute, -time.Minute} {
		i.Advance(step)
		if i.Active(token) {
			t.Errorf("active after a step of %v", step)
		}
	}
	must(t, i.DB.Sweep(t.Context(), i.Now().AddDate(0, 1, 0)))
	if i.Active(delegated(agent)) {
		t.Error("a token stands on a session that has been swept away")
	}
}

func TestSigningOutPausesSilenceUntilTheNextSignIn(t *testing.T) {
	i := startAgentAPI(t)
	agent := i.Client("assistant", "").HostFor("alice").NewAgent("[]")
	registry, _ := policy.NewRegistry(nil)
	store := agents.New(agents.Config{DB: i.DB, Issuer: i.URL, Capabilities: registry, Now: i.Now})
	r := agents.Action{Owner: agents.Owner{UserID: i.UserID("alice"), ClientID: "assistant"}, Scopes: []string{"proof:age"}}
	silent := func() bool {
		var d agents.Routing
		verified, err := store.VerifyAssertion(t.Context(), agent.Assertion("Check"), "Check")
		if err == nil {
			r.Agent = &verified.Snapshot
			err = i.DB.Write(t.Context(), func(tx *database.Tx) (err error) {
				d, err = store.Route(t.Context(), tx, r)
				return err
			})
		}
		if err != nil {
			t.Fatal(err)
		}
		return d.Silent
	}
	browser := i.SignIn("alice")
	before := silent()
	browser.Open(i.URL + "/signin?fresh=1").SignIn("bob") // which signs alice out
	during := silent()
	i.SignIn("alice")
	if after := silent(); !before || during || !after {
		t.Errorf("silent: %v before, %v when signed out, %v afterwards", before, during, after)
	}
	if want := (claims.Agent{Type: "agent", Model: claims.Model{ID: "model-1", Version: "1.0"}, Runtime: claims.Runtime{Environment: "go"}}); r.Agent.Claim() != want {
		t.Errorf("agent claim %+v", r.Agent.Claim())
	}
}

func TestOperatorListsAndRevokes(t *testing.T) {
	i := startAgentAPI(t)
	host := i.Client("assistant", "").HostFor("alice")
	agent := host.NewAgent(`["read_profile"]`)
	list := func() *issuertest.Response { return i.Admin(http.MethodGet, "/users/alice/hosts", "") }
	wantJSON(list(), "0 hostId", `"`+host.ID+`"`)
	wantJSON(list(), "0 sessions 0 display name", `"Shopper"`)
	wantJSON(list(), "0 sessions 0 grants 0 status", `"pending"`)
	wantJSON(i.Admin(http.MethodGet, "/users/bob/hosts", ""), "", `[]`)
	i.Admin(http.MethodGet, "/users/carol/hosts", "").Refused(404, "unknown_user", "no such")
	i.Admin(http.MethodDelete, "/hosts/nobody", "").Refused(404, "not_found", "no such")
	i.Admin(http.MethodDelete, "/agent-sessions/"+agent.SessionID, "").Want(http.StatusOK)
	wantJSON(list(), "0 sessions", `[]`)
	i.Admin(http.MethodDelete, "/hosts/"+host.ID, "").Want(http.StatusOK)
	wantJSON(list(), "", `[]`)
}

func TestRemovedUserLosesTheirHosts(t *testing.T) {
	i := startAgentAPI(t)
	host := i.Client("assistant", "").HostFor("alice")
	host.NewAgent(`["read_profile"]`)
	for _, names := range [][]string{{"bob"}, {"alice", "bob"}} {
		i.Config.Users = issuertest.Users(names...)
		i.Restart()
	}
	wantJSON(i.Admin(http.MethodGet, "/users/alice/hosts", ""), "", `[]`)

	i.Config.Users = issuertest.Users("bob")
	i.Restart()
	if r := i.Admin(http.MethodDelete, "/users/alice", ""); r.Status >= http.StatusMultipleChoices {
		t.Fatalf("%d %s", r.Status, r.Body)
	}
	var left int
	err := i.DB.QueryRow(t.Context(), `SELECT (SELECT COUNT(*) FROM agent_sessions) + (SELECT COUNT(*) FROM agent_grants)
		+ (SELECT COUNT(*) FROM agent_hosts WHERE name <> '' OR user_id <> '')`).Scan(&left)
	if left != 0 || err != nil {
		t.Errorf("%d rows are left: %v", left, err)
	}
	i.Client("assistant", "").HostFor("bob").Post("/agent/host/register", hostBody(host)).Refused(409, "invalid_request", "another user")
}

func TestAgentDiscovery(t *testing.T) {
	i := startAgentAPI(t)
	configuration := i.Get(i.URL + "/.well-known/agent-configuration")
	wantJSON(configuration, "", strings.ReplaceAll(`{
		"issuer": "@", "profile_version": "0.1",
		"registration_endpoint": "@/agent/register", "host_registration_endpoint": "@/agent/host/register",
		"capabilities_endpoint": "@/agent/capabilities", "introspection_endpoint": "@/agent/introspect",
		"revocation_endpoint": "@/agent/revoke", "jwks_uri": "@/jwks",
		"supported_algorithms": ["EdDSA"], "approval_methods": ["ciba"],
		"approval_page_url_template": "@/approve/{auth_req_id}",
		"supported_features": {"task_attestation": true, "pairwise_agents": true, "risk_graduated_approval": true,
			"capability_constraints": true, "delegation_chains": true, "silent_requests": true}}`, "@", i.URL))
	if got := configuration.Header.Get("Cache-Control"); got != "public, max-age=3600" {
		t.Errorf("Cache-Control: %s", got)
	}
	wantJSON(i.Get(i.URL+"/agent/capabilities"), "1", `{"name":"read_profile","description":"Read your personal details",
		"approval_strength":"session","fallback_strength":"session","scopes":["read_profile"]}`)
	wantJSON(i.Get(i.URL+"/agent/capabilities/purchase"), "input_schema properties amount required", `["value"]`)
	i.Get(i.URL+"/agent/capabilities/teleport").Refused(404, "not_found", "no such capability")
	wantJSON(i.Get(i.URL+"/.well-known/openid-configuration"), "authorization_details_types_supported",
		`["purchase","read_profile","check_compliance","request_approval"]`)
	card := i.Get(i.URL + "/.well-known/agent-card.json")
	wantJSON(card, "capabilities extensions 0 params agent_configuration", `"`+i.URL+`/.well-known/agent-configuration"`)
	wantJSON(card, "skills 0 id", `"purchase"`)
}
