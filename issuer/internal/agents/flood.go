package agents

import (
	"context"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// These bound what a client can have stored for one person with nobody being asked.
// They leave room for a script that starts a session for each of thousands of calls.
var (
	newSessions     = web.Rate{Name: "new agent sessions for this person", Burst: 3000, Every: 3 * time.Second}
	silentApprovals = web.Rate{Name: "automatic approvals for this person", Burst: 3000, Every: 3 * time.Second}
)

const (
	maxRunning = 1000
	// An entry counts once, and once more for each bytesPerUnit of its details.
	bytesPerUnit = 512
)

// RunningSQL is the condition that a row s of agent_sessions is active at the time
// $2, by the settings under which it was last used.
const RunningSQL = `s.status = 'active' AND s.idle_expires_at > $2 AND s.max_expires_at > $2`

const ownersRunning = `
	FROM agent_hosts h JOIN agent_sessions s ON s.issuer = h.issuer AND s.host_id = h.id
	WHERE h.issuer = $1 AND h.user_id = $3 AND h.client_id = $4 AND ` + RunningSQL

type runningSession struct{ id, hostID string }

func (s *Store) runningSessions(ctx context.Context, q database.Querier, owner Owner) ([]runningSession, error) {
	scan := func(row database.Row) (r runningSession, err error) {
		err = row.Scan(&r.id, &r.hostID)
		return r, err
	}
	return database.All(ctx, q, scan, `SELECT s.id, s.host_id`+ownersRunning, s.issuer, s.now().UnixMilli(), owner.UserID, owner.ClientID)
}

func (s *Store) admitSession(ctx context.Context, tx *database.Tx, owner Owner) error {
	var running int
	var firstEnd time.Time
	now := s.now()
	err := tx.QueryRow(ctx, `SELECT COUNT(*), MIN(s.idle_expires_at)`+ownersRunning, s.issuer, now.UnixMilli(), owner.UserID, owner.ClientID).
		Scan(&running, database.Time(&firstEnd))
	if err != nil {
		return err
	}
	if running < maxRunning {
		return s.spend(ctx, tx, newSessions, 1, owner)
	}
	return web.PastLimit(firstEnd.Sub(now), "a client can run %d agent sessions at once for one person; revoke those that are done", maxRunning)
}

// admitSilent leaves out what a grant's own daily count bounds, so an operator who needs more can set one.
func (s *Store) admitSilent(ctx context.Context, tx *database.Tx, owner Owner, covered []execution) error {
	var units int
	for _, e := range covered {
		if e.grant.DailyCount == 0 {
			units += 1 + len(e.Detail)/bytesPerUnit
		}
	}
	return s.spend(ctx, tx, silentApprovals, units, owner)
}

func (s *Store) spend(ctx context.Context, tx *database.Tx, rate web.Rate, units int, owner Owner) error {
	if s.throttle == nil || units == 0 {
		return nil
	}
	return s.throttle.Spend(ctx, tx, rate, units, owner.UserID, owner.ClientID)
}
