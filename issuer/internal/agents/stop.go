package agents

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// An agent can make new sessions and host keys at will, but not a login. So a stop
// is kept on logins, and holds for every host that they have acted for, or will.

// StopSession is [Store.RevokeSession] by the person or the operator. It also stops
// the logins of the session's host, even if the session has ended by itself meanwhile.
func (s *Store) StopSession(ctx context.Context, userID, sessionID string) error {
	return s.db.Write(ctx, func(tx *database.Tx) error {
		session, err := s.revokeSession(ctx, tx, userID, sessionID)
		if err != nil {
			return err
		}
		if session.Host.standard { // it cannot start another session, so there is nothing to resume
			return s.removeHost(ctx, tx, session.Host)
		}
		logins, err := s.hostsLogins(ctx, tx, session.Host.ID)
		if err != nil {
			return err
		}
		return s.lifecycle.AgentStopped(ctx, tx, session.Host.Owner, logins)
	})
}

// StopLogins has the person asked for all that comes of some logins, until they resume them.
// It ends the sessions on their hosts, and so whatever was approved for those already.
func (s *Store) StopLogins(ctx context.Context, tx *database.Tx, owner Owner, logins []Login) error {
	hosts, err := s.markStopped(ctx, tx, owner, logins)
	if err != nil {
		return err
	}
	return s.endSessionsOn(ctx, tx, owner, hosts)
}

func (s *Store) endSessionsOn(ctx context.Context, tx *database.Tx, owner Owner, hosts map[string]bool) error {
	running, err := s.runningSessions(ctx, tx, owner)
	if err != nil {
		return err
	}
	for _, session := range running {
		if !hosts[session.hostID] {
			continue
		}
		if err := s.endSession(ctx, tx, session.id, Revoked); err != nil {
			return err
		}
	}
	return nil
}

// ResumeHost undoes the stop that holds on one of a user's hosts.
func (s *Store) ResumeHost(ctx context.Context, userID, hostID string) error {
	return s.db.Write(ctx, func(tx *database.Tx) error {
		host, err := s.usersHost(ctx, tx, userID, hostID)
		if err != nil {
			return err
		}
		logins, err := s.hostsLogins(ctx, tx, hostID)
		if err != nil {
			return err
		}
		if logins, _, err = s.related(ctx, tx, host.Owner, logins); err != nil {
			return err
		}
		for _, login := range logins {
			if err := tx.Queue(ctx, `
				DELETE FROM agent_stops WHERE issuer = $1 AND user_id = $2 AND client_id = $3
				AND (grant_id = $4 OR key_thumbprint = $5 AND key_thumbprint <> '')`,
				s.issuer, userID, host.ClientID, login.GrantID, login.KeyThumbprint); err != nil {
				return err
			}
		}
		return nil
	})
}

// isStopped is a condition on the user $2, the client $3 and the host $4.
const isStopped = `EXISTS (
	SELECT 1 FROM agent_stops p JOIN agent_logins l ON l.issuer = p.issuer AND l.host_id = $4
	WHERE p.issuer = $1 AND p.user_id = $2 AND p.client_id = $3
	AND (l.grant_id = p.grant_id OR l.key_thumbprint = p.key_thumbprint AND p.key_thumbprint <> ''))`

func (s *Store) stopped(ctx context.Context, q database.Querier, host Host) (bool, error) {
	return database.Column[bool](q.QueryRow(ctx, `SELECT `+isStopped, s.issuer, host.UserID, host.ClientID, host.ID))
}

const reasonStopped = "An agent on this device was stopped. It has to ask until you resume it under “Agents and apps”."

// markStopped returns the IDs of the hosts that the stop reaches.
func (s *Store) markStopped(ctx context.Context, tx *database.Tx, owner Owner, logins []Login) (map[string]bool, error) {
	logins, hosts, err := s.related(ctx, tx, owner, logins)
	if err != nil {
		return nil, err
	}
	for _, login := range logins {
		if err := tx.Queue(ctx, `
			INSERT INTO agent_stops (issuer, user_id, client_id, grant_id, key_thumbprint) VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`,
			s.issuer, owner.UserID, owner.ClientID, login.GrantID, login.KeyThumbprint); err != nil {
			return nil, err
		}
	}
	return hosts, nil
}

func (s *Store) hostsLogins(ctx context.Context, q database.Querier, hostID string) ([]Login, error) {
	links, err := database.All(ctx, q, scanLink, `SELECT host_id, grant_id, key_thumbprint FROM agent_logins WHERE issuer = $1 AND host_id = $2`, s.issuer, hostID)
	return loginsOf(links), err
}

// related returns the logins and hosts that are in the same hands as some logins: those
// that share a key or a host with them, and so on.
func (s *Store) related(ctx context.Context, q database.Querier, owner Owner, logins []Login) ([]Login, map[string]bool, error) {
	others, err := database.All(ctx, q, scanLink, `
		SELECT l.host_id, l.grant_id, l.key_thumbprint FROM agent_hosts h JOIN agent_logins l ON l.issuer = h.issuer AND l.host_id = h.id
		WHERE h.issuer = $1 AND h.user_id = $2 AND h.client_id = $3`, s.issuer, owner.UserID, owner.ClientID)
	if err != nil {
		return nil, nil, err
	}
	var found []link
	hosts, grants, keys := map[string]bool{}, map[string]bool{}, map[string]bool{}
	add := func(l link) {
		found = append(found, l)
		hosts[l.hostID], grants[l.GrantID], keys[l.KeyThumbprint] = l.hostID != "", true, l.KeyThumbprint != ""
	}
	for _, login := range logins {
		add(link{Login: login})
	}
	for before := 0; before < len(found); {
		before = len(found)
		rest := others[:0]
		for _, l := range others {
			if hosts[l.hostID] || grants[l.GrantID] || keys[l.KeyThumbprint] {
				add(l)
			} else {
				rest = append(rest, l)
			}
		}
		others = rest
	}
	return loginsOf(found), hosts, nil
}
