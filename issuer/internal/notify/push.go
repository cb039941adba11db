// Package notify tells of a request that waits for someone: by Web Push (RFC 8030, 8291,
// 8292) to the browsers in which they have turned notifications on, and by webhook to the
// operator's own service, signed as Standard Webhooks are so that its libraries can verify them.
package notify

import (
	"context"
	"crypto/ecdh"
	"encoding/base64"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	webpush "github.com/SherClockHolmes/webpush-go"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/publicsuffix"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/outbox"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const (
	pushKind = "push"
	// paddedBytes is the size of every message, so that none shows what it says. RFC 8030 promises
	// 4,096, but Firefox for Android gets its messages in base64 through a bridge of that size.
	paddedBytes = 2048
	// recordOverhead is the header, the tag and the padding's delimiter (RFC 8291 section 4).
	recordOverhead = 103
	projectURL     = "https://github.com/caddy-pact/caddy-pact"
)

// PushConfig describes an issuer's push messages.
type PushConfig struct {
	Site     *web.Site
	DB       *database.DB
	Secret   *secret.Root
	Outbox   *outbox.Outbox
	Pages    *web.Pages
	Sessions *people.Sessions
	// Client must be the guarded one, since browsers choose the endpoints, and follow no redirect.
	// AllowPrivateFetch says whether its guard is lifted.
	Client            *http.Client
	AllowPrivateFetch bool
	Now               func() time.Time
}

// Push is one issuer's push messages. It is safe for concurrent use.
type Push struct {
	cfg                   PushConfig
	publicKey, privateKey string
	page                  *web.Template
}

// MountPush adds the notifications page. The VAPID key is derived from the secret,
// so it is the same on every node and after every restart.
func MountPush(cfg PushConfig) (*Push, error) {
	key, err := vapidKey(cfg.Secret, cfg.Site.Issuer)
	if err != nil {
		return nil, err
	}
	encode := base64.RawURLEncoding.EncodeToString
	s := &Push{cfg: cfg, publicKey: encode(key.PublicKey().Bytes()), privateKey: encode(key.Bytes())}
	cfg.Outbox.Handle(pushKind, s.deliver)
	s.mountPage()
	return s, nil
}

// vapidKey tries again for the one value in 2^32 that is no P-256 scalar.
func vapidKey(root *secret.Root, issuer string) (key *ecdh.PrivateKey, err error) {
	for _, attempt := range []string{"1", "2", "3"} {
		if key, err = ecdh.P256().NewPrivateKey(root.MAC("vapid key", issuer, attempt)); err == nil {
			break
		}
	}
	return key, err
}

// PushMessage is what the service worker shows. In JSON it must stay under 1,900 bytes.
type PushMessage struct {
	Title string `json:"title"`
	Body  string `json:"body"`
	// URL is the page that the notification opens.
	URL string `json:"url"`
	// Inline, if set, puts Approve and Deny on the notification.
	Inline *Inline `json:"inline,omitzero"`
}

// Inline is where a notification's buttons post their decision, and the token to send with it.
type Inline struct {
	URL   string `json:"url"`
	Token string `json:"token"`
}

// pushJob names its subscription, so that one removed meanwhile gets no retry.
type pushJob struct {
	UserID         string         `json:"user_id"`
	SubscriptionID string         `json:"subscription_id"`
	Message        jsontext.Value `json:"message"`
	Deadline       time.Time      `json:"deadline"`
}

// Send has m delivered to each of a user's browsers, if tx commits, until the deadline.
// See [outbox.Job] for about.
func (s *Push) Send(ctx context.Context, tx *database.Tx, userID string, m PushMessage, deadline time.Time, about string) error {
	message, err := json.Marshal(m)
	if err != nil {
		return err
	}
	browsers, err := s.browsers(ctx, tx, userID)
	if err != nil {
		return err
	}
	for _, b := range browsers {
		payload, err := json.Marshal(pushJob{userID, b.ID, message, deadline})
		if err != nil {
			return err
		}
		if err := s.cfg.Outbox.Enqueue(ctx, tx, outbox.Job{Kind: pushKind, Receiver: b.ID, Payload: payload, Deadline: deadline, About: about}); err != nil {
			return err
		}
	}
	return nil
}

// Reaches reports whether [Push.Send] has any browser of the user's to deliver to.
func (s *Push) Reaches(ctx context.Context, tx *database.Tx, userID string) (bool, error) {
	browsers, err := s.browsers(ctx, tx, userID)
	return len(browsers) > 0, err
}

func (s *Push) deliver(ctx context.Context, payload []byte) error {
	var j pushJob
	if err := json.Unmarshal(payload, &j); err != nil {
		return outbox.Permanent(err)
	}
	subscription, err := s.subscription(ctx, j.UserID, j.SubscriptionID)
	switch {
	case errors.Is(err, database.ErrNoRows):
		return nil
	case errors.Is(err, secret.ErrCannotOpen):
		return outbox.Permanent(err)
	case err != nil:
		return err
	}
	response, err := webpush.SendNotificationWithContext(ctx, j.Message, &subscription, &webpush.Options{ //nolint:bodyclose // Classify closes it
		HTTPClient: s.cfg.Client, VAPIDPublicKey: s.publicKey, VAPIDPrivateKey: s.privateKey,
		Subscriber: contact(s.cfg.Site.Origin), Urgency: webpush.UrgencyHigh,
		RecordSize: uint32(max(paddedBytes, len(j.Message)+recordOverhead)), //nolint:gosec // a message is small
		TTL:        max(0, int(j.Deadline.Sub(s.cfg.Now())/time.Second)),
	})
	gone := err == nil && (response.StatusCode == http.StatusNotFound || response.StatusCode == http.StatusGone)
	if err = outbox.Classify(response, err); gone {
		return s.remove(ctx, j.UserID, j.SubscriptionID)
	}
	return err
}

// contact is the VAPID subject, which is https (RFC 8292 section 2.1). Apple refuses one
// on localhost, so an issuer without a public name gives that of its software.
func contact(origin *url.URL) string {
	suffix, listed := publicsuffix.PublicSuffix(strings.ToLower(origin.Hostname()))
	if _, err := netip.ParseAddr(origin.Hostname()); err == nil || !listed && !strings.Contains(suffix, ".") {
		return projectURL
	}
	return "https://" + origin.Host
}
