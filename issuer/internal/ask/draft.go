package ask

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/ledger"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/store/spending"
	"github.com/caddy-pact/caddy-pact/issuer/internal/approval"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// repeatKey is a MAC, since a bare digest would let a reader of the database guess a hidden value.
func (s *Service) repeatKey(c asking.Caller, q *asking.Question) string {
	return s.Secret.MACText("repeat of a request", s.Site.Issuer, c.Issuer, c.Subject, c.Claimed, c.ClientID, string(q.Digest[:]))
}

// draft is a new request, but for what only its transaction can know.
type draft struct {
	approval.Inquiry
	who      *asker
	question *asking.Question
}

func (s *Service) draft(who *asker, q *asking.Question, repeatKey string) *draft {
	shown := q.Show()
	gate := &approval.Gate{Asks: q.Asks, Rule: q.Rule, Action: q.Action, Facts: prompt.Glimpse(shown), Outside: who.outside(), NoPerson: who.noPerson}
	r := &approval.Request{
		ID: tokens.InOrder(secret.Random()), GrantID: tokens.NewID(), ClientID: who.client.ID, Agent: who.agent, Audience: who.audience,
		Gate: gate, CreatedAt: s.Now(),
	}
	for _, a := range q.Asks {
		gate.Title = cmp.Or(gate.Title, a.Title)
	}
	gate.Title = prompt.Plain(cmp.Or(gate.Title, q.Action))
	return &draft{approval.Inquiry{Request: r, Shown: shown, RepeatKey: repeatKey, Client: who.client, Subject: who.subject}, who, q}
}

// complete returns the request that follows an earlier one of its kind, which may be nil.
// It changes nothing of the draft, since a transaction may be run again.
func (s *Service) complete(ctx context.Context, tx *database.Tx, d *draft, earlier *approval.Request, user people.User) (*approval.Inquiry, error) {
	in, r, gate := d.Inquiry, *d.Request, *d.Request.Gate
	in.Request, in.User, r.Gate, r.UserID, gate.Asks = &r, user, &gate, user.ID, slices.Clone(gate.Asks)
	if in.Follows = earlier != nil; in.Follows {
		gate.SamePassedAt = cmp.Or(earlier.PassedAt, earlier.Gate.SamePassedAt)
	}
	switch asksPerson, err := s.mustAskPerson(ctx, tx, d); {
	case err != nil:
		return nil, err
	case asksPerson:
		return &in, s.askPerson(&r, d.who, d.question)
	// Whoever that is could sign in under another subject, and approve their own request.
	case user.ID == "" && !d.who.noPerson:
		return nil, asking.NoApprover(refusal.Loggable("nobody has signed in at " + s.Site.URL("/signin") + " with this token's subject, so the requester is unknown"))
	}
	gate.Asks, gate.Covered = slices.DeleteFunc(gate.Asks, asking.Ask.OfPerson), d.question.Covered
	if gate.Covered {
		gate.TokenGrant = d.who.grantID
	}
	return &in, nil
}

// mustAskPerson reports whether the caller's person must answer. If they need not, the
// token's entries are spent, in the transaction in which the wait for the groups begins.
func (s *Service) mustAskPerson(ctx context.Context, tx *database.Tx, d *draft) (bool, error) {
	q, who := d.question, d.who
	ofPerson := slices.ContainsFunc(q.Asks, asking.Ask.OfPerson)
	switch {
	case ofPerson && who.noPerson:
		return false, errOwnToken()
	case !slices.ContainsFunc(q.Asks, asking.Ask.OfGroup):
		return true, nil
	}
	getsOwnEntries := who.noPerson || who.isAgent
	switch {
	case q.Covered, !ofPerson && len(q.Entries) == 0:
	case q.Unfit != nil && getsOwnEntries:
		return false, q.Unfit
	case who.noPerson:
		return false, errOwnToken()
	default:
		return true, nil
	}
	_, err := spending.SpendIn(ctx, tx, q.Cost.Choices, q.Cost.KeepUntil)
	if !errors.Is(err, ledger.ErrSpent) {
		return false, err
	}
	if err = q.Cost.IfSpent(); getsOwnEntries || refusal.From(err).Code != asking.CodeSpent {
		return false, err
	}
	return true, nil
}

func errOwnToken() error {
	return asking.NoApprover("this token is a client's own, with nobody behind it")
}

// askPerson makes r a request that its person answers first.
func (s *Service) askPerson(r *approval.Request, who *asker, q *asking.Question) error {
	if !slices.ContainsFunc(r.Gate.Asks, asking.Ask.OfPerson) {
		r.Gate.Asks = append(r.Gate.Asks, asking.Ask{}) // for the entries
	}
	for _, a := range r.Gate.Asks {
		// Every ask must be met, so the first to lapse ends the request.
		end := r.CreatedAt.Add(cmp.Or(time.Duration(a.Seconds)*time.Second, approval.Lifetime))
		if a.OfPerson() && (r.ExpiresAt.IsZero() || end.Before(r.ExpiresAt)) {
			r.ExpiresAt = end
		}
	}
	return s.addEntries(r, who, q)
}

// addEntries makes the request one for the entries that its rule demands. If they are too large
// for the ledger, only their strength is kept: the page shows all of their values anyway.
func (s *Service) addEntries(r *approval.Request, who *asker, q *asking.Question) error {
	if len(q.Entries) == 0 {
		return nil
	}
	if err := prompt.CheckDetailTypes(who.client, q.Entries); err != nil {
		return err
	}
	need, err := s.Capabilities.Required(nil, q.Entries)
	if err != nil {
		return err
	}
	if approval.DetailsFit(q.Entries) {
		r.Details, r.Gate.Grantable = q.Entries, who.grantable && r.UserID != "" && !r.Gate.NeedsPasskey()
	} else if need.Strength == policy.BiometricApproval {
		r.Gate.Asks[slices.IndexFunc(r.Gate.Asks, asking.Ask.OfPerson)].Passkey = true
	}
	return nil
}
