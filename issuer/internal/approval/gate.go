package approval

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
)

// Gate is what a gate asks about. Its JSON form is how it is stored.
type Gate struct {
	// Asks must all be met. The person is asked if and only if one is of them.
	Asks []asking.Ask `json:"asks"`
	// Rule is where the rule was written.
	Rule string `json:"rule"`
	// Action names the rule's method and path, or its tool. App is the operator's name for the client, or none.
	Action string `json:"action,omitzero"`
	App    string `json:"app,omitzero"`
	// Title is in the operator's words. Facts are the start of the request's values, defused, in one line.
	Title string `json:"title"`
	Facts string `json:"facts"`
	// Outside marks a caller with the upstream provider's token. Its client is none of this issuer's.
	Outside bool `json:"outside,omitzero"`
	// NoPerson marks a client that acts for itself.
	NoPerson bool `json:"no_person,omitzero"`
	// Covered says that entries of the token were spent as the person's approval.
	Covered bool `json:"covered,omitzero"`
	// TokenGrant is that token's grant, if it is of this issuer.
	TokenGrant string `json:"token_grant,omitzero"`
	// ReferredAt is when its groups were asked, and WithdrawnAt when the requester took it back.
	ReferredAt  time.Time `json:"referred_at,omitzero"`
	WithdrawnAt time.Time `json:"withdrawn_at,omitzero"`
	// Grantable says that a grant may approve it silently.
	Grantable bool `json:"grantable,omitzero"`
	// SamePassedAt is when the same request last passed, if it has lately.
	SamePassedAt time.Time `json:"same_passed_at,omitzero"`
	// Offer is set in an agent's request for a token, which brings that offered request along.
	Offer string `json:"offer,omitzero"`
}

// Line describes the request in the form of a line of [prompt.Prompts.Summary]. g may be nil.
func (g *Gate) Line() string {
	if g == nil {
		return ""
	}
	return g.Title + " · " + g.Facts
}

// NeedsPasskey reports whether any ask of the person does. g may be nil.
func (g *Gate) NeedsPasskey() bool {
	return g != nil && slices.ContainsFunc(g.Asks, func(a asking.Ask) bool { return a.Passkey && a.OfPerson() })
}

func (g *Gate) asksPerson() bool { return slices.ContainsFunc(g.Asks, asking.Ask.OfPerson) }

// AtGate reports whether the request passes a gate, and so yields no token.
func (r *Request) AtGate() bool { return r.Gate != nil && r.Gate.Offer == "" }

// Inquiry is a gate's request before it is stored.
type Inquiry struct {
	Request *Request
	Shown   asking.Shown
	// RepeatKey is the same for the same request of the same caller.
	RepeatKey string
	// Follows says that an earlier request has that key.
	Follows bool
	Client  *clients.Client
	// User is zero if nobody has signed in with Subject yet.
	User    people.User
	Subject people.Subject
}

// Latest returns the latest request under a repeat key, or nil. It does not check the agent.
func (s *Requests) Latest(ctx context.Context, q database.Querier, repeatKey string) (*Request, error) {
	r, err := s.scan(q.QueryRow(ctx, selectRequests+` AND repeat_key = $2`, s.cfg.Site.Issuer, repeatKey))
	if errors.Is(err, database.ErrNoRows) {
		return nil, nil
	}
	return r, err
}

// SubmitInquiry is [Requests.Submit] for a gate. It reports whether a message went out to anyone.
// A request that needs no answer passes at once, and is left [Redeemed].
func (s *Requests) SubmitInquiry(ctx context.Context, tx *database.Tx, in *Inquiry) (notified bool, err error) {
	r := in.Request
	if err := s.prepare(ctx, tx, in); err != nil {
		return false, err
	}
	if r.Gate.asksPerson() {
		var silent bool
		if silent, err = s.route(ctx, tx, r); err != nil {
			return false, err
		}
		if silent && r.Gate.Groups() == nil {
			return false, s.passSilently(ctx, tx, in)
		}
		err = s.submitRouted(ctx, tx, r, silent, in.Client, in.User)
	} else {
		err = s.submitToGroups(ctx, tx, r)
	}
	if err == nil && r.Status == Approved && r.Gate.Groups() != nil {
		notified, err = s.refer(ctx, tx, r)
	}
	if err != nil {
		return false, err
	}
	if err := s.attach(ctx, tx, in); err != nil || r.Status != Pending || !r.Announced {
		return notified, err
	}
	reached, err := s.cfg.Push.Reaches(ctx, tx, r.UserID)
	return reached || len(s.cfg.Webhooks) > 0, err
}

// prepare comes before a gate's request is stored, and may refuse it.
func (s *Requests) prepare(ctx context.Context, tx *database.Tx, in *Inquiry) error {
	in.Request.Gate.App = operatorsName(in.Client)
	if in.isStranger() {
		if err := s.admitStranger(ctx, tx, in); err != nil {
			return err
		}
	}
	return s.admitToGroups(ctx, tx, in.Request)
}

func (in *Inquiry) isStranger() bool { return in.Request.UserID == "" && !in.Request.Gate.NoPerson }

func (s *Requests) detachEarlier(ctx context.Context, tx *database.Tx, in *Inquiry) error {
	if !in.Follows {
		return nil
	}
	return tx.Queue(ctx, `UPDATE backchannel_requests SET repeat_key = NULL WHERE issuer = $1 AND repeat_key = $2`, s.cfg.Site.Issuer, in.RepeatKey)
}

// attach makes a stored request the one that its repeats find.
func (s *Requests) attach(ctx context.Context, tx *database.Tx, in *Inquiry) error {
	err := s.detachEarlier(ctx, tx, in)
	if err != nil {
		return err
	}
	var subject *string
	if in.isStranger() {
		subject = new(in.Subject.Hash())
	}
	var shown any = database.JSON(&in.Shown)
	if in.Request.Status == Approved { // silently, so it is for the trail alone
		if shown, err = unseen(in.Shown); err != nil {
			return err
		}
	}
	return tx.Queue(ctx, `UPDATE backchannel_requests SET repeat_key = $3, subject = $4, shown = $5 WHERE issuer = $1 AND id = $2`,
		s.cfg.Site.Issuer, in.Request.ID, in.RepeatKey, subject, shown)
}

// admitStranger is [Requests.admit] for a person who has no account yet.
func (s *Requests) admitStranger(ctx context.Context, tx *database.Tx, in *Inquiry) error {
	count, err := database.Column[int](tx.QueryRow(ctx, `SELECT COUNT(*) FROM backchannel_requests WHERE issuer = $1 AND subject = $3 AND `+waiting,
		s.cfg.Site.Issuer, s.cfg.Now().UnixMilli(), in.Subject.Hash()))
	if err != nil || count < placesForAnyone {
		return err
	}
	return flooded(count, time.Minute)
}

// Adopt gives a user who has signed in the requests that were waiting for their subjects.
func (s *Requests) Adopt(ctx context.Context, tx *database.Tx, userID string, subjects []people.Subject) error {
	for _, subject := range subjects {
		_, err := tx.Exec(ctx, `UPDATE backchannel_requests SET user_id = $3, subject = NULL WHERE issuer = $1 AND subject = $2`,
			s.cfg.Site.Issuer, subject.Hash(), userID)
		if err != nil {
			return err
		}
	}
	return nil
}

// Pass uses up the approval of a gate's request, after [Requests.Recount]. If the rules of the
// moment no longer honor it, it voids the request instead, and reports false.
func (s *Requests) Pass(ctx context.Context, tx *database.Tx, r *Request) (passed bool, err error) {
	if r.Gate.asksPerson() {
		err = s.stillApproved(ctx, tx, r)
	}
	if isRefusal(err) {
		r.Status, r.Ended = Voided, refusal.RulesChanged
		return false, s.void(ctx, tx, r.Ended, `id = $2`, r.ID)
	} else if err != nil {
		return false, err
	}
	if err := s.advance(ctx, tx, r, Approved, Redeemed); err != nil {
		return false, err
	}
	err = tx.Queue(ctx, `UPDATE backchannel_requests SET passed_at = $3 WHERE issuer = $1 AND id = $2`, s.cfg.Site.Issuer, r.ID, s.cfg.Now().UnixMilli())
	if err == nil {
		err = s.recordPass(ctx, tx, r)
	}
	return err == nil, err
}

// GiveBack undoes [Requests.Pass]. It fails if no repeat would find the approval: because the
// same has been asked anew, or because a sign-out or the like has come in between.
func (s *Requests) GiveBack(ctx context.Context, id string) error {
	return s.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		changed, err := tx.Exec(ctx, `
			UPDATE backchannel_requests SET status = 'approved', passed_at = NULL
			WHERE issuer = $1 AND id = $2 AND status = 'redeemed' AND repeat_key IS NOT NULL`, s.cfg.Site.Issuer, id)
		if err != nil || changed == 0 {
			return cmp.Or[error](err, ErrOvertaken)
		}
		return cmp.Or(s.cfg.Audit.NeverLeft(ctx, tx, id), s.cfg.Agents.SetFate(ctx, tx, id, agents.Undecided))
	})
}
