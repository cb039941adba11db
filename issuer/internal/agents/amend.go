package agents

import (
	"context"
	"errors"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// NarrowGrant adds the bounds that are set in tighter to one of a user's
// grants. It refuses a bound that is looser than the present one, and nothing
// that it is given can remove one.
//
// Narrowing or revoking a host policy applies to all policies for that
// capability on all of the user's hosts of that client, so that neither a new
// host key nor a change of configuration undoes it.
func (s *Store) NarrowGrant(ctx context.Context, userID, grantID string, tighter Terms) error {
	if err := tighter.check(); err != nil {
		return invalid("%v", err)
	}
	return s.withGrant(ctx, userID, grantID, func(tx *database.Tx, owner Owner, g Grant) error {
		if g.Status != Active || g.Unreadable {
			return invalid("this grant is not in force, so there is nothing to narrow")
		}
		if err := tighter.checkTighter(g.Terms); err != nil {
			return err
		}
		g.Terms, g.amendment = g.And(tighter), g.amendment.and(tighter, g.Currency(), s.currencies(g.Capability))
		if len(g.Constraints) > maxConstraints {
			return invalid("a grant holds at most %d constraints", maxConstraints)
		}
		return s.saveChange(ctx, tx, owner, g)
	})
}

// RevokeGrant ends one of a user's grants, or denies a pending one. Revoking a host
// policy also ends their standing grants for that client and capability, so that the
// agent has to ask them from then on.
func (s *Store) RevokeGrant(ctx context.Context, userID, grantID string) error {
	return s.withGrant(ctx, userID, grantID, func(tx *database.Tx, owner Owner, g Grant) error {
		ending := []Grant{g}
		if g.Source == HostPolicy {
			standing, err := database.All(ctx, tx, scanGrant, selectGrants+` AND capability = $3 AND status = 'active'
				AND host_id IN (SELECT id FROM agent_hosts WHERE issuer = $1 AND user_id = $4 AND client_id = $5)`,
				s.issuer, s.now().UnixMilli(), g.Capability, owner.UserID, owner.ClientID)
			if err != nil {
				return err
			}
			ending = append(ending, standing...)
		}
		for _, g := range ending {
			if err := s.revokeGrant(ctx, tx, owner, g); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *Store) revokeGrant(ctx context.Context, tx *database.Tx, owner Owner, g Grant) error {
	if g.Status == Active {
		s.announce(tx, g.event(telemetry.AgentGrantRevoked, owner))
		if err := s.auditGrant(ctx, tx, owner, g); err != nil {
			return err
		}
	}
	if g.Status == Pending {
		g.Status = Denied
	} else {
		g.Status = Revoked
	}
	return s.saveChange(ctx, tx, owner, g)
}

// RestorePolicy undoes the person's narrowing or revoking of a host policy. That
// allows more, so shown must meet the capability's fallback strength.
func (s *Store) RestorePolicy(ctx context.Context, userID, grantID string, shown policy.Strength) error {
	return s.withGrant(ctx, userID, grantID, func(tx *database.Tx, owner Owner, g Grant) error {
		if g.Source != HostPolicy {
			return invalid("only a host policy can be restored")
		}
		if c := s.capabilities.Get(g.Capability); !shown.Meets(c.Fallback) {
			return tooWeak(c)
		}
		return tx.Queue(ctx, `DELETE FROM agent_policy_amendments WHERE issuer = $1 AND user_id = $2 AND client_id = $3 AND capability = $4`,
			s.issuer, owner.UserID, owner.ClientID, g.Capability)
	})
}

// withGrant finds one of a user's grants and runs change, in one transaction.
func (s *Store) withGrant(ctx context.Context, userID, id string, change func(*database.Tx, Owner, Grant) error) error {
	return s.db.Write(ctx, func(tx *database.Tx) error {
		host, err := s.usersHost(ctx, tx, userID, hostOfGrant(id))
		if err != nil {
			return err
		}
		policies, err := s.amendedPolicies(ctx, tx, host)
		if err != nil {
			return err
		}
		if at := slices.IndexFunc(policies, func(g Grant) bool { return g.ID == id }); at >= 0 {
			return change(tx, host.Owner, policies[at])
		}
		g, err := scanGrant(tx.QueryRow(ctx, selectGrants+` AND id = $3`, s.issuer, s.now().UnixMilli(), id))
		if errors.Is(err, database.ErrNoRows) {
			return ErrNotFound
		} else if err != nil {
			return err
		}
		return change(tx, host.Owner, g)
	})
}

// saveChange stores a grant that allows less than it did.
func (s *Store) saveChange(ctx context.Context, tx *database.Tx, owner Owner, g Grant) error {
	if err := s.lifecycle.GrantReduced(ctx, tx, owner, g.key()); err != nil {
		return err
	}
	if g.Source != HostPolicy {
		return s.saveGrant(ctx, tx, g)
	}
	return tx.Queue(ctx, `
		INSERT INTO agent_policy_amendments (issuer, user_id, client_id, capability, status, terms) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (issuer, user_id, client_id, capability) DO UPDATE SET status = excluded.status, terms = excluded.terms`,
		s.issuer, owner.UserID, owner.ClientID, g.Capability, string(g.Status), database.JSON(&g.amendment))
}

// amendedPolicies returns a host's policies as the person has left them.
func (s *Store) amendedPolicies(ctx context.Context, q database.Querier, host Host) ([]Grant, error) {
	scan := func(row database.Row) (g Grant, err error) {
		var terms []byte
		err = row.Scan(&g.Capability, &g.Status, &terms)
		g.Unreadable = !readTerms(terms, &g.amendment, &g.amendment.Terms)
		return g, err
	}
	amendments, err := database.All(ctx, q, scan,
		`SELECT capability, status, terms FROM agent_policy_amendments WHERE issuer = $1 AND user_id = $2 AND client_id = $3`,
		s.issuer, host.UserID, host.ClientID)
	if err != nil {
		return nil, err
	}
	grants, err := s.policyGrants(ctx, q, host)
	if err != nil {
		return nil, err
	}
	for _, a := range amendments {
		accounts, err := s.policyAccounts(ctx, q, a.Capability, host.UserID)
		if err != nil {
			return nil, err
		}
		for i := range grants {
			if g := &grants[i]; g.Capability == a.Capability {
				g.Amended, g.amendment = true, a.amendment.upgraded(s.currencies(a.Capability))
				g.shared = budget{g.amendment.on(g.Currency()), accounts}
				g.Terms, g.Status, g.Unreadable = g.And(g.shared.Terms), a.Status, a.Unreadable
			}
		}
	}
	return grants, nil
}
