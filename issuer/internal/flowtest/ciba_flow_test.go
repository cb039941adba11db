package flowtest

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/store/spending"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// BenchmarkSilentFlow is for profiles of the issuer's part in the row "flow" of
// integration/bench. Its time includes that of the clients.
func BenchmarkSilentFlow(b *testing.B) {
	const people, inFlight = 128, 32
	cfg := issuertest.ShopConfig()
	cfg.Users, cfg.HostPolicies[0].DailyCount, cfg.HostPolicies[0].DailyAmount = nil, 1e9, "1000000000 USD"
	for n := range people {
		cfg.Users = append(cfg.Users, issuertest.Users(fmt.Sprint("person", n))...)
	}
	i := issuertest.Start(b, cfg)
	var agents []issuertest.Agent
	for _, user := range cfg.Users {
		agents = append(agents, i.Client("assistant", "").LoginAgent(i.SignIn(user.Name)))
	}
	ledger := spending.New(func(context.Context) (*database.DB, error) { return i.DB, nil })
	buy := func(a issuertest.Agent) {
		token := a.Host.Client.Exchange(a.Poll(a.Buy("1")).Tokens().AccessToken, "audience", "shop").Tokens().AccessToken
		if answer, err := i.Server().Introspection().Introspect(b.Context(), token); err != nil || !answer.Active {
			b.Errorf("the token is not active: %v", err)
		}
		if _, err := ledger.Spend(b.Context(), [][]authz.EntryKey{{sha256.Sum256([]byte(token))}}, i.Now().Add(time.Hour)); err != nil {
			b.Error(err)
		}
	}
	b.ReportAllocs()
	b.ResetTimer()
	var begun atomic.Int64
	var workers sync.WaitGroup
	for range inFlight {
		workers.Go(func() {
			for n := int(begun.Add(1)); n <= b.N; n = int(begun.Add(1)) {
				i.Advance(time.Millisecond)
				buy(agents[n%people])
			}
		})
	}
	workers.Wait()
}
