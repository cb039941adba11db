package approval

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// A gate's request that groups must approve is referred to them once its own person has
// agreed, or at once if they need not. It stays one request, under one ID and one link.

const (
	groupLifetime = 24 * time.Hour
	// maxReferred bounds what one client has waiting for one person, or for itself.
	maxReferred = 100
)

// WasReferred reports whether the request has got as far as its groups.
func (r *Request) WasReferred() bool { return r.AtGate() && !r.Gate.ReferredAt.IsZero() }

// admitToGroups refuses, before anyone is asked, what its groups could not approve or have no room for.
func (s *Requests) admitToGroups(ctx context.Context, tx *database.Tx, r *Request) error {
	if r.Gate.Groups() == nil {
		return nil
	}
	if err := s.CheckQuorum(ctx, tx, r); err != nil {
		return err
	}
	count, err := database.Column[int](tx.QueryRow(ctx, `
		SELECT COUNT(*) FROM backchannel_requests WHERE issuer = $1 AND client_id = $3 AND COALESCE(user_id, '') = $4 AND `+referred,
		s.cfg.Site.Issuer, s.cfg.Now().UnixMilli(), r.ClientID, r.UserID))
	if err != nil || count < maxReferred {
		return err
	}
	return web.PastLimit(time.Minute, "%d requests of this caller are already waiting for approvers; ask again when they have answered", count)
}

// submitToGroups stores a request for which its own person, if any, is not asked.
func (s *Requests) submitToGroups(ctx context.Context, tx *database.Tx, r *Request) error {
	if err := s.cfg.Throttle.Spend(ctx, tx, newPrompts, 1, r.UserID, r.ClientID); err != nil {
		return err
	}
	r.Status = Approved // as far as the person goes
	if r.UserID != "" {
		if err := s.cfg.Agents.Record(ctx, tx, r.forLedger(nil), agents.AskedOthers); err != nil {
			return err
		}
	}
	s.announcePending(tx, r)
	return s.insert(ctx, tx, r)
}

// refer begins the wait for the groups, of a request that is otherwise approved. It reports whether a message went out to anyone.
func (s *Requests) refer(ctx context.Context, tx *database.Tx, r *Request) (notified bool, err error) {
	r.Gate = new(*r.Gate) // the transaction may be run again
	r.Gate.ReferredAt = s.cfg.Now()
	var waits []time.Duration
	for _, seat := range r.Gate.seats() {
		waits = append(waits, cmp.Or(time.Duration(seat.Seconds)*time.Second, groupLifetime))
	}
	r.ExpiresAt = r.Gate.ReferredAt.Add(slices.Min(waits))
	if err := s.move(ctx, tx, r, Referred); err != nil {
		return false, err
	}
	return s.callApprovers(ctx, tx, r)
}

// move stores r with another status, and keeps the groups' inboxes in step. r must have been read or written in tx.
func (s *Requests) move(ctx context.Context, tx *database.Tx, r *Request, to Status) error {
	r.Status = to
	s.wakeAfter(ctx, tx, r.ID)
	if err := s.store(ctx, tx, r); err != nil {
		return err
	}
	if to != Referred {
		return s.leaveInboxes(ctx, tx, r)
	}
	for _, group := range r.Gate.Groups() {
		if err := tx.Queue(ctx, `INSERT INTO approval_groups (issuer, request_id, name, expires_at, rank) VALUES ($1, $2, $3, $4, $5)`,
			s.cfg.Site.Issuer, r.ID, group, r.ExpiresAt.UnixMilli(), rankOf(r.ID)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Requests) leaveInboxes(ctx context.Context, tx *database.Tx, r *Request) error {
	if !r.WasReferred() {
		return nil
	}
	return tx.Queue(ctx, `DELETE FROM approval_groups WHERE issuer = $1 AND request_id = $2`, s.cfg.Site.Issuer, r.ID)
}

// Recount makes an open request approved or referred, by who is in its groups at the moment.
func (s *Requests) Recount(ctx context.Context, tx *database.Tx, r *Request) error {
	if !r.WasReferred() || !r.Status.open() {
		return nil
	}
	switch t, err := s.Tally(ctx, tx, r); {
	case err != nil:
		return err
	case t.Missing == 0 && r.Status == Referred:
		return s.conclude(ctx, tx, r, Approved)
	case t.Missing > 0 && r.Status == Approved:
		if err := s.move(ctx, tx, r, Referred); err != nil {
			return err
		}
		_, err := s.callApprovers(ctx, tx, r)
		return err
	}
	return nil
}

// conclude records what the groups have decided.
func (s *Requests) conclude(ctx context.Context, tx *database.Tx, r *Request, as Status) error {
	r.outlast(s.cfg.Now())
	if err := s.move(ctx, tx, r, as); err != nil {
		return err
	}
	return s.recordDecision(ctx, tx, r, audit.Verdict{Approved: as == Approved, By: audit.ByGroup})
}

// answerForGroup records a member's answer to a referred request.
func (s *Requests) answerForGroup(ctx context.Context, id string, a Answer) error {
	return s.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		r, err := s.ReadIn(ctx, tx, id)
		if err != nil {
			return err
		}
		if groups, err := s.answersFor(ctx, tx, r, a.UserID); err != nil || groups == nil {
			return cmp.Or[error](err, ErrNotFound)
		}
		if err := s.advance(ctx, tx, r, Referred, Referred); err != nil {
			return err
		}
		if err := s.insertAnswer(ctx, tx, r, a); err != nil {
			return err
		}
		if !a.Approved {
			return s.conclude(ctx, tx, r, Denied)
		}
		return s.Recount(ctx, tx, r)
	})
}

// Retract takes back a user's approvals of others' requests that have yet to pass. Each is recounted at its repeat.
func (s *Requests) Retract(ctx context.Context, tx *database.Tx, userID string) error {
	return tx.Queue(ctx, `
		DELETE FROM approval_answers WHERE issuer = $1 AND user_id = $2 AND approved AND (
			SELECT status IN ('referred', 'approved') AND COALESCE(r.user_id, '') <> $2
			FROM backchannel_requests r WHERE r.issuer = $1 AND r.id = approval_answers.request_id)`, s.cfg.Site.Issuer, userID)
}

// withdraw is the requester's ending of what their groups have been asked, until it has passed.
func (s *Requests) withdraw(ctx context.Context, userID, id string) error {
	return s.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		r, err := s.ReadIn(ctx, tx, id)
		switch {
		case err != nil:
			return err
		case r.UserID != userID || !r.WasReferred():
			return ErrNotFound
		case !r.Status.open():
			return ErrOvertaken
		}
		r.Gate.WithdrawnAt = s.cfg.Now()
		if err := s.move(ctx, tx, r, Withdrawn); err != nil {
			return err
		}
		return s.recordDecision(ctx, tx, r, audit.Verdict{By: audit.ByPerson})
	})
}
