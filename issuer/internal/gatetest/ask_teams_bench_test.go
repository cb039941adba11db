package gatetest

import (
	"fmt"
	"net/http"
	"path"
	"slices"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
)

// crowd adds people, groups and copies of a waiting request. Every other person and
// request is the managers', so that the one group which is measured grows too.
func (w *askWorld) crowd(id string, size int) {
	copies := fmt.Sprintf(`WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < %d),
		copies AS (SELECT n, 'copy' || n AS who, CASE WHEN n > 10 AND n %% 2 = 1 THEN 'group' || (n / 2 %% 1000) ELSE 'managers' END AS team FROM numbers) `, size)
	const ofOriginal = ` FROM copies, backchannel_requests r WHERE r.id = $1`
	ctx := w.T.Context()
	must(w.T, w.DB.WriteAlone(ctx, func(tx *database.Tx) error {
		for _, insert := range []string{
			`INSERT INTO users (issuer, id, name, name_key, source, enabled, created_at, password_hash) SELECT issuer, who, who, who, 'command', TRUE, 1, ''`,
			`INSERT INTO group_members (issuer, name, user_id, source, claim) SELECT issuer, team, who, 'command', ''`,
			`INSERT INTO backchannel_requests (issuer, id, user_id, client_id, agent_id, status, record, created_at, polled_at, expires_at, shown)
				SELECT issuer, who, who, client_id, agent_id, status, REPLACE(REPLACE(record, id, who), 'managers', team), created_at, polled_at, expires_at, shown`,
			`INSERT INTO approval_groups (issuer, request_id, name, expires_at, rank) SELECT issuer, who, team, created_at + 86400000, n`,
		} {
			if _, err := tx.Exec(ctx, copies+insert+ofOriginal, id); err != nil {
				return err
			}
		}
		return nil
	}))
	if databasetest.OnPostgres() { // as its autovacuum would have
		w.Exec(`ANALYZE`)
	}
}

// timed are the two things that an approver does. Each returns how long it took.
type timed map[string]func() time.Duration

func startCrowd(b *testing.B, size int) timed {
	w := startTeam(b, 0)
	page := w.plain(w.SignIn("alice")).pending("/two", refund)
	id, ann := path.Base(page), w.SignIn("ann")
	w.crowd(id, size)
	w.agree(page, "ben")
	form, annID := ann.Open(page).Form("Approve"), w.UserID("ann")
	undo := func(query string, args ...any) {
		w.Exec(query, append([]any{w.URL, id}, args...)...)
	}
	return timed{
		"inbox": func() time.Duration {
			since := time.Now()
			ann.Open("/approvals").Expect(http.StatusOK, "More requests")
			return time.Since(since)
		},
		"decision": func() time.Duration {
			since := time.Now()
			form.Submit().Expect(http.StatusOK, "It goes ahead")
			took := time.Since(since)
			undo(`DELETE FROM approval_answers WHERE issuer = $1 AND request_id = $2 AND user_id = $3`, annID)
			undo(`UPDATE backchannel_requests SET status = 'referred' WHERE issuer = $1 AND id = $2`)
			undo(`INSERT INTO approval_groups (issuer, request_id, name, expires_at, rank) VALUES ($1, $2, 'managers', 0, 0)`)
			return took
		},
	}
}

// BenchmarkTeams compares ten people and ten waiting requests with 10,000 of each in 1,000
// groups. The two take turns, so that whatever else the machine does falls on both.
func BenchmarkTeams(b *testing.B) {
	few, many := startCrowd(b, 10), startCrowd(b, 10_000)
	median := func(all []time.Duration) float64 {
		return slices.Sorted(slices.Values(all))[len(all)/2].Seconds() * 1000
	}
	for _, name := range []string{"inbox", "decision"} {
		b.Run(name, func(b *testing.B) {
			var ofFew, ofMany []time.Duration
			for b.Loop() {
				ofFew, ofMany = append(ofFew, few[name]()), append(ofMany, many[name]())
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(ofFew), "ms/10")
			b.ReportMetric(median(ofMany), "ms/10000")
		})
	}
}
