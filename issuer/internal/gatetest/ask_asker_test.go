package gatetest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

func TestWithNoPersonNobodyCanApprove(t *testing.T) {
	w := startAsk(t, askOptions{})
	machine := w.Client("machine", issuertest.AppSecret)
	own := caller{w, &machine, machine.Token(policy.GrantClientCredentials, "scope", "orders:read", "resource", "https://shop.test").Tokens().AccessToken}
	for _, c := range []caller{own, w.outside("cli"), w.outside("carol", "iss", "https://stranger.test")} {
		c.post("/refunds", refund).Refused(http.StatusForbidden, "approver_required", "a person must approve")
		c.post("/large", `{"total":1}`).Want(http.StatusOK)
	}
}

func TestAnOutsideCallersPersonIsWhoeverSignsInWithItsSubject(t *testing.T) {
	w := startAsk(t, askOptions{})
	c := w.outside("carol", "client_id", "assistant")
	page := c.pending("/refunds", refund)
	w.signInUpstream(map[string]any{"sub": "dave"}).Open(page).Expect(http.StatusNotFound)
	b := w.signInUpstream(map[string]any{"sub": "carol"})
	b.Open("/dashboard").Expect(http.StatusOK, "Refund an order")
	b.Open(page).Expect(http.StatusOK, "assistant at 127.0.0.1 asks")
	approve(b, page)
	c.post("/refunds", refund).Want(http.StatusOK)
}

func TestSubjectClaimNamesThePerson(t *testing.T) {
	w := startAsk(t, askOptions{subjectClaim: "oid"})
	w.outside("carol").post("/refunds", refund).Refused(http.StatusForbidden, "approver_required", "the claim oid")
	c := w.outside("for the API", "oid", "o1")
	page := c.pending("/refunds", refund)
	w.signInUpstream(map[string]any{"sub": "o1", "oid": "o2"}).Open(page).Expect(http.StatusNotFound)
	w.signInUpstream(map[string]any{"sub": "for the API"}).Open(page).Expect(http.StatusNotFound)

	// An account from before the claim stays the same one.
	w.signInUpstream(map[string]any{"sub": "carol"}).Open(page).Expect(http.StatusNotFound)
	b := w.signInUpstream(map[string]any{"sub": "carol", "oid": "o1"})
	b.Open(page).Expect(http.StatusOK, "Signed in as 127.0.0.1:carol")
	approve(b, page)
	c.post("/refunds", refund).Want(http.StatusOK)

	// An approval does not follow the claim to another account.
	approve(b, c.pending("/refunds", "2"))
	other := w.signInUpstream(map[string]any{"sub": "dave", "oid": "o1"})
	other.Open(c.pending("/refunds", "2")).Expect(http.StatusOK, "Signed in as 127.0.0.1:dave")
}

// named returns a PACT agent of alice's, with a token that names it.
func (w *askWorld) named(b *issuertest.Browser) (issuertest.Agent, caller) {
	a := w.Client("assistant", "").LoginAgent(b)
	id := a.Ask().AuthReqID()
	approve(b, "/approve/"+id)
	return a, w.agent(a.Host.Client, a.Poll(id).Tokens().AccessToken)
}

func TestAStoppedAgentsRequestNeverPasses(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b := w.SignIn("alice")
	a, c := w.named(b)
	approve(b, c.pending("/refunds", "1"))
	c.post("/refunds", "1").Want(http.StatusOK)
	approve(b, c.pending("/refunds", "2"))
	page := c.pending("/refunds", "3")
	held := c.hold(1, "/refunds", "3")
	a.Revoke()
	(<-held).Want(http.StatusUnauthorized)
	b.Open(page).Expect(http.StatusOK, "was cancelled")
	_, next := w.named(b)
	next.pending("/refunds", "2")
	w.delivered(1)
}

func TestAnAgentThatMustBeNamedFirstIsAskedAboutOnce(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	a := w.Client("assistant", "").LoginAgent(b)
	unnamed := w.agent(a.Host.Client, a.Host.Client.Login(b).AccessToken)
	ask := func(route string) string {
		unnamed.post(route, refund).Refused(http.StatusForbidden, "agent_required", "names none")
		b.Open("/dashboard").Expect(http.StatusOK, "Nothing needs your approval")
		return a.Ask().AuthReqID()
	}
	id := ask("/refunds")
	b.Open("/approve/"+id).Expect(http.StatusOK, "Refund an order", "total 20")
	approve(b, "/approve/"+id)
	unnamed.post("/refunds", refund).Refused(http.StatusForbidden, "agent_required", "names none")
	named := w.agent(a.Host.Client, a.Poll(id).Tokens().AccessToken)
	named.post("/refunds", refund).Want(http.StatusOK)
	w.Admin(http.MethodGet, "/audit/"+w.delivered(1)[0].Get("Pact-Approval"), "").Want(http.StatusOK)
	b.Open("/dashboard/history").Expect(http.StatusOK, "Get access for: Refund an order")

	// Its ask's strength and its denial come along too.
	b.Open("/approve/"+ask("/keys")).Expect(http.StatusOK, "takes a passkey").Submit("Send and deny", "reason", "No keys.")
	named.post("/keys", refund).Refused(http.StatusForbidden, "approval_denied", "No keys.")

	// A request for a token that comes later brings nothing along.
	unnamed.post("/refunds", "2").Want(http.StatusForbidden)
	w.Advance(time.Minute)
	approve(b, "/approve/"+a.Ask().AuthReqID())
	named.pending("/refunds", "2")
}

func TestBesideADetailAPACTAgentAsksForItself(t *testing.T) {
	w := startAsk(t, askOptions{issuer: func(cfg *issuer.Config) { cfg.Capabilities[0].Fallback = "session" }})
	b := w.SignIn("alice")
	a, c := w.named(b)
	refused := c.post("/orders", order("10"))
	if refused.Refused(http.StatusForbidden, "insufficient_authorization_details", ""); !strings.Contains(string(refused.Body), `"authorization_details":[`) {
		t.Errorf("got %s", refused.Body)
	}
	buyer := w.agent(a.Host.Client, a.Poll(a.Buy("10")).Tokens().AccessToken)
	buyer.post("/orders", order("10")).Want(http.StatusOK)
	buyer.post("/orders", order("10")).Refused(http.StatusForbidden, "approval_spent", "already spent")
}

func TestNoEntryStandsForAPasskey(t *testing.T) {
	w := startAsk(t, askOptions{
		rules:  strings.Replace(askRules, `"/orders", "asks": [{}]`, `"/orders", "asks": [{"passkey": true}]`, 1),
		issuer: func(cfg *issuer.Config) { cfg.Capabilities[0].Fallback = "session" },
	})
	b := w.Browser().Enrol("alice")
	a, without := w.named(b)
	silently := w.agent(a.Host.Client, a.Poll(a.Buy("10")).Tokens().AccessToken)
	for i, c := range []caller{silently, without} {
		page := c.pending("/orders", order("10"))
		b.Open(page).Expect(http.StatusOK, "confirm this with your passkey")
		w.delivered(i)
		approve(b, page)
		c.post("/orders", order("10")).Want(http.StatusOK)
	}
}

func TestBesideADetailOthersAreAskedAtItsStrength(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.Browser().Enrol("alice")
	// The policy for PACT hosts would let this pass.
	for _, c := range []caller{w.outside("carol"), w.plain(b)} {
		c.pending("/orders", order("10"))
	}
	c := w.plain(b)
	page := c.pending("/orders", order("10"))
	b.Open(page).Expect(http.StatusOK, "Buy something for you", "10.00 USD", "confirm this with your passkey")
	if text := approve(b, page).Text(); strings.Contains(text, "without asking") {
		t.Errorf("a standing grant is offered that nothing would honor: %s", text)
	}
	c.post("/orders", order("10")).Want(http.StatusOK)
}

func TestAValueTooLargeForATokenIsCarried(t *testing.T) {
	w := startAsk(t, askOptions{issuer: func(cfg *issuer.Config) {
		cfg.Capabilities[0].InputSchema = []byte(`{"type":"object"}`)
	}})
	b := w.Browser().Enrol("alice")
	_, c := w.named(b)
	large := strings.Replace(order("10"), "Widget", strings.Repeat("w", 9000)+"end", 1)
	page := c.pending("/orders", large)
	b.Open(page).Expect(http.StatusOK, "wwwend", "confirm this with your passkey")
	approve(b, page)
	c.post("/orders", large).Want(http.StatusOK)
}

func TestOnlyAStandardPolicyApprovesSilently(t *testing.T) {
	w := startAsk(t, askOptions{issuer: func(cfg *issuer.Config) {
		cfg.HostPolicies = []issuer.HostPolicy{{
			Capability: "purchase", Tier: "standard", DailyCount: 2,
			Constraints: []claims.Constraint{{Field: "amount.value", Operator: "max", Value: []byte("50")}},
		}}
	}})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	c.pending("/orders", order("51"))
	c.pending("/refunds", refund)
	w.plain(b).pending("/orders", order("10"))
	w.outside("nobody yet").pending("/orders", order("10"))
	a := w.Client("assistant", "").LoginAgent(b)
	a.Poll(a.Buy("10")).Refused(http.StatusBadRequest, "authorization_pending", "")

	for range 2 {
		c.post("/orders", order("10")).Want(http.StatusOK)
	}
	b.Open(c.pending("/orders", order("10"))).Expect(http.StatusOK, "daily limit of 2")
	b.Open("/dashboard").Expect(http.StatusOK, "Automatic")
	if got := w.delivered(2); got[0].Get("Pact-Approval") == got[1].Get("Pact-Approval") {
		t.Errorf("the API got %v", got)
	}
}

func TestADenialRefusesThatRequestAlone(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	a, c := w.named(b)
	b.Open(c.pending("/refunds", refund)).Submit("Deny").Expect(http.StatusOK, "Denied")
	a.Poll(a.Ask("scope", "openid purchase", "resource", "https://shop.test", "authorization_details", issuertest.Purchase("10")).AuthReqID()).Tokens()
}

func TestNobodyIsAskedAboutARequestThatItsRuleRefuses(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	_, named := w.named(b)
	for _, c := range []caller{w.plain(b), named} {
		c.post("/scoped", refund).Refused(http.StatusForbidden, "insufficient_scope", "purchase")
	}
	b.Open("/dashboard").Expect(http.StatusOK, "Nothing needs your approval")
}

func TestAPolicyThatTurnsStandardEndsAPACTAgentsTokens(t *testing.T) {
	w := startAsk(t, askOptions{})
	a := w.Client("assistant", "").LoginAgent(w.SignIn("alice"))
	token := a.Poll(a.Buy("10")).Tokens().AccessToken
	for _, active := range []bool{true, false} {
		if must(w.T, w.Reload(w.Config)); w.Active(token) != active {
			t.Errorf("under the tier %q, the token is active: %t", w.Config.HostPolicies[0].Tier, !active)
		}
		w.Config.HostPolicies[0].Tier = "standard"
	}
}

func TestOnceItsEntryIsSpentAnOutsideCallerIsAskedAbout(t *testing.T) {
	w := startAsk(t, askOptions{})
	c := w.outside("carol", "jti", "1", "authorization_details", issuertest.Purchase("10"))
	c.post("/orders", order("10")).Want(http.StatusOK)
	c.pending("/orders", order("10"))
	w.delivered(1)
}
