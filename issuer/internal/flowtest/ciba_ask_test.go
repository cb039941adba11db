package flowtest

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

func TestAcknowledgement(t *testing.T) {
	f := startShop(t)
	if !slices.Equal(f.Metadata.CIBADeliveryModes, []string{"poll"}) || !slices.Contains(f.Metadata.GrantTypes, policy.GrantCIBA) {
		t.Errorf("got %+v, want CIBA in poll mode", f.Metadata)
	}
	for requested, want := range map[string]int{"": 600, "45": 45, "9000000000000000000": 600} {
		var answer struct {
			ID        string `json:"auth_req_id"`
			ExpiresIn int    `json:"expires_in"`
			Interval  int    `json:"interval"`
		}
		f.agent.Ask("requested_expiry", requested, "binding_message", strings.Repeat("é", 500), "unknown", "ignored").Want(http.StatusOK).Decode(&answer)
		// The time, and then 256 bits.
		if !regexp.MustCompile(`^[0-9a-z]{8}[\w-]{43}$`).MatchString(answer.ID) || answer.ExpiresIn != want || answer.Interval != 2 {
			t.Errorf("requested_expiry=%s: got %+v", requested, answer)
		}
	}
}

func TestRefusedRequests(t *testing.T) {
	f := startShop(t)
	app, appsSubject := f.app()
	for _, c := range []struct {
		code, reason string
		pairs        []string
	}{
		{"invalid_request", "scope is missing", []string{"scope", ""}},
		{"invalid_scope", "must include openid", []string{"scope", "purchase"}},
		{"invalid_scope", "may not ask", []string{"scope", "openid admin"}},
		{"invalid_scope", "only from exchanging", []string{"scope", "openid agent:host.register"}},
		{"invalid_scope", "does not know", []string{"scope", "openid note", "audience", "shop"}},
		{"invalid_target", "not known", []string{"resource", "https://other.test"}},
		{"invalid_request", "exactly one hint", []string{"login_hint", ""}},
		{"invalid_request", "exactly one hint", []string{"id_token_hint", "x"}},
		{"unknown_user_id", "no login_hint_token", []string{"login_hint", "", "login_hint_token", "x"}},
		{"unknown_user_id", "own sub", []string{"login_hint", "alice"}},
		{"unknown_user_id", "own sub", []string{"login_hint", appsSubject}},
		{"unknown_user_id", "own sub", []string{"login_hint", f.UserID("alice")}},
		{"invalid_request", "another client", []string{"login_hint", "", "id_token_hint", app.Login(f.alice).IDToken}},
		{"invalid_request", "not an ID token", []string{"login_hint", "", "id_token_hint", f.agent.Host.Bootstrap}},
		{"invalid_binding_message", "500 characters", []string{"binding_message", strings.Repeat("x", 501)}},
		{"invalid_request", "must have a binding_message", []string{"binding_message", ""}},
		{"invalid_request", "silent must be true", []string{"silent", "false"}},
		{"interaction_required", "without silent=true", []string{"silent", "true", "authorization_details", issuertest.Purchase("5000")}},
		{"invalid_user_code", "no user_code", []string{"user_code", "1234"}},
		{"invalid_request", "signed requests", []string{"request", "a.b.c"}},
		{"invalid_request", "requested_expiry", []string{"requested_expiry", "0"}},
		{"invalid_request", "requested_expiry", []string{"requested_expiry", "-5"}},
		{"invalid_request", "requested_expiry", []string{"requested_expiry", "1.5"}},
		{"invalid_request", "acr_values is past", []string{"acr_values", strings.Repeat("a ", 600)}},
		{"invalid_authorization_details", "array of objects", []string{"authorization_details", `{"type":"purchase"}`}},
		{"invalid_authorization_details", "unknown type", []string{"authorization_details", `[{"type":"wire"}]`}},
		{"invalid_authorization_details", "entry 1", []string{"authorization_details", issuertest.Purchase("-1")}},
		{"invalid_authorization_details", "entry 1", []string{"authorization_details", issuertest.Purchase("29,99")}},
		{"invalid_authorization_details", "8192 bytes", []string{"authorization_details", `[{"type":"note","text":"` + strings.Repeat("x", 8192) + `"}]`}},
	} {
		f.agent.Ask(c.pairs...).Refused(http.StatusBadRequest, c.code, c.reason)
	}
}

func TestWhoMayAsk(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) {
		cfg.Clients = append(cfg.Clients, issuer.Client{ID: "batch", Secret: issuertest.AppSecret})
	})
	subject := f.agent.Subject()
	f.Client("batch", issuertest.AppSecret).Ask(subject).Refused(http.StatusBadRequest, "unauthorized_client", "grant_types")
	f.Client("app", "wrong").Ask(subject).Refused(http.StatusUnauthorized, "invalid_client", "credentials")
	f.agent.Host.Client.Ask(subject, "acr_values", "urn:assurance:full").Refused(http.StatusBadRequest, "invalid_request", "must send an Agent-Assertion")

	keyless := f.agent
	keyless.Host.Client.Key = nil
	keyless.Ask().Refused(http.StatusBadRequest, "invalid_dpop_proof", "send a DPoP proof")
}

func TestABadAssertionRefusesTheRequest(t *testing.T) {
	f := startShop(t)
	app := f.Client("app", issuertest.AppSecret)
	agent, bobs := app.LoginAgent(f.alice), app.LoginAgent(f.SignIn("bob"))
	good := agent.Assertion(issuertest.BindingMessage)
	send := func(assertions ...string) *issuertest.Response {
		r := agent.AskRequest()
		r.Header["Agent-Assertion"] = assertions
		return f.Do(r)
	}
	send("").Refused(http.StatusBadRequest, "invalid_request", "not an empty one")
	send(good, good).Refused(http.StatusBadRequest, "invalid_request", "send one")
	send("junk").Refused(http.StatusBadRequest, "invalid_request", "Agent-Assertion")
	send(agent.Assertion("Something else")).Refused(http.StatusBadRequest, "invalid_request", "task_hash")
	send(bobs.Assertion(issuertest.BindingMessage)).Refused(http.StatusBadRequest, "invalid_request", "another user or client")
	send(f.agent.Assertion(issuertest.BindingMessage)).Refused(http.StatusBadRequest, "invalid_request", "another user or client")
	send(good).AuthReqID()
}

func TestARefusedRequestUsesUpItsAssertion(t *testing.T) {
	f := startShop(t)
	assertion := f.agent.Assertion(issuertest.BindingMessage)
	send := func(pairs ...string) *issuertest.Response {
		r := f.agent.AskRequest(pairs...)
		r.Header.Set("Agent-Assertion", assertion)
		return f.Do(r)
	}
	send("login_hint", "nobody").Refused(http.StatusBadRequest, "unknown_user_id", "own sub") // before it counts
	send("acr_values", "urn:assurance:full").Refused(http.StatusBadRequest, "interaction_required", "acr_values")
	send().Refused(http.StatusBadRequest, "invalid_request", "used before")
	send("acr_values", "urn:assurance:full").Refused(http.StatusBadRequest, "invalid_request", "used before")
}

func TestAStorageFailureLeavesTheAssertionForARetry(t *testing.T) {
	f := startShop(t)
	assertion := f.agent.Assertion(issuertest.BindingMessage)
	send := func() *issuertest.Response {
		r := f.agent.AskRequest()
		r.Header.Set("Agent-Assertion", assertion)
		return f.Do(r)
	}
	f.renameTable("backchannel_requests", "away")
	send().Want(http.StatusServiceUnavailable)
	f.renameTable("away", "backchannel_requests")
	send().AuthReqID()
	send().Refused(http.StatusBadRequest, "invalid_request", "used before")
}

func TestAnExpiredIDTokenIsAHint(t *testing.T) {
	f := startShop(t)
	app := f.Client("app", issuertest.AppSecret)
	idToken := app.Login(f.alice).IDToken
	f.Advance(time.Hour)
	f.approve(app.Ask("", "id_token_hint", idToken).AuthReqID())
}

func TestNeverSilent(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) {
		cfg.Capabilities = append(cfg.Capabilities, issuer.Capability{Name: "refund", Approval: "none"}, issuer.Capability{Name: "wire", Approval: "biometric"})
		cfg.HostPolicies = append(cfg.HostPolicies, issuer.HostPolicy{Capability: "note"}, issuer.HostPolicy{Capability: "wire"}, issuer.HostPolicy{
			Capability: "refund", Constraints: []claims.Constraint{{Field: "to", Operator: "not_in", Value: []byte(`["Evil"]`)}},
		})
	})
	small := issuertest.Purchase("1")
	for _, c := range []struct{ scope, details, reason string }{
		{"openid", "", "always needs your approval"},
		{"openid note", "", "always needs your approval"},
		{"openid", `[{"type":"wire"}]`, "always needs your approval"},
		{"openid purchase", "", "no details to check"},
		{"openid purchase", issuertest.Purchase("50.01"), "at most 50.00 USD."},
		{"openid purchase", strings.Replace(small, "USD", "EUR", 1), "Only amounts in USD"},
		{"openid", `[{"type":"refund"}]`, "not one that is approved automatically"},
		{"openid", `[{"type":"refund","to":"Evil"}]`, "not one that is approved automatically"},
		{"openid purchase identity.name", small, "personal details"},
		{"openid purchase orders:read", small, "access to orders:read"},
		{"openid proof:identity", "", "choose which results"},
	} {
		id := f.agent.Ask("scope", c.scope, "authorization_details", c.details).AuthReqID()
		f.wantPending(id)
		f.alice.Open("/approve/"+id).Expect(http.StatusOK, c.reason)
	}
	f.agent.Poll(f.agent.Ask("authorization_details", `[{"type":"refund","to":"Acme"}]`).AuthReqID()).Tokens()

	// None of that was counted against the 100 USD.
	f.agent.Poll(f.agent.Buy("50")).Tokens()
	f.agent.Poll(f.agent.Buy("50")).Tokens()
	f.alice.Open("/approve/"+f.agent.Buy("0.01")).Expect(http.StatusOK, "daily limit of 100.00 USD")
}

func TestAFloodLeavesRoomForOthers(t *testing.T) {
	f := startShop(t)
	fill := func(a issuertest.Agent, n int) (last string) {
		for range n {
			last = a.Ask().AuthReqID()
		}
		return last
	}
	wantFull := func(a issuertest.Agent, waiting string) {
		t.Helper()
		refused := a.Ask()
		refused.Refused(http.StatusTooManyRequests, "too_many_requests", waiting+" requests are already waiting")
		wantEqual(t, "has Retry-After", refused.Header.Get("Retry-After") != "", true)
	}
	last := fill(f.agent, 20)
	wantFull(f.agent, "20")
	f.agent.Poll(f.agent.Buy("1")).Tokens()
	f.alice.Open("/approve/" + last).Submit("decision=deny")
	fill(f.agent, 1)

	for range 7 {
		fill(f.agent.Host.NewAgent("[]"), 1)
	}
	wantFull(f.agent.Host.NewAgent("[]"), "27")
	otherClients := f.Client("app", issuertest.AppSecret).LoginAgent(f.alice)
	fill(otherClients, 2)
	wantFull(otherClients, "29")
	fill(f.Client("assistant", "").LoginAgent(f.SignIn("bob")), 1)

	f.Advance(time.Minute)
	wantFull(f.agent, "29")
	f.alice.Open("/dashboard").Expect(http.StatusOK, "Waiting for you 29")
	f.Advance(9 * time.Minute)
	fill(f.agent, 1)
}
