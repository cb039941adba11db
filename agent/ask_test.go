package agent_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
)

func TestThePersonAnswersOnceForEachRequestUnderAsk(t *testing.T) {
	t.Parallel()
	for name, scopes := range map[string][]string{"bare": nil, "with a scope": {"orders:read"}} {
		t.Run(name, func(t *testing.T) {
			u := loggedIn(t, pacttest.Options{Gate: func(cfg *gate.Config) {
				cfg.Hold = new(time.Duration(0))
				cfg.Rules = append(cfg.Rules, authz.Rule{Method: "POST", Path: "/refunds", Requirements: authz.Requirements{Scopes: scopes, Asks: []authz.Ask{{}}}})
			}})
			for i, reason := range []string{"broken", "late"} {
				u.want(http.StatusOK, u.Shop.URL+"/refunds", `{"reason":"`+reason+`"}`)
				if len(u.pages) != i+1 || !strings.Contains(u.pages[i], reason) || len(u.Shop.Deliveries()) != i+1 {
					t.Fatalf("after %d deliveries, the person has seen %q", len(u.Shop.Deliveries()), u.pages)
				}
			}
		})
	}
}
