package openid

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/outbox"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

const (
	logoutKind          = "logout"
	retryFor            = 24 * time.Hour
	logoutTokenType     = "logout+jwt"
	logoutTokenLifetime = 2 * time.Minute // Back-Channel Logout section 4
)

// notice is a logout token still to be sent. The token is signed for each
// attempt, so that a late one has not expired. Its JSON form is how it is stored.
type notice struct {
	ClientID  string `json:"client_id"`
	UserID    string `json:"user_id"`
	SessionID string `json:"session_id"`
}

type logoutToken struct {
	Issuer    string      `json:"iss"`
	Subject   string      `json:"sub"`
	Audience  string      `json:"aud"`
	IssuedAt  claims.Time `json:"iat"`
	ExpiresAt claims.Time `json:"exp"`
	ID        string      `json:"jti"`
	SessionID string      `json:"sid"`
	Events    struct {
		Logout struct{} `json:"http://schemas.openid.net/event/backchannel-logout"`
	} `json:"events"`
}

// Owe notes that a client got tokens in a session, and must hear of its end.
// Others are not told: they would learn of a person who never came to them.
func (l *Logout) Owe(ctx context.Context, tx *database.Tx, c *clients.Client, loginSessionID string) error {
	if c.LogoutURI == "" {
		return nil
	}
	_, err := tx.Exec(ctx, `
		INSERT INTO login_session_clients (issuer, login_session_id, client_id) VALUES ($1, $2, $3)
		ON CONFLICT (issuer, login_session_id, client_id) DO NOTHING`, l.cfg.Site.Issuer, loginSessionID, c.ID)
	return err
}

// TellClients sends a logout token to each client that is owed one for the session.
func (l *Logout) TellClients(ctx context.Context, tx *database.Tx, session *people.Session) error {
	owed, err := database.All(ctx, tx, database.Column[string],
		`SELECT client_id FROM login_session_clients WHERE issuer = $1 AND login_session_id = $2`, l.cfg.Site.Issuer, session.ID)
	if err != nil {
		return err
	}
	for _, clientID := range owed {
		payload, err := json.Marshal(notice{clientID, session.User.ID, session.ID})
		if err != nil {
			return err
		}
		job := outbox.Job{Kind: logoutKind, Receiver: clientID, Payload: payload, Deadline: l.cfg.Now().Add(retryFor)}
		if err := l.cfg.Outbox.Enqueue(ctx, tx, job); err != nil {
			return err
		}
	}
	return nil
}

func (l *Logout) deliver(ctx context.Context, payload []byte) error {
	var n notice
	if err := json.Unmarshal(payload, &n); err != nil {
		return outbox.Permanent(err)
	}
	client, err := l.cfg.Clients.Find(ctx, n.ClientID)
	if errors.Is(err, clients.ErrUnknown) || err == nil && client.LogoutURI == "" {
		return nil // it no longer wants to know
	} else if err != nil {
		return err
	}
	token, err := l.sign(ctx, client, n)
	if err != nil {
		return err
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, client.LogoutURI, strings.NewReader(url.Values{"logout_token": {token}}.Encode()))
	if err != nil {
		return outbox.Permanent(errors.New("backchannel_logout_uri is no URL"))
	}
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return outbox.Classify(l.cfg.Fetch.Do(r)) //nolint:bodyclose // Classify closes it
}

func (l *Logout) sign(ctx context.Context, client *clients.Client, n notice) (string, error) {
	if err := l.cfg.OIDC.EnsureKey(ctx, client); err != nil {
		return "", err
	}
	now := l.cfg.Now()
	return l.cfg.Keys.Sign(ctx, client.IDTokenAlgorithm, logoutTokenType, logoutToken{
		Issuer: l.cfg.Site.Issuer, Subject: l.cfg.OIDC.Subject(client, n.UserID), Audience: client.ID,
		IssuedAt: claims.At(now), ExpiresAt: claims.At(now.Add(logoutTokenLifetime)), ID: tokens.NewID(),
		SessionID: l.cfg.Tokens.SessionID(client, n.SessionID),
	})
}
