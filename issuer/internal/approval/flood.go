package approval

import (
	"context"
	"strconv"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// A person has 30 places for prompts that wait, and as many for notifications. The later
// ones are held back so that a flood leaves room for their other agents, and for their
// other clients even if it comes from ever new agent sessions.
const (
	placesForAnyone       = 20
	placesForQuietAgents  = 27
	placesForQuietClients = 30
	// quietBelow is the number of places at which an asker is no longer quiet.
	quietBelow = 2
)

// newPrompts bounds what is stored for a client that gives each place up at once.
var newPrompts = web.Rate{Name: "requests for this person's approval", Burst: 1000, Every: 3 * time.Second}

// These are conditions on a row of backchannel_requests at the time $2.
var (
	// waiting is what the person is shown: unanswered, unexpired, and with somebody to take the answer.
	waiting = `status = 'pending' AND ` + alive
	// referred is the same for what waits for a group.
	referred = `status = 'referred' AND ` + alive
	alive    = `expires_at - ` + milliseconds(retention) + ` > $2 AND (agent_id = '' OR EXISTS (
		SELECT 1 FROM agent_sessions s WHERE s.issuer = $1 AND s.id = agent_id AND ` + agents.RunningSQL + `))`
	// A notification that is not answered holds its place even if its asker has given
	// up, or a short requested_expiry would let an agent ring without end.
	ringing = `status = 'pending' AND announced AND created_at + ` + milliseconds(Lifetime) + ` > $2`
)

func milliseconds(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }

// places are those that are taken, as one asker meets them.
type places struct {
	all, ofClient, ofAgent int
	// firstSwept is when the first of their rows goes.
	firstSwept time.Time
}

func (p places) haveRoom() bool {
	return p.all < placesForAnyone ||
		p.all < placesForQuietAgents && p.ofAgent < quietBelow ||
		p.all < placesForQuietClients && p.ofClient < quietBelow
}

func (s *Requests) places(ctx context.Context, tx *database.Tx, r *Request, taken string) (p places, err error) {
	err = tx.QueryRow(ctx, `
		SELECT COUNT(*), COUNT(CASE WHEN client_id = $4 THEN 1 END), COUNT(CASE WHEN client_id = $4 AND agent_id = $5 THEN 1 END), MIN(expires_at)
		FROM backchannel_requests WHERE issuer = $1 AND user_id = $3 AND `+taken,
		s.cfg.Site.Issuer, r.CreatedAt.UnixMilli(), r.UserID, r.ClientID, r.agentID(),
	).Scan(&p.all, &p.ofClient, &p.ofAgent, database.Time(&p.firstSwept))
	return p, err
}

// admit refuses a prompt for which the person has no place, and decides whether they are notified of it.
func (s *Requests) admit(ctx context.Context, tx *database.Tx, r *Request) error {
	prompts, err := s.places(ctx, tx, r, waiting)
	if err != nil {
		return err
	}
	if !prompts.haveRoom() {
		return flooded(prompts.all, prompts.firstSwept.Add(-retention).Sub(r.CreatedAt))
	}
	if err := s.cfg.Throttle.Spend(ctx, tx, newPrompts, 1, r.UserID, r.ClientID); err != nil {
		return err
	}
	notifications, err := s.places(ctx, tx, r, ringing)
	r.Announced = notifications.haveRoom()
	return err
}

func flooded(waiting int, retryAfter time.Duration) error {
	return web.PastLimit(retryAfter, "%d requests are already waiting for this person; ask again when they have answered", waiting)
}
