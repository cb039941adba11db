package tokens

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const (
	// RefreshIdle ends a family that nobody uses.
	RefreshIdle = 30 * 24 * time.Hour
	// RefreshGrace lets a client that raced itself, or lost an answer, ask again.
	RefreshGrace = 10 * time.Second
)

// family is all the refresh tokens of one grant. Each reads FAMILY.TURN, both
// secret. Only a holder knows FAMILY, so any TURN but the latest is a reuse,
// and one row serves however often the token rotates. Its JSON form is stored.
type family struct {
	Grant         Grant     `json:"grant"`
	KeyThumbprint string    `json:"key_thumbprint"`
	Instance      string    `json:"instance,omitempty"`
	CurrentHash   string    `json:"current_hash"`
	PreviousHash  string    `json:"previous_hash,omitempty"`
	RotatedAt     time.Time `json:"rotated_at,omitzero"`
}

func isRefreshToken(token string) bool { return strings.Count(token, ".") == 1 }

func familyOf(token string) string {
	name, _, _ := strings.Cut(token, ".")
	return name
}

// successor is derived, not drawn, so that racing refreshes get the same token
// and the family never forks.
func (s *Service) successor(token string) string {
	return familyOf(token) + "." + s.cfg.Secret.MACText("refresh token rotation", token)
}

func (s *Service) startFamily(ctx context.Context, tx *database.Tx, caller *clients.Caller, g Grant) (string, error) {
	token := secret.Random() + "." + secret.Random()
	if g.Person != nil {
		// Identity data is released once, to the first token.
		person := *g.Person
		person.Disclosure = ""
		g.Person = &person
	}
	f := family{Grant: g, KeyThumbprint: caller.Binding().Thumbprint, Instance: caller.Instance, CurrentHash: secret.Hash(token)}
	userID, loginSessionID := g.owner()
	end, err := s.keepRenewable(ctx, tx, &g)
	if err != nil {
		return "", err
	}
	_, err = tx.Exec(ctx, `
		INSERT INTO refresh_tokens (issuer, family_hash, grant_id, client_id, user_id, login_session_id, record, expires_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
		s.cfg.Issuer, secret.Hash(familyOf(token)), g.ID, g.ClientID, userID, loginSessionID, database.JSON(&f), end)
	return token, err
}

// keepRenewable returns when g's family ends unless it is used, and has its audit trail
// last as long, and the agent that a stock client is.
func (s *Service) keepRenewable(ctx context.Context, tx *database.Tx, g *Grant) (int64, error) {
	end := g.endBy(s.cfg.Now().Add(RefreshIdle))
	if g.Standard && g.Delegation != nil {
		if err := s.cfg.Agents.KeepStandard(ctx, tx, g.Delegation.Actor(), end); err != nil {
			return 0, err
		}
	}
	return end.UnixMilli(), s.cfg.Audit.Renewable(ctx, tx, g.trail(), end)
}

func (s *Service) family(ctx context.Context, q database.Querier, token string) (*family, error) {
	f := new(family)
	err := q.QueryRow(ctx, `SELECT record FROM refresh_tokens WHERE issuer = $1 AND family_hash = $2 AND expires_at > $3`,
		s.cfg.Issuer, secret.Hash(familyOf(token)), s.cfg.Now().UnixMilli()).Scan(database.JSON(f))
	if errors.Is(err, database.ErrNoRows) {
		return nil, ErrInactive
	}
	return f, err
}

// LookupRefresh returns the grant of a refresh token that is the latest of its family, or [ErrInactive].
func (s *Service) LookupRefresh(ctx context.Context, token string) (*Grant, error) {
	f, err := s.family(ctx, s.cfg.DB, token)
	if err != nil {
		return nil, err
	}
	if !secret.Equal(secret.Hash(token), f.CurrentHash) {
		return nil, ErrInactive
	}
	_, err = s.standing(ctx, &f.Grant)
	return &f.Grant, err
}

// Refresh rotates a refresh token and issues an access token. Before anything
// changes, review may refuse, or narrow the grant for this access token alone.
// Reuse of a token after [RefreshGrace] ends its whole grant.
func (s *Service) Refresh(ctx context.Context, caller *clients.Caller, token string, review func(*Grant) error) (*Response, error) {
	response, err := s.refresh(ctx, caller, token, review)
	if errors.Is(err, ErrInactive) {
		return nil, web.Invalid("invalid_grant", "the refresh token is unknown, expired or revoked")
	}
	return response, err
}

func (s *Service) refresh(ctx context.Context, caller *clients.Caller, token string, review func(*Grant) error) (*Response, error) {
	f, err := s.family(ctx, s.cfg.DB, token)
	if err != nil {
		return nil, err
	}
	// Checked before reuse is, so that a thief without the key cannot end the grant.
	if err := f.checkHolder(caller); err != nil {
		return nil, err
	}
	if _, err := s.standing(ctx, &f.Grant); err != nil {
		return nil, err
	}
	grant := f.Grant
	if f.honours(token, s.cfg.Now()) {
		if err := review(&grant); err != nil {
			return nil, err
		}
	}
	var response *Response
	err = s.cfg.DB.Write(ctx, func(tx *database.Tx) (err error) {
		response, err = s.rotate(ctx, tx, caller, token, grant)
		return err
	})
	if err == nil && response == nil {
		return nil, web.Invalid("invalid_grant", "the refresh token had been used already, so all tokens of its grant are revoked")
	}
	return response, err
}

func (f *family) checkHolder(caller *clients.Caller) error {
	if err := caller.RequireKey(); err != nil {
		return err
	}
	switch {
	case f.Grant.Standard != caller.Standard:
		return ErrInactive
	case f.Grant.ClientID != caller.Client.ID:
		return web.Invalid("invalid_grant", "the refresh token was issued to another client")
	case f.KeyThumbprint != caller.Binding().Thumbprint && (f.KeyThumbprint != "" || !f.Grant.Standard):
		return web.Invalid("invalid_grant", "the refresh token is bound to another key")
	case f.Instance != caller.Instance:
		return web.Invalid("invalid_grant", "the refresh token is bound to another instance of the client")
	}
	return nil
}

func (f *family) honours(token string, now time.Time) bool {
	hash := secret.Hash(token)
	return secret.Equal(hash, f.CurrentHash) || secret.Equal(hash, f.PreviousHash) && now.Before(f.RotatedAt.Add(RefreshGrace))
}

// rotate returns no response and no error for a reuse, so that the revocation commits.
func (s *Service) rotate(ctx context.Context, tx *database.Tx, caller *clients.Caller, token string, g Grant) (*Response, error) {
	f, err := s.family(ctx, tx, token)
	if err != nil {
		return nil, err
	}
	if !f.honours(token, s.cfg.Now()) {
		tx.AfterCommit(func() {
			s.cfg.Observer.Announce(telemetry.Event{Name: telemetry.RefreshTokenReused, TraceID: g.ID, ClientID: g.ClientID})
		})
		return nil, s.RevokeGrant(ctx, tx, g.ID)
	}
	next := s.successor(token)
	if hash := secret.Hash(token); hash == f.CurrentHash {
		f.PreviousHash, f.CurrentHash, f.RotatedAt = hash, secret.Hash(next), s.cfg.Now()
		end, err := s.keepRenewable(ctx, tx, &f.Grant)
		if err != nil {
			return nil, err
		}
		if err := tx.Queue(ctx, `UPDATE refresh_tokens SET record = $3, expires_at = $4 WHERE issuer = $1 AND family_hash = $2`,
			s.cfg.Issuer, secret.Hash(familyOf(token)), database.JSON(f), end); err != nil {
			return nil, err
		}
	}
	response, err := s.issue(ctx, tx, caller, g, NewID(), s.usualEnd())
	if err != nil {
		return nil, err
	}
	response.RefreshToken = next
	return response, nil
}
