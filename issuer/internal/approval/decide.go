package approval

import (
	"context"
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// Pending returns the requests that wait for a user, newest first.
func (s *Requests) Pending(ctx context.Context, userID string) ([]*Request, error) {
	requests, err := database.All(ctx, s.cfg.DB, s.scan, selectRequests+` AND user_id = $3 AND `+waiting+` ORDER BY created_at DESC, id`,
		s.cfg.Site.Issuer, s.cfg.Now().UnixMilli(), userID)
	if err != nil {
		return nil, err
	}
	for _, r := range requests {
		if err := s.CheckAgent(ctx, r); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(requests, func(r *Request) bool { return r.Status != Pending }), nil
}

// ErrStaleSignIn refuses an approval that does not meet its request's max_age.
var ErrStaleSignIn = refusal.New(http.StatusForbidden, "login_required", "sign in again to approve this request")

// Approve records a person's approval of a pending request. The caller has
// judged that it is of the strength that the request takes.
func (s *Requests) Approve(ctx context.Context, r *Request, approval Approval) error {
	if approval.Strength == policy.BiometricApproval {
		approval.AuthTime = s.cfg.Now()
	}
	err := s.approve(ctx, r, approval)
	if err != nil {
		s.cfg.Disclosure.Discard(ctx, approval.Disclosure)
	}
	return err
}

func (s *Requests) approve(ctx context.Context, r *Request, approval Approval) error {
	if approval.AuthTime.Before(r.SignedInSince) {
		return ErrStaleSignIn
	}
	approved := *r
	approved.Approval, approved.Details = &approval, s.cfg.Capabilities.Approved(r.Details, r.Scopes, approval.Scopes)
	need, err := s.cfg.Capabilities.Required(approval.Scopes, approved.Details)
	if err != nil {
		return err
	}
	// A capability whose scopes were all unticked is not approved.
	approved.Capabilities = slices.DeleteFunc(slices.Clone(r.Capabilities), func(c claims.Capability) bool {
		return !slices.ContainsFunc(need.Uses, func(use policy.Use) bool { return use.Capability.Name == c.Action })
	})
	return s.cfg.DB.WriteFor(ctx, r.UserID, func(tx *database.Tx) error {
		if err := s.advance(ctx, tx, &approved, Pending, Approved); err != nil {
			return err
		}
		if err := tx.Queue(ctx, `UPDATE backchannel_requests SET record = $3 WHERE issuer = $1 AND id = $2`, s.cfg.Site.Issuer, r.ID, database.JSON(&approved)); err != nil {
			return err
		}
		if !r.AtGate() {
			if err := s.cfg.Consents.LiftDenial(ctx, tx, r.consentKey()); err != nil {
				return err
			}
		}
		if err := s.recordDecision(ctx, tx, &approved, audit.Verdict{Approved: true, By: audit.ByPerson, Strength: approval.Strength}); err != nil {
			return err
		}
		if err := s.answered(ctx, tx, &approved, ""); err != nil {
			return err
		}
		return s.cfg.Agents.Record(ctx, tx, approved.forLedger(approval.Scopes), agents.ApprovedByPerson)
	})
}

// Deny records a person's refusal of a pending request. A gate passes the reason on to its caller.
func (s *Requests) Deny(ctx context.Context, r *Request, reason string) error {
	return s.cfg.DB.WriteFor(ctx, r.UserID, func(tx *database.Tx) error {
		if err := s.advance(ctx, tx, r, Pending, Denied); err != nil {
			return err
		}
		// A no to details, or to a gate's request, refuses that one action. Any other refuses access.
		if len(r.Details) == 0 && r.Gate == nil {
			if err := s.cfg.Consents.Deny(ctx, tx, r.consentKey()); err != nil {
				return err
			}
		}
		if err := s.recordDecision(ctx, tx, r, audit.Verdict{By: audit.ByPerson}); err != nil {
			return err
		}
		if err := s.answered(ctx, tx, r, reason); err != nil {
			return err
		}
		return s.cfg.Agents.Record(ctx, tx, r.forLedger(r.Scopes), agents.DeniedByPerson)
	})
}

// Extend makes a standing grant of a person's approval, once.
func (s *Requests) Extend(ctx context.Context, r *Request, standing agents.Standing) error {
	return s.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		changed, err := tx.Exec(ctx, `
			UPDATE backchannel_requests SET extended = TRUE WHERE issuer = $1 AND id = $2 AND status IN ('approved', 'redeemed') AND NOT extended`,
			s.cfg.Site.Issuer, r.ID)
		if err != nil {
			return err
		}
		if changed == 0 {
			return ErrOvertaken
		}
		_, err = s.cfg.Agents.GrantStanding(ctx, tx, standing)
		return err
	})
}
