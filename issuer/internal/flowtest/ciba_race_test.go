package flowtest

import (
	"net/http"
	"sync"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// winners counts the answers that are 200, and wants that refusal of the others.
func winners(responses []*issuertest.Response, code, reason string) (n int) {
	for _, response := range responses {
		if response.Status == http.StatusOK {
			n++
		} else {
			response.Refused(http.StatusBadRequest, code, reason)
		}
	}
	return n
}

func TestFiftyRequestsWithRoomForThree(t *testing.T) {
	for limit, c := range map[string]struct {
		price      string
		dailyCount int
	}{"count": {"1", 3}, "amount": {"30", 0}} {
		t.Run(limit, func(t *testing.T) {
			f := startShop(t, func(cfg *issuer.Config) { cfg.HostPolicies[0].DailyCount = c.dailyCount })
			var polls []*issuertest.Response
			for _, response := range f.together(50, func() *http.Request {
				return f.agent.AskRequest("scope", "openid purchase", "authorization_details", issuertest.Purchase(c.price))
			}) {
				if response.Status != http.StatusTooManyRequests {
					polls = append(polls, f.agent.Poll(response.AuthReqID()))
				}
			}
			wantEqual(t, "silent approvals", winners(polls, "authorization_pending", ""), 3)
			wantEqual(t, "prompts", len(polls)-3, 20)
		})
	}
}

func TestRacingPollsIssueOnce(t *testing.T) {
	f := startShop(t)
	form := issuertest.Form("grant_type", policy.GrantCIBA, "auth_req_id", f.agent.Buy("1"))
	responses := f.together(20, func() *http.Request { return f.agent.Host.Client.FormRequest(f.Metadata.TokenEndpoint, form) })
	wantEqual(t, "tokens", winners(responses, "invalid_grant", "redeemed"), 1)
}

func TestOneAssertionPassesOnce(t *testing.T) {
	f := startShop(t)
	assertion := f.agent.Assertion(issuertest.BindingMessage)
	responses := f.together(20, func() *http.Request {
		r := f.agent.AskRequest()
		r.Header.Set("Agent-Assertion", assertion)
		return r
	})
	wantEqual(t, "requests", winners(responses, "invalid_request", "used"), 1)
}

func TestApproveRacesDeny(t *testing.T) {
	f := startShop(t)
	for range 10 {
		id := f.agent.Ask().AuthReqID()
		page := f.alice.Open("/approve/" + id)
		approve, deny := page.Form("decision=approve"), page.Form("decision=deny")
		var approved, denied int
		var wg sync.WaitGroup
		wg.Go(func() { approved = approve.Submit().Status })
		wg.Go(func() { denied = deny.Submit().Status })
		wg.Wait()
		switch [2]int{approved, denied} {
		case [2]int{http.StatusOK, http.StatusConflict}:
			f.agent.Poll(id).Tokens()
		case [2]int{http.StatusConflict, http.StatusOK}:
			f.agent.Poll(id).Refused(http.StatusBadRequest, "access_denied", "denied")
		default:
			t.Fatalf("approve got %d and deny %d, want one winner", approved, denied)
		}
	}
}
