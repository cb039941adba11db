package agents

import (
	"context"
	"errors"
	"slices"

	"github.com/shopspring/decimal"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// miss is why one grant does not cover an execution. It is near if only a limit is in the way.
type miss struct {
	grant *Grant
	why   string
	near  bool
}

func (m miss) persons() bool { return m.grant.Source != HostPolicy }

// explain gives the reason of the grant that came closest, since any other would understate what can pass.
func explain(misses []miss) string {
	if len(misses) == 0 {
		return "This agent has no standing permission for this kind of request."
	}
	closest := misses[0]
	for _, m := range misses[1:] {
		if m.closerThan(closest) {
			closest = m
		}
	}
	if !closest.persons() && slices.ContainsFunc(misses, func(m miss) bool { return m.persons() && !m.near }) {
		return closest.why + " What you allowed yourself is for other requests."
	}
	return closest.why
}

func (m miss) closerThan(other miss) bool {
	if m.near != other.near {
		return m.near
	}
	if ours, theirs := m.grant.ceiling(), other.grant.ceiling(); m.near && !ours.Equal(theirs) {
		return ours.IsZero() || !theirs.IsZero() && ours.GreaterThan(theirs)
	}
	return m.persons()
}

// ceiling is the largest amount that one request can have, or zero if there is no bound.
func (t Terms) ceiling() decimal.Decimal {
	most := t.DailyAmount.Value
	for _, c := range t.Constraints {
		if number, ok := bound(c); ok && c.Field == AmountField && c.Operator == "max" && (most.IsZero() || number.LessThan(most)) {
			most = number
		}
	}
	return most
}

// Outlook is what would become of a request if its agent made it again now.
type Outlook struct {
	// Reason is why the person would be asked. It is empty if they would not.
	Reason string
	// Paused means that the reason holds until they resume, and Hopeless that no grant can change it.
	Paused, Hopeless bool
}

// Foresee is [Store.Route] for an agent's request, but charges nothing. If the
// session has ended, the next one on its host stands in for it.
func (s *Store) Foresee(ctx context.Context, tx *database.Tx, r Action) (o Outlook, err error) {
	need, outdated := s.capabilities.Required(r.Scopes, r.Details)
	session, err := s.SessionIn(ctx, tx, r.Agent.SessionID)
	switch {
	case err != nil && !errors.Is(err, ErrNotFound):
		return o, err
	case errors.Is(err, ErrNotFound) || !session.Host.RevokedAt.IsZero() || session.Host.standard && session.Status != Active:
		return Outlook{Reason: "The agent’s access has ended.", Hopeless: true}, nil
	case outdated != nil:
		return Outlook{Reason: "The rules for it have changed.", Hopeless: true}, nil //nolint:nilerr // that is the outlook
	case session.Status != Active:
		session.ID = "next"
	}
	if o.Reason = neverSilent(r, need); o.Reason != "" {
		o.Hopeless = true
		return o, nil
	}
	grants, paused, err := s.grantsInForce(ctx, tx, session)
	if paused != "" {
		o.Reason, o.Paused = paused, true
		return o, nil
	}
	if err == nil {
		o.Reason, err = s.cover(ctx, tx, grants, r.executions(need))
	}
	return o, err
}

// WhyPaused tells the person why nothing passes silently on a host at present, if that is so.
func (s *Store) WhyPaused(ctx context.Context, host Host) (string, error) {
	c, err := s.circumstancesOf(ctx, s.db, host, "")
	return c.whyPaused(), err
}
