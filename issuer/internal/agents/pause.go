package agents

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/database"
)

// Pause stops silent approval for a user who has signed out.
func (s *Store) Pause(ctx context.Context, tx *database.Tx, userID string) error {
	_, err := tx.Exec(ctx, `INSERT INTO agent_pauses (issuer, user_id) VALUES ($1, $2) ON CONFLICT DO NOTHING`, s.issuer, userID)
	return err
}

// Resume undoes [Store.Pause] for a user who has signed in.
func (s *Store) Resume(ctx context.Context, tx *database.Tx, userID string) error {
	_, err := tx.Exec(ctx, `DELETE FROM agent_pauses WHERE issuer = $1 AND user_id = $2`, s.issuer, userID)
	return err
}

func (s *Store) paused(ctx context.Context, q database.Querier, userID string) (paused bool, err error) {
	err = q.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM agent_pauses WHERE issuer = $1 AND user_id = $2)`, s.issuer, userID).Scan(&paused)
	return paused, err
}
