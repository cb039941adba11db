package notify

import (
	"context"
	"crypto/ecdh"
	"encoding/base64"
	"time"

	webpush "github.com/SherClockHolmes/webpush-go"
	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/fetch"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const (
	maxBrowsers      = 10
	maxEndpointBytes = 2048
	authSecretBytes  = 16 // RFC 8291 section 3.2
)

// browser is a subscription as its owner sees it.
type browser struct {
	ID, SessionID string
	Added         time.Time
}

func (s *Push) browsers(ctx context.Context, q database.Querier, userID string) ([]browser, error) {
	scan := func(row database.Row) (b browser, err error) {
		err = row.Scan(&b.ID, &b.SessionID, database.Time(&b.Added))
		return b, err
	}
	return database.All(ctx, q, scan, `
		SELECT id, login_session_id, created_at FROM push_subscriptions WHERE issuer = $1 AND user_id = $2 ORDER BY created_at, id`,
		s.cfg.Site.Issuer, userID)
}

func (s *Push) sealedAs(userID, id string) string {
	return "push subscription " + s.cfg.Site.Issuer + " " + userID + " " + id
}

func (s *Push) subscription(ctx context.Context, userID, id string) (subscription webpush.Subscription, err error) {
	sealed, err := database.Column[[]byte](s.cfg.DB.QueryRow(ctx,
		`SELECT sealed FROM push_subscriptions WHERE issuer = $1 AND user_id = $2 AND id = $3`, s.cfg.Site.Issuer, userID, id))
	if err != nil {
		return subscription, err
	}
	plain, err := s.cfg.Secret.Open(s.sealedAs(userID, id), sealed)
	if err != nil {
		return subscription, err
	}
	err = json.Unmarshal(plain, &subscription)
	return subscription, err
}

func (s *Push) check(subscription webpush.Subscription) error {
	if len(subscription.Endpoint) > maxEndpointBytes {
		return web.Invalid("invalid_request", "the address of this browser's push service is past the limit of %d bytes", maxEndpointBytes)
	}
	if err := fetch.CheckURL(subscription.Endpoint, s.cfg.AllowPrivateFetch); err != nil {
		return web.Invalid("invalid_request", "this browser's push service cannot be used: %v", err)
	}
	auth, authErr := base64.RawURLEncoding.DecodeString(subscription.Keys.Auth)
	point, err := base64.RawURLEncoding.DecodeString(subscription.Keys.P256dh)
	if err == nil {
		_, err = ecdh.P256().NewPublicKey(point)
	}
	if err != nil || authErr != nil || len(auth) != authSecretBytes {
		return web.Invalid("invalid_request", "this browser sent no usable keys for notifications")
	}
	return nil
}

// add gives a browser's subscription to whoever is signed in there. Past the
// limit the oldest goes, which is most likely of a browser that is no more.
func (s *Push) add(ctx context.Context, session *people.Session, browser string, subscription webpush.Subscription) error {
	if err := s.check(subscription); err != nil {
		return err
	}
	plain, err := json.Marshal(subscription)
	if err != nil {
		return err
	}
	issuer, userID, id := s.cfg.Site.Issuer, session.User.ID, secret.Hash(subscription.Endpoint)
	sealed := s.cfg.Secret.Seal(s.sealedAs(userID, id), plain)
	return s.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		// Or a thief who keeps subscribing would outlast a change of password.
		if err := s.cfg.Sessions.StillLive(ctx, tx, session); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `
			DELETE FROM push_subscriptions WHERE issuer = $1 AND user_id = $2 AND id NOT IN (
				SELECT id FROM push_subscriptions WHERE issuer = $1 AND user_id = $2 AND id <> $3 ORDER BY created_at DESC, id LIMIT $4)`,
			issuer, userID, id, maxBrowsers-1)
		if err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `
			INSERT INTO push_subscriptions (issuer, id, user_id, login_session_id, sealed, created_at, browser) VALUES ($1, $2, $3, $4, $5, $6, $7)
			ON CONFLICT (issuer, id) DO UPDATE SET user_id = $3, login_session_id = $4, sealed = $5, created_at = $6, browser = $7`,
			issuer, id, userID, session.ID, sealed, s.cfg.Now().UnixMilli(), browser)
		return err
	})
}

func (s *Push) remove(ctx context.Context, userID, id string) error {
	_, err := s.cfg.DB.Exec(ctx, `DELETE FROM push_subscriptions WHERE issuer = $1 AND user_id = $2 AND id = $3`, s.cfg.Site.Issuer, userID, id)
	return err
}

// TakeOver gives a browser's subscriptions to the session that has begun there, so that
// signing out ends them. If they are another person's, they end now.
func (s *Push) TakeOver(ctx context.Context, tx *database.Tx, session *people.Session, browser string) error {
	if browser == "" {
		return nil
	}
	issuer, userID := s.cfg.Site.Issuer, session.User.ID
	if _, err := tx.Exec(ctx, `DELETE FROM push_subscriptions WHERE issuer = $1 AND browser = $2 AND user_id <> $3`, issuer, browser, userID); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `UPDATE push_subscriptions SET login_session_id = $3 WHERE issuer = $1 AND browser = $2`, issuer, browser, session.ID)
	return err
}

// UnsubscribeSession keeps the next person at a browser from reading the last one's requests.
// A subscription that names neither a browser nor a live session could be this one's, and ends too.
func (s *Push) UnsubscribeSession(ctx context.Context, tx *database.Tx, session *people.Session) error {
	_, err := tx.Exec(ctx, `
		DELETE FROM push_subscriptions WHERE issuer = $1 AND user_id = $2 AND (login_session_id = $3 OR browser = ''
			AND login_session_id NOT IN (SELECT id FROM login_sessions WHERE issuer = $1 AND user_id = $2 AND expires_at > $4))`,
		s.cfg.Site.Issuer, session.User.ID, session.ID, s.cfg.Now().UnixMilli())
	return err
}

// UnsubscribeOthers turns notifications off in all of a user's browsers but that of one session.
func (s *Push) UnsubscribeOthers(ctx context.Context, tx *database.Tx, kept *people.Session) error {
	_, err := tx.Exec(ctx, `DELETE FROM push_subscriptions WHERE issuer = $1 AND user_id = $2 AND login_session_id <> $3`,
		s.cfg.Site.Issuer, kept.User.ID, kept.ID)
	return err
}

// UnsubscribeUser turns notifications off in all of a user's browsers.
func (s *Push) UnsubscribeUser(ctx context.Context, tx *database.Tx, userID string) error {
	_, err := tx.Exec(ctx, `DELETE FROM push_subscriptions WHERE issuer = $1 AND user_id = $2`, s.cfg.Site.Issuer, userID)
	return err
}

// ForgetSubscriptions deletes the issuer's subscriptions when its secret changes. Each is
// tied to the VAPID key, which comes from the secret and would leak with it.
func ForgetSubscriptions(ctx context.Context, tx *database.Tx, issuer string) error {
	_, err := tx.Exec(ctx, `DELETE FROM push_subscriptions WHERE issuer = $1`, issuer)
	return err
}
