package integration

import (
	"net/http"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
)

// followDelegation goes through the guide's table, as agents that the reader writes would.
func followDelegation(t *testing.T, r *reader, alice *scripted.Browser) {
	assistant := &delegate{
		deployment: &deployment{env: harness.Env{"AUTH": r.auth}},
		client:     "pact-agent", wants: "[]", proofKey: standin.NewKey(), sessionKey: standin.NewEdKey(),
	}
	assistant.discover(t)
	assistant.register(t, assistant.logInBy(t, func(link string) { r.approve(alice, link) }))
	courier := &delegate{client: "courier", proofKey: standin.NewKey(), metadata: assistant.metadata}

	own := assistant.redeem(t, assistant.ask(t, "scope", "openid orders:read", "audience", "shop"))
	handed := assistant.exchange(t, own, "audience", "courier")
	couriers := courier.exchange(t, issued{Token: handed.Token}, "audience", "shop", "client_secret", r.env["COURIER_SECRET"])
	for depth, token := range []string{own.Token, handed.Token, couriers.Token} {
		var claims struct {
			Delegation struct {
				Depth int `json:"depth"`
			} `json:"delegation"`
		}
		payload := jwtPart(t, token, 1)
		harness.Check(t, json.Unmarshal([]byte(payload), &claims))
		if claims.Delegation.Depth != depth {
			t.Errorf("the token of depth %d has %s", depth, payload)
		}
	}

	order := r.site + "/orders/7"
	couriers.Get(order).Send(t).WantStatus(t, http.StatusOK)
	handed.Get(order).Send(t).WantStatus(t, http.StatusUnauthorized)
	r.reload("max_depth 2", "max_depth 1")
	couriers.Get(order).Send(t).WantRefusal(t, http.StatusForbidden, "delegation_too_deep")
	assistant.exchange(t, own, "audience", "shop").Get(order).Send(t).WantStatus(t, http.StatusOK)

	r.reload()
	couriers.Get(order).Send(t).WantStatus(t, http.StatusOK)
	r.shell("exec caddy pact hosts revoke " + assistant.hostID).wantExit(0)
	couriers.Get(order).Send(t).WantRefusal(t, http.StatusUnauthorized, "invalid_token")
}
