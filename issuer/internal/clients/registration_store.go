package clients

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

func (e registrar) store(ctx context.Context, tx *database.Tx, c *Client) error {
	if err := e.makeRoom(ctx, tx); err != nil {
		return err
	}
	if added, err := e.Clients.Add(ctx, tx, c, time.Time{}); err != nil {
		return err
	} else if !added {
		return errors.New("a new client's random ID was taken")
	}
	kept := !e.Policy.Open || c.MayUse(policy.GrantClientCredentials)
	_, err := tx.Exec(ctx, `INSERT INTO registrations (issuer, client_id, kept, created_at) VALUES ($1, $2, $3, $4)`,
		e.Site.Issuer, c.ID, kept, e.Now().UnixMilli())
	return err
}

// makeRoom drops the oldest client that no person has used, so that a flood can
// neither fill the database nor close registration for good.
//
// It does not tell the lifecycle, since a stranger must not set off its scans of whole tables.
// Thanks to [Keep], all that is left behind is pushed requests, which cannot be opened and soon expire.
func (e registrar) makeRoom(ctx context.Context, tx *database.Tx) error {
	limit := cmp.Or(e.Policy.MaxClients, defaultMaxClients)
	count, err := database.Column[int](tx.QueryRow(ctx, `SELECT COUNT(*) FROM registrations WHERE issuer = $1`, e.Site.Issuer))
	if err != nil || count < limit {
		return err
	}
	dropped, err := tx.Exec(ctx, `
		DELETE FROM clients WHERE issuer = $1 AND id = (
			SELECT client_id FROM registrations WHERE issuer = $1 AND NOT kept ORDER BY created_at, client_id LIMIT 1)`, e.Site.Issuer)
	if err == nil && dropped == 0 {
		return refusal.New(http.StatusForbidden, "access_denied", "this issuer has reached its max_clients of %d", limit)
	}
	return err
}

// Keep marks a client that a person has used, which is then never dropped to make room.
// Every write that can be the first to give a client a consent, a code or a token must call it.
func Keep(ctx context.Context, tx *database.Tx, issuer string, c *Client) error {
	if c.Origin != Registered {
		return nil
	}
	return tx.Queue(ctx, `UPDATE registrations SET kept = TRUE WHERE issuer = $1 AND client_id = $2 AND NOT kept`, issuer, c.ID)
}
