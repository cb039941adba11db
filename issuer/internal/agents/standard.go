package agents

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// What a person allows a client at the identifier /standard is one host with one session.
// Neither has a key: in place of a thumbprint, both have the ID of the grant behind their
// tokens. They end with that grant, and it ends with them.

const (
	// standardMark has a character that no thumbprint does.
	standardMark = "standard:"
	// maxNewStandard bounds a person's day, over all clients: a stock client can be a new one each time.
	maxNewStandard = 200
)

// Authorization is what a person has just allowed a client at /standard.
type Authorization struct {
	Owner
	GrantID string
	// Name is the client's, and Place is where its code went.
	Name, Place string
	// Until is when its first token ends.
	Until time.Time
}

// StartStandard makes an authorization an agent, and returns the ID of its session.
func (s *Store) StartStandard(ctx context.Context, tx *database.Tx, a Authorization) (string, error) {
	hostID, sessionID, mark, now := rand.Text(), rand.Text(), standardMark+a.GrantID, s.now()
	today, err := database.Column[int](tx.QueryRow(ctx,
		`SELECT COUNT(*) FROM agent_hosts WHERE issuer = $1 AND user_id = $2 AND created_at > $3 AND thumbprint LIKE '`+standardMark+`%'`,
		s.issuer, a.UserID, now.Add(-day).UnixMilli()))
	if err != nil {
		return "", err
	}
	if today >= maxNewStandard {
		return "", refusal.New(http.StatusTooManyRequests, web.CodeTooMany, "a person can sign in from %d apps a day; use the refresh token", maxNewStandard)
	}
	if err := tx.Queue(ctx, `
		INSERT INTO agent_hosts (issuer, id, user_id, client_id, thumbprint, public_key, name, attested_by, created_at)
		VALUES ($1, $2, $3, $4, $5, '{}', $6, '', $7)`,
		s.issuer, hostID, a.UserID, a.ClientID, mark, a.Place, now.UnixMilli()); err != nil {
		return "", err
	}
	_, err = tx.Exec(ctx, `
		INSERT INTO agent_sessions (issuer, id, host_id, thumbprint, public_key, display, proposals, status,
			created_at, last_seen_at, idle_expires_at, max_expires_at, expires_at)
		VALUES ($1, $2, $3, $4, '{}', $5, '[]', 'active', $6, $6, $7, $7, $8)`,
		s.issuer, sessionID, hostID, mark, database.JSON(&Display{Name: a.Name}), now.UnixMilli(), a.Until.UnixMilli(), a.Until.Add(sessionRetention).UnixMilli())
	return sessionID, err
}

// KeepStandard has such a session last as long as its refresh token, or refuses one that has ended.
func (s *Store) KeepStandard(ctx context.Context, tx *database.Tx, sessionID string, until time.Time) error {
	if err := s.RequireActive(ctx, tx, sessionID); err != nil {
		return err
	}
	return tx.Queue(ctx, `UPDATE agent_sessions SET last_seen_at = $3, idle_expires_at = $4, max_expires_at = $4, expires_at = $5 WHERE issuer = $1 AND id = $2`,
		s.issuer, sessionID, s.now().UnixMilli(), until.UnixMilli(), until.Add(sessionRetention).UnixMilli())
}

// EndStandard ends the sessions of grants that are being revoked. The query is a constant
// that selects their grant_id, with the issuer as $1 and args from $2.
func (s *Store) EndStandard(ctx context.Context, tx *database.Tx, grants string, args ...any) error {
	ids, err := database.All(ctx, tx, database.Column[string], `
		SELECT id FROM agent_sessions WHERE issuer = $1 AND status = 'active'
		AND thumbprint IN (SELECT '`+standardMark+`' || grant_id FROM (`+grants+`) AS revoked)`, append([]any{s.issuer}, args...)...)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := s.endSession(ctx, tx, id, Revoked); err != nil {
			return err
		}
	}
	return nil
}

// standardGrant returns the grant that a host stands for, if it is of this kind.
func (h Host) standardGrant() (id string, ok bool) {
	return strings.CutPrefix(h.Thumbprint, standardMark)
}
