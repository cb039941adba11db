package approval

import (
	"cmp"
	"context"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
)

// VoidUser ends a user's pending and unredeemed requests (PACT, "Logout coordination").
func (s *Requests) VoidUser(ctx context.Context, tx *database.Tx, userID string, why refusal.Ending) error {
	return s.void(ctx, tx, why, `user_id = $2`, userID)
}

// VoidConsent ends those of one client, from which the user has withdrawn access.
func (s *Requests) VoidConsent(ctx context.Context, tx *database.Tx, userID, clientID string) error {
	return s.void(ctx, tx, refusal.AccessWithdrawn, `user_id = $2 AND client_id = $3`, userID, clientID)
}

// VoidClient ends all those of a client that the operator has removed.
func (s *Requests) VoidClient(ctx context.Context, tx *database.Tx, clientID string) error {
	return s.void(ctx, tx, refusal.AccessWithdrawn, `client_id = $2`, clientID)
}

func (s *Requests) void(ctx context.Context, tx *database.Tx, why refusal.Ending, condition string, args ...any) error {
	args = append([]any{s.cfg.Site.Issuer}, args...)
	// What is on its way through a gate can then not be given back.
	_, err := tx.Exec(ctx, `UPDATE backchannel_requests SET repeat_key = NULL WHERE issuer = $1 AND status = 'redeemed' AND repeat_key IS NOT NULL AND `+condition, args...)
	if err != nil {
		return err
	}
	voided, err := database.All(ctx, tx, s.scan, `
		UPDATE backchannel_requests SET status = 'voided' WHERE issuer = $1 AND status IN ('pending', 'referred', 'approved') AND `+condition+`
		RETURNING `+columns, args...)
	for _, r := range voided {
		if r.Ended = refusal.Expired; s.cfg.Now().Before(r.ExpiresAt) {
			r.Ended, err = why, cmp.Or(err, s.cfg.Agents.SetFate(ctx, tx, r.ID, agents.Cancelled))
		}
		if r.AtGate() {
			s.wakeAfter(ctx, tx, r.ID)
		}
		err = cmp.Or(err, s.store(ctx, tx, r), s.leaveInboxes(ctx, tx, r))
		if r.Approval != nil {
			tx.AfterCommit(func() { s.cfg.Disclosure.Discard(ctx, r.Approval.Disclosure) })
		}
	}
	return err
}
