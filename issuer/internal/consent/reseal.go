package consent

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// Reseal moves the issuer's consents from one secret to another. One that had
// been tampered with gets no valid MAC.
func Reseal(ctx context.Context, tx *database.Tx, issuer string, from, to *secret.Root) error {
	before, after := New(Config{Issuer: issuer, Secret: from}), New(Config{Issuer: issuer, Secret: to})
	stored, err := database.All(ctx, tx, scan, selectConsents, issuer)
	if err != nil {
		return err
	}
	for _, c := range stored {
		if before.isTampered(c) {
			continue
		}
		if _, err := tx.Exec(ctx, `UPDATE consents SET mac = $5 WHERE issuer = $1 AND user_id = $2 AND client_id = $3 AND audience = $4`,
			issuer, c.UserID, c.ClientID, c.Audience, after.sign(c.Key, c.Scopes)); err != nil {
			return err
		}
	}
	return nil
}
