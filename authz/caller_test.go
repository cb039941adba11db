package authz

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func requiring(t tester, r Requirements) *Policy {
	t.Helper()
	return policyOf(t, Rule{Method: "*", Path: "/*", Requirements: r})
}

func TestEveryScopeIsNeededAndTheRefusalListsThem(t *testing.T) {
	p := requiring(t, Requirements{Scopes: []string{"read", "write"}})
	call{}.expect(t, p, callerOf(t, `{"scope":"write x read"}`), "", "")
	e := call{}.expect(t, p, callerOf(t, `{"scope":"read writer Write"}`), "403 insufficient_scope", "lacks the scope write")
	if !slices.Equal(e.Scope, []string{"read", "write"}) {
		t.Errorf("asks for %q", e.Scope)
	}
}

func TestAgentRequired(t *testing.T) {
	p := requiring(t, Requirements{Agent: true})
	call{}.expect(t, p, callerOf(t, `{"act":{"sub":"a"}}`), "", "")
	call{}.expect(t, p, callerOf(t, `{"sub":"u"}`), "403 agent_required", "act.sub")
}

func TestActorAndDepthHoldWithoutAnyRule(t *testing.T) {
	p := policyOf(t)
	call{}.expect(t, p, callerOf(t, `{"delegation":{"depth":3}}`), "", "")
	call{}.expect(t, p, callerOf(t, `{"delegation":{"depth":4}}`), "403 delegation_too_deep", "max_depth of 3")
	call{}.expect(t, p, callerOf(t, `{"act":{"sub":"a"},"agent":{"id":"b"}}`), "401 invalid_token", "agent.id")

	caller := callerOf(t, `{"act":{"sub":"a"}}`)
	caller.Introspected = callerOf(t, `{"act":{"sub":"b"}}`).Claims
	call{}.expect(t, p, caller, "401 invalid_token", "that the issuer derives")

	direct, err := New(Config{MaxDepth: new(0)})
	if err != nil {
		t.Fatal(err)
	}
	call{}.expect(t, direct, callerOf(t, `{"delegation":{"depth":1}}`), "403 delegation_too_deep", "max_depth of 0")
}

func TestStepUpStatesBothDemands(t *testing.T) {
	p := requiring(t, Requirements{ACR: []string{"silver", "gold"}, MaxAge: new(300)})
	signedIn := func(acr string, secondsAgo int64) Caller {
		return callerOf(t, fmt.Sprintf(`{"acr":%q,"auth_time":%d}`, acr, now.Unix()-secondsAgo))
	}
	call{}.expect(t, p, signedIn("gold", 300), "", "")
	for reason, caller := range map[string]Caller{
		"one of: silver gold": signedIn("bronze", 0),
		`acr is ""`:           signedIn("", 0),
		"301 seconds ago":     signedIn("gold", 301),
		"no auth_time":        callerOf(t, `{"acr":"gold"}`),
	} {
		e := call{}.expect(t, p, caller, "401 insufficient_user_authentication", reason)
		if !slices.Equal(e.ACRValues, []string{"silver", "gold"}) || *e.MaxAge != 5*time.Minute {
			t.Errorf("%s: asks for %q within %v", reason, e.ACRValues, e.MaxAge)
		}
	}
}
