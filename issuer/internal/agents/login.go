package agents

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
)

// Login is one authorization that a person has given a client.
type Login struct {
	GrantID string
	// KeyThumbprint names the key that its tokens are bound to, if that is known.
	// Whoever holds the key holds every login that is bound to it.
	KeyThumbprint string
}

// link says that a login has acted for a host.
type link struct {
	hostID string
	Login
}

func scanLink(row database.Row) (l link, err error) {
	err = row.Scan(&l.hostID, &l.GrantID, &l.KeyThumbprint)
	return l, err
}

func loginsOf(links []link) (logins []Login) {
	seen := map[Login]bool{}
	for _, l := range links {
		if !seen[l.Login] {
			seen[l.Login], logins = true, append(logins, l.Login)
		}
	}
	return logins
}

// NoteLogin records that a login has registered a host, or a session under it. If either
// is stopped, both are. Nothing is recorded for the host of a user who has been erased meanwhile.
func (s *Store) NoteLogin(ctx context.Context, hostID string, login Login) error {
	known, err := s.Host(ctx, hostID)
	if err != nil {
		return err
	}
	return s.db.WriteFor(ctx, known.UserID, func(tx *database.Tx) error {
		host, err := s.host(ctx, tx, hostID)
		if err != nil || host.UserID == "" {
			return err
		}
		args := []any{s.issuer, hostID, login.GrantID, login.KeyThumbprint, s.now().Add(ledgerRetention).UnixMilli()}
		renewed, err := tx.Exec(ctx, `UPDATE agent_logins SET expires_at = $5 WHERE issuer = $1 AND host_id = $2 AND grant_id = $3 AND key_thumbprint = $4`, args...)
		if err != nil || renewed > 0 {
			return err
		}
		if err := tx.Queue(ctx, `
			INSERT INTO agent_logins (issuer, host_id, grant_id, key_thumbprint, expires_at) VALUES ($1, $2, $3, $4, $5)
			ON CONFLICT (issuer, host_id, grant_id) DO UPDATE SET key_thumbprint = $4, expires_at = $5`, args...); err != nil {
			return err
		}
		if stopped, err := s.stopped(ctx, tx, host); err != nil || !stopped {
			return err
		}
		_, err = s.markStopped(ctx, tx, host.Owner, []Login{login})
		return err
	})
}

// RemoveHost is [Store.RevokeHost] by the person or the operator. It reaches as far as a stop:
// it ends the device's logins, or whoever has it could register a new key, and the sessions
// on its other hosts, or a key that was kept in reserve would carry on.
func (s *Store) RemoveHost(ctx context.Context, userID, hostID string) error {
	return s.db.Write(ctx, func(tx *database.Tx) error {
		host, err := s.usersHost(ctx, tx, userID, hostID)
		if err != nil {
			return err
		}
		return s.removeHost(ctx, tx, host)
	})
}

func (s *Store) removeHost(ctx context.Context, tx *database.Tx, host Host) error {
	logins, err := s.hostsLogins(ctx, tx, host.ID)
	if err != nil {
		return err
	}
	if id, ok := host.standardGrant(); ok {
		logins = append(logins, Login{GrantID: id})
	}
	logins, hosts, err := s.related(ctx, tx, host.Owner, logins)
	if err != nil {
		return err
	}
	if err := tx.Queue(ctx, `DELETE FROM agent_logins WHERE issuer = $1 AND host_id = $2`, s.issuer, host.ID); err != nil {
		return err
	}
	if err := s.lifecycle.HostRemoved(ctx, tx, host.Owner, logins); err != nil {
		return err
	}
	if err := s.revokeHost(ctx, tx, host.ID, audit.Requested); err != nil {
		return err
	}
	return s.endSessionsOn(ctx, tx, host.Owner, hosts)
}
