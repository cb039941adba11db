package approval

import (
	"context"
	"errors"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
)

// A gate sends away a PACT agent whose token does not name it or lacks a scope, and the agent
// then asks the person for another. So that they are not asked twice, the gate's request is kept as an
// offer. The request for the token brings it along: its page shows both, and its answer is both's.

const (
	// offerLifetime is how soon the request for a token must follow.
	offerLifetime = time.Minute
	// maxOffers bounds what a client can have stored without anyone being told.
	maxOffers = 8
)

// Offer stores a gate's request that nobody is asked about yet.
func (s *Requests) Offer(ctx context.Context, tx *database.Tx, in *Inquiry) error {
	r := in.Request
	_, err := tx.Exec(ctx, `DELETE FROM backchannel_requests WHERE issuer = $1 AND user_id = $2 AND status = 'offered' AND (created_at <= $3 OR repeat_key = $4)`,
		s.cfg.Site.Issuer, r.UserID, r.CreatedAt.Add(-offerLifetime).UnixMilli(), in.RepeatKey)
	if err != nil {
		return err
	}
	count, err := database.Column[int](tx.QueryRow(ctx, `SELECT COUNT(*) FROM backchannel_requests WHERE issuer = $1 AND user_id = $2 AND status = 'offered' AND client_id = $3`,
		s.cfg.Site.Issuer, r.UserID, r.ClientID))
	if err != nil || count >= maxOffers {
		return err
	}
	if err := s.prepare(ctx, tx, in); err != nil {
		return err
	}
	r.Status, r.Reason = offered, reasonAtGate
	if err := s.insert(ctx, tx, r); err != nil {
		return err
	}
	return s.attach(ctx, tx, in)
}

// takeOffer adds the oldest offer of the same person and client, if any, to an
// agent's request that is for no more than a token.
func (s *Requests) takeOffer(ctx context.Context, tx *database.Tx, r *Request) error {
	if r.AtGate() || r.Agent == nil || len(r.Details) > 0 {
		return nil
	}
	r.Gate = nil // from a run of the transaction that came to nothing
	offer, err := s.scan(tx.QueryRow(ctx, selectRequests+` AND user_id = $2 AND status = 'offered' AND client_id = $3 AND created_at > $4
		AND repeat_key IS NOT NULL ORDER BY created_at, id LIMIT 1`,
		s.cfg.Site.Issuer, r.UserID, r.ClientID, r.CreatedAt.Add(-offerLifetime).UnixMilli()))
	if errors.Is(err, database.ErrNoRows) {
		return nil
	} else if err != nil {
		return err
	}
	// The page shows the offer, of which the token's reason may be untrue: a smaller refund may pass unasked.
	r.Gate, r.Reason, offer.Gate.Offer = offer.Gate, offer.Reason, offer.ID
	return tx.Queue(ctx, `UPDATE backchannel_requests SET status = 'taken', expires_at = $3 WHERE issuer = $1 AND id = $2`,
		s.cfg.Site.Issuer, offer.ID, r.ExpiresAt.Add(retention).UnixMilli())
}

// answerOffer gives the offer that r brought along r's answer, and returns it. It
// returns nil if the gate has asked about the same request for itself since.
func (s *Requests) answerOffer(ctx context.Context, tx *database.Tx, r *Request) (*Request, error) {
	status, outcome, verdict := Denied, agents.DeniedByPerson, audit.Verdict{By: audit.ByPerson}
	if r.Approval != nil {
		status, outcome, verdict.Approved, verdict.Strength = Approved, agents.ApprovedByPerson, true, r.Approval.Strength
	}
	offer, err := s.scan(tx.QueryRow(ctx, `
		UPDATE backchannel_requests SET status = $3, agent_id = $4 WHERE issuer = $1 AND id = $2 AND status = 'taken' AND repeat_key IS NOT NULL
		RETURNING `+columns, s.cfg.Site.Issuer, r.Gate.Offer, string(status), r.agentID()))
	if errors.Is(err, database.ErrNoRows) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if offer.Agent = r.Agent; r.Approval != nil {
		offer.Approval = &Approval{Strength: r.Approval.Strength, LoginSessionID: r.Approval.LoginSessionID, AuthTime: r.Approval.AuthTime}
	}
	// Webhooks have heard of r alone.
	if err := s.startTrail(ctx, tx, offer, verdict); err != nil {
		return nil, err
	}
	return offer, s.cfg.Agents.Record(ctx, tx, offer.forLedger(nil), outcome)
}
