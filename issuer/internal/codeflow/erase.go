package codeflow

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/users"
)

// EraseRequests returns the hook that deletes the requests which a user has opened
// and not decided. They are few and short-lived, so the user has no column there.
func EraseRequests(issuer string) users.Hook {
	return func(ctx context.Context, tx *database.Tx, userID string) error {
		_, err := tx.Exec(ctx, `DELETE FROM authorization_requests WHERE issuer = $1 AND record LIKE $2`, issuer, `%"user_id":"`+userID+`"%`)
		return err
	}
}
