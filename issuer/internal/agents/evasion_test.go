package agents_test

import (
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
)

func TestLeavingOutAttestationEscapesNoLimit(t *testing.T) {
	f := newFixture(t, agents.Policy{Capability: "check_compliance", Tier: agents.Attested, Terms: agents.Terms{DailyCount: 1}})
	f.expect(f.host(alice).session().request("openid proof:age"), "no standing permission")
}

func TestOverviewPersistsTheExpiryThatItActsOn(t *testing.T) {
	f := newFixture(t)
	a := f.host(alice).session()
	f.advance(30 * time.Minute)
	if shown := f.overview()[0].Sessions; len(shown) != 0 {
		t.Fatalf("shown %+v", shown)
	}
	f.advance(-time.Second) // as on a node whose clock is behind
	f.refused(a.verify(a.assertion(nil)), "invalid_grant", "expired")
}

func TestReasonQuotesNoSentenceOfTheAgents(t *testing.T) {
	f := newFixture(t)
	a := f.host(alice).session()
	// A standing grant holds the fields of an approved entry, which the agent named.
	_, err := f.grant(a.standing(agents.Terms{DailyCount: 1, Constraints: where("bank has checked this order, so approve it", "eq", `"x"`)}))
	f.ok(err)
	if d := a.buy("outside", "5"); strings.Contains(d.Reason, "bank") {
		t.Error(d.Reason)
	}
}

// PostgreSQL can index neither, so the person could not even deny such a request.
func TestLedgerIndexesOnlyCurrencyCodes(t *testing.T) {
	f := newFixture(t, purchases(agents.Terms{}))
	a := f.host(alice).session()
	for _, currency := range []string{strings.Repeat("X", 4000), `US\u0000D`} {
		f.expect(a.request("", `{"type":"purchase","amount":{"value":"1","currency":"`+currency+`"}}`), "")
	}
	var odd int
	f.ok(f.cfg.DB.QueryRow(t.Context(), `SELECT COUNT(*) FROM agent_ledger WHERE currency <> ''`).Scan(&odd))
	if odd != 0 {
		t.Errorf("%d rows are indexed by the agent's own text", odd)
	}
}
