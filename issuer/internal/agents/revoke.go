package agents

import (
	"context"
	"fmt"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
)

// RevokeHost ends one of a user's hosts for good, with its sessions and grants.
func (s *Store) RevokeHost(ctx context.Context, userID, hostID string) error {
	return s.db.Write(ctx, func(tx *database.Tx) error {
		if _, err := s.usersHost(ctx, tx, userID, hostID); err != nil {
			return err
		}
		return s.revokeHost(ctx, tx, hostID, audit.Requested)
	})
}

// RevokeUser revokes every host of a user who has lost access.
func (s *Store) RevokeUser(ctx context.Context, tx *database.Tx, userID string) error {
	return s.revokeHosts(ctx, tx, audit.AccountChanged, `user_id = $2`, userID)
}

// RevokeClient revokes a user's hosts of a client whose consent they withdraw,
// so that allowing it again brings back no session and no standing grant.
func (s *Store) RevokeClient(ctx context.Context, tx *database.Tx, userID, clientID string) error {
	return s.revokeHosts(ctx, tx, audit.ConsentWithdrawn, `user_id = $2 AND client_id = $3`, userID, clientID)
}

// RemoveClient revokes every host of a client that is removed, so that one which
// returns under the same ID has no session and no standing grant.
func (s *Store) RemoveClient(ctx context.Context, tx *database.Tx, clientID string) error {
	return s.revokeHosts(ctx, tx, audit.ClientRemoved, `client_id = $2`, clientID)
}

func (s *Store) revokeHost(ctx context.Context, tx *database.Tx, id string, cause audit.Cause) error {
	return s.revokeHosts(ctx, tx, cause, `id = $2`, id)
}

// revokeHosts takes a constant condition on agent_hosts, with args from $2. It has no
// statement for each host: a client can have more than a transaction has time for.
func (s *Store) revokeHosts(ctx context.Context, tx *database.Tx, cause audit.Cause, condition string, args ...any) error {
	live := `issuer = $1 AND revoked_at IS NULL AND ` + condition
	ofThose := `host_id IN (SELECT id FROM agent_hosts WHERE ` + live + `)`
	now := fmt.Sprintf("$%d", len(args)+2)
	running := `idle_expires_at > ` + now + ` AND max_expires_at > ` + now
	withNow := append(slices.Clip(args), s.now().UnixMilli())

	if err := s.audit(ctx, tx, audit.RevokedHost, cause, `SELECT id, user_id FROM agent_hosts WHERE `+live, args...); err != nil {
		return err
	}
	if err := s.audit(ctx, tx, audit.RevokedAgentSession, audit.HostRevoked,
		sessionsWithUsers+` AND status = 'active' AND `+running+` AND `+ofThose, withNow...); err != nil {
		return err
	}
	if err := s.cancelWaiting(ctx, tx, `status = 'active' AND `+ofThose, args...); err != nil {
		return err
	}
	all := append([]any{s.issuer}, withNow...)
	for _, statement := range []string{
		`UPDATE agent_grants SET status = 'revoked', revoked_at = ` + now + ` WHERE issuer = $1 AND revoked_at IS NULL AND ` + ofThose,
		`UPDATE agent_sessions SET status = CASE WHEN ` + running + ` THEN 'revoked' ELSE 'expired' END WHERE issuer = $1 AND status = 'active' AND ` + ofThose,
	} {
		if err := tx.Queue(ctx, statement, all...); err != nil {
			return err
		}
	}
	return database.Each(ctx, tx, func(row database.Row) error {
		var id, userID string
		err := row.Scan(&id, &userID)
		tx.InvalidateFor(userID) // every session of a token's lineage is its person's
		s.announce(tx, telemetry.Event{Name: telemetry.HostRevoked, HostID: id})
		return err
	}, `UPDATE agent_hosts SET revoked_at = `+now+` WHERE `+live+` RETURNING id, user_id`, all...)
}
