package gatetest

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// BenchmarkBytes reports by how much each table grows, indexes included, for one
// of each thing. docs/cluster.md has the figures.
func BenchmarkBytes(b *testing.B) {
	b.Run("token", func(b *testing.B) {
		w := sizingWorld(b)
		w.measure(b, func(int) { w.app.Token("client_credentials", "audience", "shop", "scope", "orders:read").Tokens() })
	})
	b.Run("purchase", func(b *testing.B) {
		w := sizingWorld(b)
		w.agent = w.app.LoginAgent(w.SignIn("alice"))
		w.measure(b, func(int) { w.order(w.silently("10")).Want(http.StatusOK) })
	})
	b.Run("user", func(b *testing.B) {
		w := sizingWorld(b)
		names := make([]string, b.N)
		for i := range names {
			names[i] = fmt.Sprintf("user%d@example.com", i)
		}
		w.measure(b, func(i int) {
			if i == 0 {
				w.Config.Users = issuertest.Users(names...)
				w.Restart()
			}
			w.app.LoginAgent(w.SignIn(names[i]))
		})
	})
}

func sizingWorld(b *testing.B) *storedWorld {
	cfg := storedConfig()
	cfg.HostPolicies[0].DailyAmount, cfg.HostPolicies[0].DailyCount = "1000000 USD", 0
	cfg.Clients[1].GrantTypes = append(cfg.Clients[1].GrantTypes, "client_credentials")
	return resume(b, cfg, databasetest.Open(b), held{Now: time.Now()})
}

func (w *storedWorld) measure(b *testing.B, one func(i int)) {
	before := w.sizes()
	for i := range b.N {
		one(i)
		w.Advance(time.Second) // past the rate limits
	}
	var total float64
	for table, size := range w.sizes() {
		if each := float64(size-before[table]) / float64(b.N); each > 0 {
			b.ReportMetric(each, "B/"+table)
			total += each
		}
	}
	b.ReportMetric(total, "B/all")
	b.ReportMetric(0, "ns/op")
}

func (w *storedWorld) sizes() map[string]int64 {
	query := `SELECT SUM(pgsize) FROM dbstat WHERE name IN (SELECT name FROM sqlite_schema WHERE tbl_name = $1)`
	if databasetest.OnPostgres() {
		query = `SELECT pg_total_relation_size(CAST(CAST($1 AS TEXT) AS regclass))`
	}
	sizes := map[string]int64{}
	for _, table := range tables(w.T, w.DB) {
		size, err := database.Column[int64](w.DB.QueryRow(w.T.Context(), query, table.Name))
		must(w.T, err)
		sizes[table.Name] = size
	}
	return sizes
}
