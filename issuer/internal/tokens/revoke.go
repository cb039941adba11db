package tokens

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// Revoke ends a client's token (RFC 7009): an access token with all that was
// exchanged from it, a refresh token with its whole grant. One that is not
// active is no error.
func (s *Service) Revoke(ctx context.Context, caller *clients.Caller, token string) error {
	grant, revoke, err := s.revoker(ctx, token)
	if errors.Is(err, ErrInactive) || err == nil && grant.Standard != caller.Standard {
		return nil
	} else if err != nil {
		return err
	}
	if grant.ClientID != caller.Client.ID {
		return web.Invalid("invalid_grant", "the token was issued to another client")
	}
	return s.cfg.DB.Write(ctx, revoke)
}

func (s *Service) revoker(ctx context.Context, token string) (*Grant, func(*database.Tx) error, error) {
	if isRefreshToken(token) {
		f, err := s.family(ctx, s.cfg.DB, token)
		if err != nil {
			return nil, nil, err
		}
		return &f.Grant, func(tx *database.Tx) error { return s.revokeGrant(ctx, tx, audit.Requested, f.Grant.ID) }, nil
	}
	t, _, err := s.read(ctx, token)
	if err != nil {
		return nil, nil, err
	}
	return &t.Grant, func(tx *database.Tx) error { return s.revokeWhere(ctx, tx, audit.Requested, `jti = $2`, t.JTI) }, nil
}

// RevokeGrant ends every token of an authorization whose code or refresh token has been used twice.
func (s *Service) RevokeGrant(ctx context.Context, tx *database.Tx, grantID string) error {
	return s.revokeGrant(ctx, tx, audit.Reuse, grantID)
}

func (s *Service) revokeGrant(ctx context.Context, tx *database.Tx, cause audit.Cause, grantID string) error {
	return s.revokeBothKinds(ctx, tx, cause, `grant_id = $2`, grantID)
}

// RevokeUser ends every token that stands for a user.
func (s *Service) RevokeUser(ctx context.Context, tx *database.Tx, userID string) error {
	return s.revokeBothKinds(ctx, tx, audit.AccountChanged, `user_id = $2`, userID)
}

// RevokeConsent ends the tokens that a user gave one client.
func (s *Service) RevokeConsent(ctx context.Context, tx *database.Tx, userID, clientID string) error {
	return s.revokeBothKinds(ctx, tx, audit.ConsentWithdrawn, `user_id = $2 AND client_id = $3`, userID, clientID)
}

// RevokeLoginSession ends the grants that depend on a user's browser session.
func (s *Service) RevokeLoginSession(ctx context.Context, tx *database.Tx, userID, loginSessionID string) error {
	return s.revokeBothKinds(ctx, tx, audit.SignedOut, `user_id = $2 AND login_session_id = $3`, userID, loginSessionID)
}

// RevokeClient ends every token of a client.
func (s *Service) RevokeClient(ctx context.Context, tx *database.Tx, clientID string) error {
	return s.revokeBothKinds(ctx, tx, audit.ClientRemoved, `client_id = $2`, clientID)
}

// The conditions below are constants of this file, with the issuer as $1.

func (s *Service) revokeBothKinds(ctx context.Context, tx *database.Tx, cause audit.Cause, condition string, args ...any) error {
	// A token that came by exchange can be another client's than its grant is, and ends alone.
	if err := s.auditLive(ctx, tx, audit.Revoked{Kind: audit.RevokedGrant, Cause: cause, Args: args, Query: `
		SELECT grant_id AS id, user_id, expires_at FROM refresh_tokens WHERE issuer = $1 AND ` + condition + `
		UNION ALL
		SELECT grant_id, user_id, expires_at FROM access_tokens WHERE issuer = $1 AND parent_jti IS NULL AND ` + condition}); err != nil {
		return err
	}
	if err := s.cfg.Agents.EndStandard(ctx, tx, `
		SELECT grant_id FROM refresh_tokens WHERE issuer = $1 AND `+condition+`
		UNION SELECT grant_id FROM access_tokens WHERE issuer = $1 AND `+condition, args...); err != nil {
		return err
	}
	if err := tx.Queue(ctx, `DELETE FROM refresh_tokens WHERE issuer = $1 AND `+condition, append([]any{s.cfg.Issuer}, args...)...); err != nil {
		return err
	}
	return s.revokeWhere(ctx, tx, cause, condition, args...)
}

// revokeWhere deletes access tokens with their descendants (PACT, "Family revocation").
func (s *Service) revokeWhere(ctx context.Context, tx *database.Tx, cause audit.Cause, condition string, args ...any) error {
	const ofFamily = ` FROM access_tokens WHERE issuer = $1 AND jti IN (SELECT jti FROM family)`
	family := `
		WITH RECURSIVE family (jti) AS (
			SELECT jti FROM access_tokens WHERE issuer = $1 AND ` + condition + `
			UNION
			SELECT child.jti FROM family JOIN access_tokens child ON child.parent_jti = family.jti
		) `
	if err := s.auditLive(ctx, tx, audit.Revoked{
		Kind: audit.RevokedToken, Cause: cause, Query: family + `SELECT jti AS id, user_id, expires_at` + ofFamily, Args: args,
	}); err != nil {
		return err
	}
	return database.Each(ctx, tx, func(row database.Row) error {
		name, err := database.Column[string](row)
		tx.InvalidateFor(name) // as [Token.Topics] has it
		return err
	}, family+`DELETE`+ofFamily+` RETURNING COALESCE(user_id, jti)`, append([]any{s.cfg.Issuer}, args...)...)
}

// auditLive leaves out of a set, whose query also selects expires_at, what only waits to be swept.
func (s *Service) auditLive(ctx context.Context, tx *database.Tx, set audit.Revoked) error {
	set.Args = append(slices.Clip(set.Args), s.cfg.Now().UnixMilli())
	set.Query = fmt.Sprintf(`SELECT id, user_id FROM (%s) AS stored WHERE expires_at > $%d`, set.Query, len(set.Args)+1)
	return s.cfg.Audit.Revoking(ctx, tx, set)
}
