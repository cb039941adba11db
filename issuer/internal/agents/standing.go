package agents

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/database"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/capability"
)

// MaxStanding is the longest that a standing grant lasts.
const MaxStanding = 30 * day

// Standing is a person's leave for an agent to act without asking.
type Standing struct {
	UserID     string
	SessionID  string // the agent session whose request the person answered
	Capability string
	// Terms must hold a daily count or a daily amount.
	Terms
	// Lifetime is positive and at most MaxStanding.
	Lifetime time.Duration
	// Durable gives the grant to the session's host, so that later sessions have it too.
	Durable bool
	// Shown is the strength of the approval that the person has just given.
	Shown capability.Strength
}

// GrantStanding makes a standing grant, which answers the session's pending
// elevation if it has one. It is also the only way to allow more than before.
// Its refusals are worded for the person.
func (s *Store) GrantStanding(ctx context.Context, tx *database.Tx, st Standing) (Grant, error) {
	if err := s.checkStanding(st); err != nil {
		return Grant{}, err
	}
	session, err := usable(s.SessionIn(ctx, tx, st.SessionID))
	if err != nil {
		return Grant{}, err
	}
	if session.Host.UserID != st.UserID {
		return Grant{}, ErrNotFound
	}
	answered, err := tx.Exec(ctx, `DELETE FROM agent_grants WHERE issuer = $1 AND session_id = $2 AND capability = $3 AND status IN ('pending', 'denied')`,
		s.issuer, session.ID, st.Capability)
	if err != nil {
		return Grant{}, err
	}
	g := Grant{
		ID: grantID(session.Host.ID, rand.Text()), Capability: st.Capability, Source: UserGrant, Status: Active,
		Terms: st.Terms, Durable: st.Durable, ExpiresAt: s.now().Add(st.Lifetime), sessionID: session.ID,
	}
	if !st.Durable {
		g.ExpiresAt = earlier(g.ExpiresAt, session.MaxExpiresAt)
		if answered > 0 {
			g.Source = SessionElevation
		}
	}
	return g, s.saveGrant(ctx, tx, g)
}

func (s *Store) checkStanding(st Standing) error {
	switch c := s.capabilities.Get(st.Capability); {
	case c == nil || c.Approval != capability.None:
		return invalid("this kind of request always needs your approval")
	case !st.Shown.Meets(c.Fallback):
		return refusal.New(http.StatusForbidden, "interaction_required", "a standing grant for %s takes %s approval", refusal.Loggable(c.Name), refusal.Loggable(c.Fallback))
	case st.DailyCount == 0 && st.DailyAmount.IsZero():
		return invalid("a standing grant needs a daily count or a daily amount")
	case st.Lifetime <= 0 || st.Lifetime > MaxStanding:
		return invalid("a standing grant must end within %d days", int(MaxStanding/day))
	}
	if err := st.check(); err != nil {
		return invalid("%v", err)
	}
	return nil
}

// NarrowGrant adds the bounds that are set in tighter to one of a user's
// grants. It refuses a bound that is looser than the present one, and nothing
// that it is given can remove one.
//
// Narrowing or revoking a host policy applies to all policies for that
// capability on that host, whatever the operator configures later.
func (s *Store) NarrowGrant(ctx context.Context, userID, grantID string, tighter Terms) error {
	if err := tighter.check(); err != nil {
		return invalid("%v", err)
	}
	return s.amend(ctx, userID, grantID, func(current Grant, row *Grant) error {
		if current.Status != Active || current.Unreadable {
			return invalid("this grant is not in force, so there is nothing to narrow")
		}
		if loosened := tighter.loosens(current.Terms); loosened != "" {
			return invalid("that would widen %s; a grant can only be narrowed", loosened)
		}
		if row.Terms = row.and(tighter); len(row.Constraints) > maxConstraints {
			return invalid("a grant holds at most %d constraints", maxConstraints)
		}
		return nil
	})
}

// RevokeGrant ends one of a user's grants. Its requests go to the person from now on.
func (s *Store) RevokeGrant(ctx context.Context, userID, grantID string) error {
	return s.amend(ctx, userID, grantID, func(_ Grant, row *Grant) error {
		row.Status = Revoked
		return nil
	})
}

// amend has change edit the row behind a grant, given the grant as it stands.
func (s *Store) amend(ctx context.Context, userID, id string, change func(current Grant, row *Grant) error) error {
	return s.db.Write(ctx, func(tx *database.Tx) error {
		host, err := s.usersHost(ctx, tx, userID, hostOfGrant(id))
		if err != nil {
			return err
		}
		current, row, err := s.findGrant(ctx, tx, host, id)
		if errors.Is(err, database.ErrNoRows) {
			return ErrNotFound
		} else if err != nil {
			return err
		}
		if err := change(current, &row); err != nil {
			return err
		}
		return s.saveGrant(ctx, tx, row)
	})
}

// findGrant returns a grant and the row behind it. For a host policy that is
// the person's amendment, which is new if they have made none.
func (s *Store) findGrant(ctx context.Context, tx *database.Tx, host Host, id string) (current, row Grant, err error) {
	stored := func(id string) (Grant, error) {
		return scanGrant(tx.QueryRow(ctx, selectGrants+` AND id = $3`, s.issuer, s.now().UnixMilli(), id))
	}
	grants, err := s.hostGrants(ctx, tx, host)
	if err != nil {
		return current, row, err
	}
	at := slices.IndexFunc(grants, func(g Grant) bool { return g.ID == id && g.Source == HostPolicy })
	if at < 0 {
		row, err = stored(id)
		return row, row, err
	}
	current = grants[at]
	amendment := grantID(host.ID, current.Capability+".amendment")
	if row, err = stored(amendment); errors.Is(err, database.ErrNoRows) {
		return current, Grant{ID: amendment, Capability: current.Capability, Source: HostPolicy, Status: Active, Durable: true}, nil
	}
	return current, row, err
}
