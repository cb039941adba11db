package approval

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
)

// passSilently is [Requests.Submit] and [Requests.Pass] in one, for a gate's request that a grant
// has just covered and that needs nobody else. It is stored once, as it stands after both.
func (s *Requests) passSilently(ctx context.Context, tx *database.Tx, in *Inquiry) error {
	r := in.Request
	shown, err := unseen(in.Shown)
	if err != nil {
		return err
	}
	r.Status, r.PassedAt = Redeemed, s.cfg.Now()
	if err := s.recordDecision(ctx, tx, r, audit.Verdict{Approved: true, By: audit.ByAgentGrant}); err != nil {
		return err
	}
	if err := s.detachEarlier(ctx, tx, in); err != nil {
		return err
	}
	if err := s.insertWith(ctx, tx, r, &in.RepeatKey, &shown); err != nil {
		return err
	}
	return s.cfg.Audit.Passed(ctx, tx, r.ID, r.UserID, r.pass(), shown)
}
