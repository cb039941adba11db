package flowtest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// tighten narrows the purchase policy on alice's dashboard.
func (f *shopFixture) tighten(fields ...string) {
	f.T.Helper()
	f.alice.Open("/dashboard").Submit("Apply to Buy something for you", fields...).Expect(http.StatusOK, "tighter limits")
}

func (f *shopFixture) revoke() {
	f.T.Helper()
	f.alice.Open("/dashboard").Submit("Revoke Buy something for you").Expect(http.StatusOK, "You revoked this")
}

func TestASilentApprovalLastsNoLongerThanItsGrant(t *testing.T) {
	for name, change := range map[string]func(*shopFixture){
		"revoked":             func(f *shopFixture) { f.revoke() },
		"narrowed":            func(f *shopFixture) { f.tighten("each", "29") },
		"daily count lowered": func(f *shopFixture) { f.tighten("count", "1") },
		"daily amount lowered": func(f *shopFixture) {
			f.Reconfigure(func(cfg *issuer.Config) { cfg.HostPolicies[0].DailyAmount = "59 USD" })
		},
		"removed": func(f *shopFixture) { f.Reconfigure(func(cfg *issuer.Config) { cfg.HostPolicies = nil }) },
		"no longer silent": func(f *shopFixture) {
			f.Reconfigure(func(cfg *issuer.Config) { cfg.Capabilities[0].Approval = "biometric" })
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := startShop(t)
			redeemed, kept, personal := f.agent.Buy("30"), f.agent.Buy("30"), f.agent.Buy("120")
			f.agent.Poll(redeemed).Tokens()
			f.approve(personal)
			change(f)
			f.agent.Poll(kept).Refused(http.StatusBadRequest, "access_denied", "no longer covers")
			f.agent.Poll(personal).Tokens()
		})
	}
}

func TestAGrantThatWasNotChargedRescuesNothing(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) {
		cfg.HostPolicies = append(cfg.HostPolicies, issuer.HostPolicy{Capability: "purchase", DailyCount: 1})
	})
	id := f.agent.Buy("30")
	f.Reconfigure(func(cfg *issuer.Config) {
		cfg.HostPolicies[0].Constraints = []claims.Constraint{{Field: "amount.value", Operator: "max", Value: []byte("1")}}
	})
	f.agent.Poll(id).Refused(http.StatusBadRequest, "access_denied", "no longer covers")
}

func TestASilentApprovalThatStillFitsIsRedeemed(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) { cfg.HostPolicies[0].Cooldown = issuer.Duration(time.Hour) })
	id := f.agent.Buy("30")
	f.tighten("each", "30", "count", "1")
	f.agent.Poll(id).Tokens()
}

func TestAnApprovalMustBeAsStrongAsIsDemandedNow(t *testing.T) {
	f := startShop(t)
	id := f.agent.Ask("scope", "openid note").AuthReqID()
	f.approve(id)
	f.Reconfigure(func(cfg *issuer.Config) { cfg.Capabilities[1].Approval = "biometric" })
	f.agent.Poll(id).Refused(http.StatusBadRequest, "access_denied", "stronger approval")
}

func withBank(cfg *issuer.Config) {
	cfg.Resources = append(cfg.Resources, issuer.Resource{ID: "bank", URI: "https://bank.test", Scopes: []string{"purchase"}})
}

func TestDetailsStayWithTheAPIThatThePersonWasShown(t *testing.T) {
	f := startShop(t, withBank)
	id := f.agent.Ask("resource", "https://shop.test", "authorization_details", issuertest.Purchase("120")).AuthReqID()
	f.alice.Open("/approve/"+id).Expect(http.StatusOK, "For use at shop")
	f.approve(id)
	token := f.agent.Poll(id).Tokens().AccessToken
	detailsAt := func(audience string) int {
		child := f.agent.Host.Client.Exchange(token, "audience", audience).Tokens()
		return len(f.Claims(child.AccessToken).Details)
	}
	wantEqual(t, "entries at bank", detailsAt("bank"), 0)
	wantEqual(t, "entries at shop", detailsAt("shop"), 1)
}

// Gates spend apart, so such an entry would be charged once and paid twice.
func TestAnEntryForSeveralPlacesIsNeverSilent(t *testing.T) {
	f := startShop(t, withBank)
	buyAt := func(locations string) string {
		return f.agent.Ask("authorization_details", strings.Replace(issuertest.Purchase("50"), `"item"`, `"locations":[`+locations+`],"item"`, 1)).AuthReqID()
	}
	id := buyAt(`"https://shop.test","https://bank.test"`)
	f.wantPending(id)
	f.alice.Open("/approve/"+id).Expect(http.StatusOK, "once at each of its 2 locations")
	f.agent.Poll(buyAt(`"https://shop.test"`)).Tokens()
}

func TestMaxAgeTakesARecentSignInOrAPasskey(t *testing.T) {
	f := startShop(t)
	wantRecent := func(id string) {
		t.Helper()
		wantEqual(t, "auth_time", f.Claims(f.agent.Poll(id).Tokens().AccessToken).AuthTime, claims.At(f.Now()))
	}
	f.agent.Ask("max_age", "-1").Refused(http.StatusBadRequest, "invalid_request", "max_age")
	f.approve(f.agent.Ask("max_age", "60").AuthReqID())

	f.Advance(2 * time.Minute)
	small := f.agent.Ask("max_age", "60", "authorization_details", issuertest.Purchase("1")).AuthReqID()
	f.wantPending(small)
	f.approve(small)
	wantRecent(small)

	id := f.agent.Ask("max_age", "0", "scope", "openid note").AuthReqID()
	csrf := f.alice.Open("/logout").Form("decision=approve").Get("csrf")
	f.alice.Post("/approve/"+id, issuertest.Form("csrf", csrf, "decision", "approve", "scope", "note")).Expect(http.StatusForbidden, "Sign in again to approve")
	f.wantPending(id)
	f.alice.Open("/approve/"+id).Follow("Sign in again").SignIn("alice").Submit("decision=approve").Expect(http.StatusOK, "Approved")
	wantRecent(id)
}

func TestAClientsDefaultMaxAgeHolds(t *testing.T) {
	f := startShop(t, func(cfg *issuer.Config) { cfg.Clients[0].DefaultMaxAge = new(60) })
	f.alice.Open("/approve/"+f.agent.Buy("1")).Expect(http.StatusOK, "signed in recently")
}
