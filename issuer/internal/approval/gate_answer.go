package approval

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// afterAnswer is the least time that an approval waits for its repeat, and how long a denial stands.
const afterAnswer = 10 * time.Minute

// Answer is what one person said to a gate's request.
type Answer struct {
	UserID   string
	Approved bool
	// Strength is how an approving person showed that it was them.
	Strength policy.Strength
	// Group is the one for which it counts in a [Tally], if any.
	Group string
	// Reason is a denial's, in the person's own words. It may be empty.
	Reason string
	At     time.Time
}

// Denial returns the answer that denied or withdrew a gate's request, or nil if that no longer stands.
func (s *Requests) Denial(ctx context.Context, q database.Querier, r *Request) (*Answer, error) {
	if r.Status == Withdrawn && r.Gate.WithdrawnAt.After(s.cfg.Now().Add(-afterAnswer)) {
		return &Answer{UserID: r.UserID, At: r.Gate.WithdrawnAt}, nil
	}
	a := new(Answer)
	err := q.QueryRow(ctx, `SELECT user_id, reason, answered_at FROM approval_answers WHERE issuer = $1 AND request_id = $2 AND NOT approved AND answered_at > $3`,
		s.cfg.Site.Issuer, r.ID, s.cfg.Now().Add(-afterAnswer).UnixMilli()).Scan(&a.UserID, &a.Reason, database.Time(&a.At))
	if errors.Is(err, database.ErrNoRows) {
		return nil, nil
	}
	return a, err
}

// answered follows a person's decision on r, whose Approval is nil after a denial.
func (s *Requests) answered(ctx context.Context, tx *database.Tx, r *Request, reason string) (err error) {
	if r.Gate == nil {
		return nil
	}
	if !r.AtGate() {
		if r, err = s.answerOffer(ctx, tx, r); err != nil || r == nil {
			return err
		}
	}
	stored, a := *r, Answer{UserID: r.UserID, Reason: reason}
	if stored.Status = Denied; r.Approval != nil {
		stored.Status, a.Approved, a.Strength = Approved, true, r.Approval.Strength
	}
	if err := s.insertAnswer(ctx, tx, r, a); err != nil {
		return err
	}
	if a.Approved && r.Gate.Groups() != nil {
		_, err := s.refer(ctx, tx, &stored)
		return err
	}
	stored.outlast(s.cfg.Now())
	return s.move(ctx, tx, &stored, stored.Status)
}

// outlast keeps a request for its repeat, however late its last answer has come.
func (r *Request) outlast(answer time.Time) {
	if later := answer.Add(afterAnswer); later.After(r.ExpiresAt) {
		r.ExpiresAt = later
	}
}

func (s *Requests) insertAnswer(ctx context.Context, tx *database.Tx, r *Request, a Answer) error {
	added, err := tx.Exec(ctx, `
		INSERT INTO approval_answers (issuer, request_id, user_id, approved, strength, reason, answered_at) VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING`,
		s.cfg.Site.Issuer, r.ID, a.UserID, a.Approved, string(a.Strength), strings.TrimSpace(a.Reason), s.cfg.Now().UnixMilli())
	if err == nil && added == 0 {
		return errAnswered
	}
	return err
}

var errAnswered = refusal.New(http.StatusConflict, "invalid_request", "you have already answered this request")
