package agents

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// Nothing happens when a request lapses, so it enters the ledger as it begins to wait, and is
// replaced there by its answer. Its rows expire unansweredRetention after its deadline,
// which is how these queries know whether it still waits.
const unansweredRetention = 30 * day

// waitsAt is the least expires_at of an unanswered row that has not lapsed.
func (s *Store) waitsAt() int64 { return s.now().Add(unansweredRetention).UnixMilli() + 1 }

// RecordWaiting notes a request that its person can answer until deadline.
func (s *Store) RecordWaiting(ctx context.Context, tx *database.Tx, r Action, deadline time.Time) error {
	if err := s.record(ctx, tx, r, Unanswered, waiting); err != nil {
		return err
	}
	return tx.Queue(ctx, `UPDATE agent_ledger SET expires_at = $3 WHERE issuer || '' = $1 AND request_id = $2`,
		s.issuer, r.ID, deadline.Add(unansweredRetention).UnixMilli())
}

// cancelWaiting marks what waits for the sessions that meet a constant condition on agent_sessions, with args from $2.
func (s *Store) cancelWaiting(ctx context.Context, tx *database.Tx, condition string, args ...any) error {
	return tx.Queue(ctx, fmt.Sprintf(`
		UPDATE agent_ledger SET fate = 'cancelled' WHERE issuer = $1 AND fate = 'waiting' AND expires_at + 0 >= $%d
		AND account IN (SELECT 'session ' || id FROM agent_sessions WHERE issuer = $1 AND %s)`, len(args)+2, condition),
		slices.Concat([]any{s.issuer}, args, []any{s.waitsAt()})...)
}

// Record notes in the ledger that the person approved or denied a request. That
// uses up no grant: limits bound what passes without them. A denial also denies
// the session's pending elevations for the request's capabilities.
func (s *Store) Record(ctx context.Context, tx *database.Tx, r Action, outcome Outcome) error {
	if err := tx.Queue(ctx, `DELETE FROM agent_ledger WHERE issuer || '' = $1 AND request_id = $2 AND fate = 'waiting'`, s.issuer, r.ID); err != nil {
		return err
	}
	if outcome == DeniedByPerson {
		return s.record(ctx, tx, r, outcome, "")
	}
	return s.record(ctx, tx, r, outcome, Undecided)
}

// RecordConsent notes what a consent page gave once, and so is listed nowhere else: details, and
// the scopes that release personal details. Their values never get here.
func (s *Store) RecordConsent(ctx context.Context, tx *database.Tx, r Action) error {
	r.Scopes = slices.DeleteFunc(slices.Clone(r.Scopes), func(scope string) bool { return !policy.IsIdentityScope(scope) })
	if len(r.Scopes)+len(r.Details) == 0 {
		return nil
	}
	return s.record(ctx, tx, r, ApprovedAtSignIn, "")
}

func (s *Store) record(ctx context.Context, tx *database.Tx, r Action, outcome Outcome, fate Fate) error {
	need, err := s.capabilities.Required(r.Scopes, r.Details)
	if err != nil && outcome == DeniedByPerson {
		// The registry has changed since the request was made. The person can still say no.
		need, err = s.capabilities.Required(r.Scopes, nil)
	}
	if err != nil {
		return err
	}
	account := "user " + r.UserID
	if r.Agent != nil {
		account = "session " + r.Agent.SessionID
	}
	for _, e := range r.executions(need) {
		e.Outcome, e.Fate = outcome, fate
		if err := s.appendEntry(ctx, tx, account, r.UserID, e.Entry); err != nil {
			return err
		}
		if outcome != DeniedByPerson || r.Agent == nil {
			continue
		}
		_, err := tx.Exec(ctx, `UPDATE agent_grants SET status = 'denied' WHERE issuer = $1 AND session_id = $2 AND capability = $3 AND status = 'pending'`,
			s.issuer, r.Agent.SessionID, e.Capability)
		if err != nil {
			return err
		}
	}
	return nil
}

// History returns up to limit of a user's entries, newest first, after skipping offset. It leaves out what waits for them.
func (s *Store) History(ctx context.Context, userID string, offset, limit int) ([]Entry, error) {
	return database.All(ctx, s.db, scanEntry, `
		SELECT record, decided_at, COALESCE(NULLIF(fate, 'waiting'), '') FROM agent_ledger
		WHERE issuer = $1 AND user_id = $2 AND (COALESCE(fate, '') <> 'waiting' OR expires_at < $5)
		ORDER BY decided_at DESC, seq DESC, account LIMIT $3 OFFSET $4`, s.issuer, userID, max(limit, 0), max(offset, 0), s.waitsAt())
}
