package agents

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
)

// Display is what an agent says it is. Nothing may be decided on it.
type Display struct {
	Name    string `json:"name,omitzero"`
	Type    string `json:"type,omitzero"`
	Model   string `json:"model,omitzero"`
	Runtime string `json:"runtime,omitzero"`
	Version string `json:"version,omitzero"`
}

// Session is the identity of one running agent process.
type Session struct {
	ID      string
	Host    Host
	Display Display
	Status  Status

	CreatedAt, LastSeenAt       time.Time
	IdleExpiresAt, MaxExpiresAt time.Time

	key       []byte
	proposals []byte // read only when grants are, so that damage ends silence and nothing else
	lapsed    bool   // ended, but not yet in the database
}

const selectSessions = `
	SELECT s.id, s.display, s.status, s.created_at, s.last_seen_at, s.idle_expires_at, s.max_expires_at, s.public_key, s.proposals, ` + hostColumns + `
	FROM agent_sessions s JOIN agent_hosts h ON h.issuer = s.issuer AND h.id = s.host_id
	WHERE s.issuer = $1`

// scanSession computes the lifecycle (PACT, "Two Independent Clocks"). Shorter
// settings apply to running sessions; longer ones bring none back.
func (s *Store) scanSession(row database.Row) (n Session, err error) {
	err = row.Scan(append([]any{
		&n.ID, database.JSON(&n.Display), &n.Status, database.Time(&n.CreatedAt), database.Time(&n.LastSeenAt),
		database.Time(&n.IdleExpiresAt), database.Time(&n.MaxExpiresAt), &n.key, &n.proposals,
	}, n.Host.columns()...)...)
	if errors.Is(err, database.ErrNoRows) {
		return Session{}, ErrNotFound
	}
	s.settleTier(&n.Host)
	if !n.Host.standard { // whose clocks are its refresh token's
		n.IdleExpiresAt = earlier(n.IdleExpiresAt, n.LastSeenAt.Add(s.idle))
		n.MaxExpiresAt = earlier(n.MaxExpiresAt, n.CreatedAt.Add(s.max))
	}
	if n.Status == Active && !s.now().Before(earlier(n.IdleExpiresAt, n.MaxExpiresAt)) {
		n.Status, n.lapsed = Expired, true
	}
	return n, err
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}

func (s *Store) readSession(ctx context.Context, q database.Querier, id string) (Session, error) {
	if checkText("", id) != nil {
		return Session{}, ErrNotFound
	}
	session, err := s.scanSession(q.QueryRow(ctx, selectSessions+` AND s.id = $2`, s.issuer, id))
	if err == nil {
		err = s.checkClient(ctx, q, &session)
	}
	return session, err
}

// checkClient ends a session whose client is not marked agent any more. One that has left
// the configuration is only suspended, by whatever looks the client up.
func (s *Store) checkClient(ctx context.Context, q database.Querier, session *Session) error {
	if s.clients == nil || session.Status != Active || session.Host.standard {
		return nil
	}
	client, err := s.clients.FindIn(ctx, q, session.Host.ClientID)
	if errors.Is(err, clients.ErrUnknown) {
		return nil
	}
	if err == nil && !client.Agent {
		session.Status, session.lapsed = Revoked, true
	}
	return err
}

// Session returns a session in its present state, or [ErrNotFound]. An end
// that it observes is stored before it returns.
func (s *Store) Session(ctx context.Context, id string) (Session, error) {
	session, err := s.readSession(ctx, s.db, id)
	if err == nil && session.lapsed {
		err = s.db.WriteFor(ctx, session.Host.UserID, func(tx *database.Tx) (err error) {
			session, err = s.SessionIn(ctx, tx, id)
			return err
		})
	}
	return session, err
}

type sessionKey struct{ issuer, id string }

// SessionIn is [Store.Session] inside a transaction, which no revocation can overtake.
func (s *Store) SessionIn(ctx context.Context, tx *database.Tx, id string) (Session, error) {
	return database.Recall(tx, sessionKey{s.issuer, id}, func() (Session, error) {
		session, err := s.readSession(ctx, tx, id)
		if err == nil && session.lapsed {
			err = s.endSession(ctx, tx, id, session.Status)
		}
		return session, err
	})
}

// SessionState is a session's state as introspection shows it. One that has been
// swept away is expired.
func (s *Store) SessionState(ctx context.Context, id string) (claims.AgentSession, error) {
	session, err := s.Session(ctx, id)
	if errors.Is(err, ErrNotFound) {
		return claims.AgentSession{Status: string(Expired)}, nil
	}
	return session.State(), err
}

// State is the session as introspection shows it.
func (n Session) State() claims.AgentSession {
	return claims.AgentSession{
		Status: string(n.Status), AttestationTier: string(n.Host.Tier()),
		IdleExpiresAt: claims.At(n.IdleExpiresAt), MaxExpiresAt: claims.At(n.MaxExpiresAt),
	}
}

// RequireActive refuses, with invalid_grant, a session that is unknown or has
// ended. Call it in the transaction that issues a token for the session.
func (s *Store) RequireActive(ctx context.Context, tx *database.Tx, id string) error {
	_, err := usable(s.SessionIn(ctx, tx, id))
	return err
}

// usable passes on an active session, and refuses any other.
func usable(session Session, err error) (Session, error) {
	switch {
	case errors.Is(err, ErrNotFound):
		return Session{}, ended("the agent session is unknown; register a new one")
	case err == nil && session.Status != Active:
		return Session{}, refusal.From(ended("the agent session is %s; register a new one", refusal.Loggable(session.Status))).After(session.Status.Ending())
	}
	return session, err
}

// Ending is what the end of a session in this state means for its requests.
func (s Status) Ending() refusal.Ending {
	if s == Revoked {
		return refusal.AgentStopped
	}
	return refusal.AgentExpired
}

// RevokeSession ends one of a user's agent sessions for good, with its grants. It is
// what an agent does when it is done, and pauses nothing.
func (s *Store) RevokeSession(ctx context.Context, userID, sessionID string) error {
	return s.db.WriteFor(ctx, userID, func(tx *database.Tx) error {
		_, err := s.revokeSession(ctx, tx, userID, sessionID)
		return err
	})
}

func (s *Store) revokeSession(ctx context.Context, tx *database.Tx, userID, sessionID string) (Session, error) {
	session, err := s.SessionIn(ctx, tx, sessionID)
	switch {
	case err != nil:
		return Session{}, err
	case session.Host.UserID != userID:
		return Session{}, ErrNotFound
	}
	return session, s.endSession(ctx, tx, sessionID, Revoked)
}

func (s *Store) endSession(ctx context.Context, tx *database.Tx, id string, status Status) error {
	tx.InvalidateFor(id)
	changed, err := tx.Exec(ctx, `UPDATE agent_sessions SET status = $3 WHERE issuer = $1 AND id = $2 AND status = 'active'`, s.issuer, id, string(status))
	if err != nil {
		return err
	}
	if changed > 0 && status == Revoked {
		s.announce(tx, telemetry.Event{Name: telemetry.AgentSessionRevoked, AgentSession: id})
		if err := cmp.Or(s.auditSession(ctx, tx, id), s.cancelWaiting(ctx, tx, `id = $2`, id)); err != nil {
			return err
		}
	}
	return tx.Queue(ctx, `
		UPDATE agent_grants SET status = 'revoked', revoked_at = $3
		WHERE issuer = $1 AND session_id = $2 AND NOT durable AND revoked_at IS NULL`, s.issuer, id, s.now().UnixMilli())
}
