package gatetest

import (
	"net/http"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/introspect"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestTokensEndWithTheirGrant(t *testing.T) {
	for name, end := range map[string]func(*limitsWorld){
		"revoked": func(w *limitsWorld) {
			w.dashboard().Submit("Revoke "+lookUp).Expect(http.StatusOK, "so it has to ask you")
		},
		"revoked and restored": func(w *limitsWorld) {
			w.dashboard().Submit("Revoke "+lookUp).Follow("Restore "+lookUp).Submit("Allow").Expect(http.StatusOK, "back as it was")
		},
		"tightened": func(w *limitsWorld) {
			w.dashboard().Submit("Apply to "+lookUp, "count", "1").Expect(http.StatusOK, "tighter limits are in force")
		},
		"signed out": func(w *limitsWorld) { w.alice.SignOut() },
		"signed out and in": func(w *limitsWorld) {
			w.alice.SignOut()
			w.SignIn("alice")
		},
		"policy removed": func(w *limitsWorld) { w.reload(policies()) },
		"policy limited": func(w *limitsWorld) { w.reload(policies(issuer.HostPolicy{Capability: "look_up", DailyCount: 1})) },
		"policy for a higher tier": func(w *limitsWorld) {
			w.reload(policies(issuer.HostPolicy{Capability: "look_up", Tier: "attested"}))
		},
		"capability asks": func(w *limitsWorld) { w.reload(func(cfg *issuer.Config) { cfg.Capabilities[2].Approval = "session" }) },
	} {
		t.Run(name, func(t *testing.T) {
			w := startLimits(t, embedded)
			first := w.agent.Poll(w.ask("orders:read", "")).Tokens().AccessToken
			exchanged := w.exchange(first, "shop").Tokens().AccessToken
			w.get(first, "/orders").Want(http.StatusOK)
			w.get(exchanged, "/orders").Want(http.StatusOK)
			end(w)
			w.get(first, "/orders").Refused(http.StatusUnauthorized, "invalid_token", "not active")
			w.get(exchanged, "/orders").Refused(http.StatusUnauthorized, "invalid_token", "not active")
			w.exchange(first, "bank").Refused(http.StatusBadRequest, "invalid_request", "revoked")
		})
	}
}

func TestARunningAgentHasToAskOnceRevoked(t *testing.T) {
	for _, l := range []liveness{embedded, remote} {
		t.Run(string(l), func(t *testing.T) {
			w := startLimits(t, l)
			a := w.run()
			a.wantLookUps(3, 3)
			w.dashboard().Submit("Revoke "+lookUp).Expect(http.StatusOK, "so it has to ask you")
			if l == remote {
				w.Advance(introspect.DefaultMaxStale)
			}
			a.wantLookUps(0, 2)
		})
	}
}

func TestOtherTokensOutliveAChange(t *testing.T) {
	w := startLimits(t, embedded)
	silent, id := w.silently("orders:read", ""), w.ask("purchase", issuertest.Purchase("70"))
	w.page(id).Submit("decision=approve")
	approved := w.redeem(id)
	w.dashboard().Submit("Revoke " + buy)
	bob := w.SignIn("bob")
	w.Client("assistant", "").LoginAgent(bob)
	bob.Open("/dashboard").Submit("Revoke " + lookUp)
	bob.SignOut()
	w.reload(policies(issuer.HostPolicy{Capability: "look_up"}))
	w.get(silent, "/orders").Want(http.StatusOK)
	w.order(approved, "70").Want(http.StatusOK)
}

func TestADefaultsTokensEndWhenAPolicyReplacesIt(t *testing.T) {
	w := startLimits(t, embedded)
	token := w.silently("proof:age", "")
	w.get(token, "/anything").Want(http.StatusOK)
	w.reload(policies(issuer.HostPolicy{Capability: "check_compliance", DailyCount: 1}))
	w.get(token, "/anything").Want(http.StatusUnauthorized)
}

func TestTokensEndWithAStandingGrant(t *testing.T) {
	w := startLimits(t, embedded, policies(), func(cfg *issuer.Config) {
		cfg.SessionIdle, cfg.SessionMax = issuer.Duration(48*time.Hour), issuer.Duration(48*time.Hour)
	})
	w.allowTheLike("orders:read", "", "count", "9", "period", "1d").Submit("Allow")
	revoked := w.silently("orders:read", "")
	w.dashboard().Submit("Revoke " + lookUp)
	w.get(revoked, "/orders").Refused(http.StatusUnauthorized, "invalid_token", "not active")

	w.allowTheLike("orders:read", "", "count", "9", "period", "1d").Expect(http.StatusOK, "for 24 hours").Submit("Allow")
	w.Advance(24*time.Hour - time.Minute)
	early, late := w.silently("orders:read", ""), w.silently("orders:read", "")
	w.get(early, "/orders").Want(http.StatusOK)
	w.Advance(time.Minute)
	w.get(late, "/orders").Refused(http.StatusUnauthorized, "invalid_token", "expired")
}

func TestRevokingAPolicyEndsTheStandingGrantsToo(t *testing.T) {
	w := startLimits(t, embedded)
	dear := issuertest.Purchase("70")
	for _, period := range []string{"session", "7d"} {
		w.allowTheLike("purchase", dear, "count", "9", "daily", "900", "period", period).Submit("Allow").Expect(http.StatusOK)
		dear = issuertest.Purchase("80")
	}
	unspent := w.silently("purchase", dear)
	w.dashboard("comes on top of these limits. Revoking this ends that too").Submit("Revoke "+buy).Expect(http.StatusOK, "You revoked this, so it has to ask you Restore")
	w.order(unspent, "80").Want(http.StatusUnauthorized)
	w.isAsked("purchase", issuertest.Purchase("70"), "no standing permission")

	w.allowTheLike("purchase", dear).Submit("Allow")
	w.dashboard("so it has to ask you, except for what you have allowed yourself below")
	w.order(w.silently("purchase", dear), "80").Want(http.StatusOK)
}

func TestTokensEndWithTheAttesterThatTheirPolicyTakes(t *testing.T) {
	w := startLimits(t, embedded, policies(issuer.HostPolicy{Capability: "look_up", Tier: "attested"}), func(cfg *issuer.Config) {
		cfg.Attesters = []issuer.Attester{issuertest.NewAttester(t, "Vendor").Config}
	})
	w.Exec(`UPDATE agent_hosts SET attested_by = 'Vendor'`)
	token := w.silently("orders:read", "")
	w.get(token, "/orders").Want(http.StatusOK)
	w.reload(func(cfg *issuer.Config) { cfg.Attesters = nil })
	w.get(token, "/orders").Refused(http.StatusUnauthorized, "invalid_token", "not active")
}

func TestARevokedPolicySaysWhatThePersonsOwnApprovalStillAllows(t *testing.T) {
	const warning = "It also has access of this kind that you approved yourself"
	w := startLimits(t, embedded)
	w.silently("orders:read", "")
	if count(w.dashboard(), warning) > 0 {
		t.Error("the page warns of an approval that alice has not given")
	}
	id := w.askAlice("shop")
	w.page(id).Submit("decision=approve")
	refresh := w.agent.Poll(id).Tokens().RefreshToken
	w.dashboard().Submit("Revoke "+lookUp).Expect(http.StatusOK, "Revoke "+buy, "so it has to ask you "+warning)
	token := w.agent.Host.Client.Token("refresh_token", "refresh_token", refresh).Tokens().AccessToken
	w.get(token, "/orders").Want(http.StatusOK)
	w.dashboard().Submit("Withdraw access from Assistant")
	w.get(token, "/orders").Want(http.StatusUnauthorized)
}
