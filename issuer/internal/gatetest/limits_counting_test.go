package gatetest

import (
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

var twoLookUps = policies(issuer.HostPolicy{Capability: "look_up", DailyCount: 2})

func TestRequestsAreCountedAndNotTokens(t *testing.T) {
	for _, l := range []liveness{embedded, remote, signaturesOnly} {
		t.Run(string(l), func(t *testing.T) {
			w := startLimits(t, l)
			a := w.run()
			w.dashboard().Submit("Apply to "+lookUp, "count", "2", "wait", "5").Expect(http.StatusOK, "2 of 2 requests left", "at least 5 minutes")
			a.wantLookUps(1, 12)
			w.dashboard("1 of 2 requests left")
			w.Advance(5 * time.Minute)
			a.wantLookUps(1, 2)
			w.Advance(5 * time.Minute)
			a.wantLookUps(0, 1)
			w.dashboard("0 of 2 requests left")
		})
	}
}

func TestARequestThatNeverLeftIsNotCounted(t *testing.T) {
	w := startLimits(t, embedded, twoLookUps)
	a := w.run()
	w.shop.down.Store(true)
	a.wantLookUps(0, 3)
	w.shop.down.Store(false)
	a.wantLookUps(2, 3)
}

func TestOneOfManyAtOncePasses(t *testing.T) {
	for _, l := range []liveness{embedded, remote} {
		t.Run(string(l), func(t *testing.T) {
			w := startLimits(t, l, twoLookUps)
			first := w.agent.Poll(w.ask("orders:read", "")).Tokens().AccessToken
			family := []string{first, w.exchange(first, "shop").Tokens().AccessToken, w.exchange(first, "shop").Tokens().AccessToken}
			var passed atomic.Int32
			var all sync.WaitGroup
			for _, token := range slices.Repeat(family, 4) {
				all.Go(func() {
					if answer := w.get(token, "/orders"); answer.Status == http.StatusOK {
						passed.Add(1)
					} else {
						answer.Refused(http.StatusUnauthorized, "invalid_token", "used up")
					}
				})
			}
			if all.Wait(); passed.Load() != 1 {
				t.Errorf("%d requests passed", passed.Load())
			}
			w.exchange(first, "bank").Refused(http.StatusBadRequest, "invalid_target", "good for one request")
		})
	}
}

func TestOnlyARequestThatPassesUsesATokenUp(t *testing.T) {
	w := startLimits(t, embedded, twoLookUps)
	token := w.silently("orders:read", "")
	w.get(token, "/notes").Refused(http.StatusForbidden, "insufficient_scope", "")
	w.get(token, "/elsewhere").Refused(http.StatusForbidden, "no_matching_rule", "")
	w.get(token, "/anything").Want(http.StatusOK) // the API may be reading the scope
	w.get(token, "/orders").Refused(http.StatusUnauthorized, "invalid_token", "used up")
}

func TestAnMCPSessionAndItsListsAreFree(t *testing.T) {
	w := startLimits(t, embedded, twoLookUps)
	token := w.silently("orders:read", "")
	send := func(method string) *issuertest.Response {
		return w.post(token, "/mcp", `{"jsonrpc":"2.0","id":1,"method":"`+method+`","params":{"name":"find"}}`)
	}
	for _, method := range []string{"initialize", "tools/list", "ping", "tools/call", "tools/list"} {
		send(method).Want(http.StatusOK)
	}
	send("tools/call").Refused(http.StatusUnauthorized, "invalid_token", "used up")
}

func TestEachEntryIsGoodForOneRequest(t *testing.T) {
	w := startLimits(t, embedded)
	first := w.agent.Poll(w.ask("purchase orders:read", several(issuertest.Purchase("5"), issuertest.Purchase("5")))).Tokens().AccessToken
	w.dashboard("1 of 3 requests left")
	w.get(first, "/cart").Refused(http.StatusUnauthorized, "invalid_token", "exchange it")
	token := w.exchange(first, "shop").Tokens().AccessToken
	w.order(token, "5").Want(http.StatusOK)
	w.get(token, "/cart").Want(http.StatusOK)
	w.get(token, "/cart").Refused(http.StatusUnauthorized, "invalid_token", "used up")
	w.order(token, "5").Refused(http.StatusForbidden, "approval_spent", "")
	for range 2 { // look-ups have no limit
		w.get(token, "/orders").Want(http.StatusOK)
	}
}

func TestATokenUnderNoLimitSpendsNothing(t *testing.T) {
	w := startLimits(t, embedded)
	w.run().wantLookUps(5, 5)
	if asked := w.alice.Open("/dashboard/history"); len(w.Claims(w.silently("orders:read", "")).Counted) > 0 || count(asked, "Automatic") != 1 {
		t.Errorf("the token is counted, or was not kept: %s", asked.Text())
	}
}

func TestACooldownLetsOneEntryPass(t *testing.T) {
	w := startLimits(t, embedded, policies(issuer.HostPolicy{Capability: "purchase", Cooldown: issuer.Duration(time.Hour)}))
	w.dashboard("at least 1 hour")
	w.isAsked("purchase", several(slices.Repeat([]string{issuertest.Purchase("5")}, 30)...), "several things at once")
	w.order(w.silently("purchase", issuertest.Purchase("5")), "5").Want(http.StatusOK)
	w.isAsked("purchase", issuertest.Purchase("5"), "less than 1 hour")
}

func TestApprovalsLaidInStoreMeetALaterCooldown(t *testing.T) {
	w := startLimits(t, embedded)
	first, second := w.ask("orders:read", ""), w.ask("orders:read", "")
	w.dashboard().Submit("Apply to "+lookUp, "wait", "5")
	w.agent.Poll(second).Refused(http.StatusBadRequest, "access_denied", "no longer covers")
	token := w.redeem(first)
	w.get(token, "/orders").Want(http.StatusOK)
	w.get(token, "/orders").Want(http.StatusUnauthorized)
}

func TestApprovalsLaidInStoreUnderTwoPoliciesMeetALaterCooldown(t *testing.T) {
	one := issuer.HostPolicy{Capability: "look_up", DailyCount: 1}
	w := startLimits(t, embedded, policies(one, one))
	first := w.ask("orders:read", "")
	w.Advance(time.Second)
	second := w.ask("orders:read", "")
	w.dashboard().Submit("Apply to "+lookUp, "wait", "5")
	w.agent.Poll(second).Refused(http.StatusBadRequest, "access_denied", "no longer covers")
	w.get(w.redeem(first), "/orders").Want(http.StatusOK)
}

func TestThePersonsLimitCountsOverAllPolicies(t *testing.T) {
	at := func(merchant, daily string) issuer.HostPolicy {
		return issuer.HostPolicy{Capability: "purchase", DailyAmount: daily, Constraints: []claims.Constraint{{Field: "merchant", Operator: "not_in", Value: []byte(`["` + merchant + `"]`)}}}
	}
	w := startLimits(t, embedded, policies(at("A", "100 USD"), at("B", "100 USD"), at("C", "")))
	w.dashboard().Submit("Apply to "+buy, "daily", "10").Expect(http.StatusOK, "10.00 of 10.00 USD left", "of this list together")
	w.isAsked("purchase", several(issuertest.Purchase("6"), issuertest.Purchase("6")), "daily limit of 10.00 USD")
	w.order(w.silently("purchase", issuertest.Purchase("10")), "10").Want(http.StatusOK)
	w.isAsked("purchase", issuertest.Purchase("10"), "daily limit of 10.00 USD")
	if page := w.dashboard(); count(page, " 0.00 of 10.00 USD left") != 3 {
		t.Errorf("not all three meters are empty: %s", page.Text())
	}
	w.isAsked("purchase", inEuros(issuertest.Purchase("1")), "Only amounts in USD")
}

func TestALimitInOneCurrencyLeavesTheOthersAlone(t *testing.T) {
	dollars, euros := issuer.HostPolicy{Capability: "purchase", DailyAmount: "100 USD"}, issuer.HostPolicy{Capability: "purchase", DailyAmount: "80 EUR"}
	w := startLimits(t, embedded, policies(dollars, euros))
	page := w.dashboard().Submit("Apply to "+buy, "each", "5", "daily", "10").Expect(http.StatusOK, "10.00 of 10.00 USD left", "80.00 of 80.00 EUR left")
	w.silently("purchase", inEuros(issuertest.Purchase("30")))

	second := page.Form("Apply to "+buy, "daily", "40", "in", "EUR", "count", "2")
	second.Set("id", w.agent.Host.ID+".purchase.1")
	second.Submit().Expect(http.StatusOK, "10.00 of 10.00 USD left", "10.00 of 40.00 EUR left", "1 of 2 requests left")
	w.isAsked("purchase", inEuros(issuertest.Purchase("11")), "daily limit of 40.00 EUR")
	w.isAsked("purchase", issuertest.Purchase("6"), "at most 5.00 USD")
	w.silently("purchase", issuertest.Purchase("5"))
	w.isAsked("purchase", inEuros(issuertest.Purchase("1")), "daily limit of 2 automatic")
}

func TestAStoredLimitKeepsToItsCurrency(t *testing.T) {
	w := startLimits(t, embedded, policies(issuer.HostPolicy{Capability: "purchase", DailyAmount: "100 USD"}, issuer.HostPolicy{Capability: "purchase", DailyAmount: "80 EUR"}))
	w.Exec(`INSERT INTO agent_policy_amendments (issuer, user_id, client_id, capability, status, terms)
		VALUES ($1, $2, 'assistant', 'purchase', 'active', '{"constraints":[],"daily_amount":{"value":"10","currency":"USD"}}')`, w.URL, w.UserID("alice"))
	w.dashboard("10.00 of 10.00 USD left", "80.00 of 80.00 EUR left")
	w.isAsked("purchase", issuertest.Purchase("11"), "daily limit of 10.00 USD")
}
