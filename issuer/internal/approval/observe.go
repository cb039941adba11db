package approval

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
)

// CountPending returns how many requests are unanswered and unexpired, over all users.
func (s *Requests) CountPending(ctx context.Context) (int64, error) {
	return database.Column[int64](s.cfg.DB.QueryRow(ctx,
		`SELECT COUNT(*) FROM backchannel_requests WHERE issuer = $1 AND status IN ('pending', 'referred') AND expires_at > $2`,
		s.cfg.Site.Issuer, s.cfg.Now().Add(retention).UnixMilli()))
}

func (s *Requests) announcePending(tx *database.Tx, r *Request) {
	e := telemetry.Event{Name: telemetry.ApprovalRequested, TraceID: r.ID, ClientID: r.ClientID}
	if r.Agent != nil {
		e.AgentSession, e.HostID = r.Agent.SessionID, r.Agent.HostID
	}
	tx.AfterCommit(func() { s.cfg.Site.Observer.Announce(e) })
}
