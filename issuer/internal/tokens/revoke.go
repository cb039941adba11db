package tokens

import (
	"context"
	"errors"

	"github.com/caddy-pact/caddy-pact/internal/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
)

// Revoke ends a client's token (RFC 7009): an access token with all that was
// exchanged from it, a refresh token with its whole grant. One that is not
// active is no error.
func (s *Service) Revoke(ctx context.Context, clientID, token string) error {
	grant, revoke, err := s.revocation(ctx, token)
	if errors.Is(err, ErrInactive) {
		return nil
	} else if err != nil {
		return err
	}
	if grant.ClientID != clientID {
		return oauth.Invalid("invalid_grant", "the token was issued to another client")
	}
	return s.DB.Write(ctx, revoke)
}

func (s *Service) revocation(ctx context.Context, token string) (*Grant, func(*database.Tx) error, error) {
	if isRefreshToken(token) {
		f, err := s.family(ctx, s.DB, token)
		if err != nil {
			return nil, nil, err
		}
		return &f.Grant, func(tx *database.Tx) error { return s.RevokeGrant(ctx, tx, f.Grant.ID) }, nil
	}
	t, err := s.read(ctx, token)
	if err != nil {
		return nil, nil, err
	}
	return &t.Grant, func(tx *database.Tx) error { return s.revokeWhere(ctx, tx, `jti = $2`, t.JTI) }, nil
}

// RevokeGrant ends every token of one authorization.
func (s *Service) RevokeGrant(ctx context.Context, tx *database.Tx, grantID string) error {
	return s.revokeBothKinds(ctx, tx, `grant_id = $2`, grantID)
}

// RevokeUser ends every token that stands for a user.
func (s *Service) RevokeUser(ctx context.Context, tx *database.Tx, userID string) error {
	return s.revokeBothKinds(ctx, tx, `user_id = $2`, userID)
}

// RevokeConsent ends the tokens that a user gave one client.
func (s *Service) RevokeConsent(ctx context.Context, tx *database.Tx, userID, clientID string) error {
	return s.revokeBothKinds(ctx, tx, `user_id = $2 AND client_id = $3`, userID, clientID)
}

// RevokeLoginSession ends the grants that depend on a user's browser session.
func (s *Service) RevokeLoginSession(ctx context.Context, tx *database.Tx, userID, loginSessionID string) error {
	return s.revokeBothKinds(ctx, tx, `user_id = $2 AND login_session_id = $3`, userID, loginSessionID)
}

// RevokeClient ends every token of a client.
func (s *Service) RevokeClient(ctx context.Context, tx *database.Tx, clientID string) error {
	return s.revokeBothKinds(ctx, tx, `client_id = $2`, clientID)
}

// The conditions below are constants of this file, with the issuer as $1.

func (s *Service) revokeBothKinds(ctx context.Context, tx *database.Tx, condition string, args ...any) error {
	if _, err := tx.Exec(ctx, `DELETE FROM refresh_tokens WHERE issuer = $1 AND `+condition, append([]any{s.Issuer}, args...)...); err != nil {
		return err
	}
	return s.revokeWhere(ctx, tx, condition, args...)
}

// revokeWhere deletes access tokens with their descendants (PACT, "Family revocation").
func (s *Service) revokeWhere(ctx context.Context, tx *database.Tx, condition string, args ...any) error {
	deleted, err := tx.Exec(ctx, `
		WITH RECURSIVE family (jti) AS (
			SELECT jti FROM access_tokens WHERE issuer = $1 AND `+condition+`
			UNION
			SELECT child.jti FROM family JOIN access_tokens child ON child.parent_jti = family.jti
		)
		DELETE FROM access_tokens WHERE issuer = $1 AND jti IN (SELECT jti FROM family)`,
		append([]any{s.Issuer}, args...)...)
	if deleted > 0 {
		tx.Invalidate()
	}
	return err
}
