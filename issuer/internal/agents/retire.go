package agents

import (
	"context"
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
)

// A host's row is never deleted, since it is what refuses the key to others and,
// once revoked, to its owner. So rows are made small, and their number is bounded.

const (
	// maxHosts is how many keys one owner can ever register. It takes 100 days
	// at the daily limit, so a runaway client has time to be noticed.
	maxHosts = 10_000
	// retireBatch keeps each transaction short, since other writes wait for it.
	retireBatch = 100
)

func (s *Store) checkAllHosts(ctx context.Context, tx *database.Tx, owner Owner) error {
	count, err := database.Column[int](tx.QueryRow(ctx, `SELECT COUNT(*) FROM agent_hosts WHERE issuer = $1 AND user_id = $2 AND client_id = $3`,
		s.issuer, owner.UserID, owner.ClientID))
	if err != nil || count <= maxHosts {
		return err
	}
	return refusal.New(http.StatusForbidden, "access_denied", "a client can register %d hosts in all for one person, revoked ones included", maxHosts)
}

// The conditions take a time as $2.
const (
	hasNoSessions = ` AND NOT EXISTS (SELECT 1 FROM agent_sessions s WHERE s.issuer = h.issuer AND s.host_id = h.id)`
	// Each use of a host renews a row of agent_logins, which lasts for ledgerRetention.
	unusedSince = `revoked_at IS NULL AND created_at < $2` + hasNoSessions +
		` AND NOT EXISTS (SELECT 1 FROM agent_logins l WHERE l.issuer = h.issuer AND l.host_id = h.id)`
	revokedBefore = `revoked_at < $2 AND public_key <> ''` + hasNoSessions
)

// RetireHosts revokes the hosts that have long been unused, and leaves of those
// revoked a while ago only what refuses their keys.
func (s *Store) RetireHosts(ctx context.Context) error {
	now := s.now()
	if err := s.changeHosts(ctx, unusedSince, now.Add(-ledgerRetention).UnixMilli(), s.revokeUnused); err != nil {
		return err
	}
	return s.changeHosts(ctx, revokedBefore, now.Add(-sessionRetention).UnixMilli(), s.stripHost)
}

func (s *Store) revokeUnused(ctx context.Context, tx *database.Tx, id string) error {
	return s.revokeHost(ctx, tx, id, audit.Unused)
}

func (s *Store) stripHost(ctx context.Context, tx *database.Tx, id string) error {
	return tx.Queue(ctx, `UPDATE agent_hosts SET name = '', public_key = '', attested_by = '' WHERE issuer = $1 AND id = $2`, s.issuer, id)
}

// changeHosts searches outside any transaction, and then checks each host again
// inside one, since it may have been used meanwhile.
func (s *Store) changeHosts(ctx context.Context, condition string, cutoff int64, change func(context.Context, *database.Tx, string) error) error {
	matching := `SELECT id FROM agent_hosts h WHERE issuer = $1 AND ` + condition
	ids, err := database.All(ctx, s.db, database.Column[string], matching, s.issuer, cutoff)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(ids, retireBatch) {
		err := s.db.Write(ctx, func(tx *database.Tx) error {
			for _, id := range batch {
				still, err := database.Column[bool](tx.QueryRow(ctx, `SELECT EXISTS (`+matching+` AND id = $3)`, s.issuer, cutoff, id))
				if still {
					err = change(ctx, tx, id)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
