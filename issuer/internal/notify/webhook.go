package notify

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/outbox"
)

const (
	minKeyBytes = 24

	formatSlack                = "slack"
	typeRequested, typeDecided = "approval.requested", "approval.decided"

	// decidedRetries is how long the news of a decision is worth delivering.
	decidedRetries = 24 * time.Hour
)

// WebhookConfig is a receiver of webhooks.
type WebhookConfig struct {
	// URL gets a POST for each request that waits for a person. It may be on a private network.
	URL string `json:"url"`
	// Secret signs each message: `whsec_` and a key in base64, or else the key as
	// typed. The key has 24 bytes or more. The format slack needs none.
	Secret string `json:"secret"`
	// Format is `slack` for a message that Slack and Mattermost show as it is. Default: an event in JSON.
	Format string `json:"format,omitempty"`
	// Events are the types that it gets beside `approval.requested`: `approval.decided`.
	// It is a pointer so that configs can be compared with ==.
	Events *[]string `json:"events,omitempty"`
}

// Validate reports a mistake in c. It lets either field be a placeholder.
func (c WebhookConfig) Validate() error {
	if c.Format != "" && c.Format != formatSlack {
		return fmt.Errorf("webhook: format %q: expected slack", c.Format)
	}
	for _, name := range c.events() {
		if name != typeRequested && name != typeDecided {
			return fmt.Errorf("webhook: events: %q: expected %s or %s", name, typeRequested, typeDecided)
		}
	}
	if !strings.HasPrefix(c.URL, "{") {
		if err := c.checkURL(); err != nil {
			return err
		}
	}
	if strings.HasPrefix(c.Secret, "{") {
		return nil
	}
	_, err := c.key()
	return err
}

func (c WebhookConfig) events() []string {
	if c.Events == nil {
		return nil
	}
	return *c.Events
}

// checkURL does not quote the URL, which may hold a secret.
func (c WebhookConfig) checkURL() error {
	if u, err := url.Parse(c.URL); err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" {
		return errors.New("webhook: expected an http or https URL")
	}
	return nil
}

func (c WebhookConfig) key() (key []byte, err error) {
	if c.Secret == "" && c.Format == formatSlack {
		return nil, nil
	}
	key = []byte(c.Secret)
	if encoded, ok := strings.CutPrefix(c.Secret, "whsec_"); ok {
		if key, err = base64.StdEncoding.DecodeString(encoded); err != nil {
			return nil, errors.New("webhook: secret: expected base64 after whsec_")
		}
	}
	if len(key) < minKeyBytes {
		return nil, fmt.Errorf("webhook: expected a secret of %d bytes or more", minKeyBytes)
	}
	return key, nil
}

// Warning is for a secret that the libraries of Standard Webhooks would take for another key.
func (c WebhookConfig) Warning() string {
	if c.Secret == "" || c.Format == formatSlack || strings.HasPrefix(c.Secret, "whsec_") || strings.HasPrefix(c.Secret, "{") {
		return ""
	}
	return "a secret without whsec_ is the key as typed, but the libraries of Standard Webhooks read it as base64, and then refuse " +
		"every message; put whsec_ before a secret in base64, or give it to the receiver as a raw key"
}

// Waiting is what a receiver learns. None of it is an identity value, or an agent's own words.
type Waiting struct {
	Username    string    `json:"username"`
	ClientID    string    `json:"client_id"`
	Summary     string    `json:"summary"`
	ApprovalURL string    `json:"approval_url"`
	ExpiresAt   time.Time `json:"expires_at"`
	// Approvers are the names of those who can answer.
	Approvers []string `json:"approvers"`
}

// Decided is what a receiver learns of the end of a wait. It lacks a denial's reason, which is a person's own words.
type Decided struct {
	Username    string `json:"username"`
	ClientID    string `json:"client_id"`
	Summary     string `json:"summary"`
	ApprovalURL string `json:"approval_url"`
	// Outcome is approved, denied or withdrawn, and DecidedBy the names of those whose word that was.
	Outcome   string   `json:"outcome"`
	DecidedBy []string `json:"decided_by"`
}

type event[Data any] struct {
	ID        string    `json:"id"`
	Type      string    `json:"type"`
	Timestamp time.Time `json:"timestamp"`
	Data      Data      `json:"data"`
}

// Webhook delivers to one receiver. It is safe for concurrent use.
type Webhook struct {
	url, kind        string
	key              []byte // nil if nothing is signed
	slack, decisions bool
	outbox           *outbox.Outbox
	client           *http.Client
	now              func() time.Time
}

// NewWebhooks returns one for each receiver. Their messages are delivered by box.
func NewWebhooks(receivers []WebhookConfig, transport http.RoundTripper, box *outbox.Outbox, now func() time.Time) (webhooks []*Webhook, err error) {
	webhooks = make([]*Webhook, len(receivers))
	seen := map[string]int{}
	for i, cfg := range receivers {
		// What waits for a receiver that has left the config goes to no other.
		kind := "webhook " + secret.Hash(cfg.URL)[:8]
		// A URL that is listed again may have another secret.
		if seen[cfg.URL]++; seen[cfg.URL] > 1 {
			kind += " " + strconv.Itoa(seen[cfg.URL])
		}
		if webhooks[i], err = newWebhook(cfg, kind, transport, box, now); err != nil {
			return nil, err
		}
	}
	return webhooks, nil
}

func newWebhook(cfg WebhookConfig, kind string, transport http.RoundTripper, box *outbox.Outbox, now func() time.Time) (*Webhook, error) {
	key, err := cfg.key()
	if err := errors.Join(cfg.checkURL(), err); err != nil {
		return nil, err
	}
	s := &Webhook{
		url: cfg.URL, kind: kind, key: key, outbox: box, now: now,
		slack: cfg.Format == formatSlack, decisions: slices.Contains(cfg.events(), typeDecided),
		// A redirect would turn the POST into a GET, whose success means nothing.
		client: &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
	}
	box.Handle(s.kind, s.deliver)
	return s, nil
}

// Send has a message delivered if tx commits, and retried until the request expires.
// See [outbox.Job] for about.
func (s *Webhook) Send(ctx context.Context, tx *database.Tx, r Waiting, about string) error {
	r.ExpiresAt = r.ExpiresAt.UTC()
	return send(ctx, tx, s, typeRequested, r, r.ExpiresAt, about)
}

// WantsDecisions reports whether the receiver has asked for [Webhook.SendDecided].
func (s *Webhook) WantsDecisions() bool { return s.decisions }

// SendDecided is [Webhook.Send] for the end of a wait.
func (s *Webhook) SendDecided(ctx context.Context, tx *database.Tx, d Decided) error {
	if !s.decisions {
		return nil
	}
	return send(ctx, tx, s, typeDecided, d, s.now().Add(decidedRetries), "")
}

func send[Data interface{ slackText() string }](ctx context.Context, tx *database.Tx, s *Webhook, eventType string, data Data, deadline time.Time, about string) error {
	id := "msg_" + rand.Text()
	var message any = event[Data]{ID: id, Type: eventType, Timestamp: s.now().UTC(), Data: data}
	if s.slack {
		message = slackMessage{ID: id, Text: data.slackText(), Parse: "none"}
	}
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return s.outbox.Enqueue(ctx, tx, outbox.Job{Kind: s.kind, Receiver: s.kind, Payload: body, Deadline: deadline, About: about})
}

// deliver signs each attempt anew under the same ID, by which a receiver knows a repeat.
func (s *Webhook) deliver(ctx context.Context, body []byte) error {
	var e struct {
		ID string `json:"id"`
	}
	if err := json.Unmarshal(body, &e); err != nil {
		return outbox.Permanent(err)
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, s.url, bytes.NewReader(body))
	if err != nil {
		return outbox.Permanent(errors.New("the webhook's URL cannot be requested"))
	}
	timestamp := strconv.FormatInt(s.now().Unix(), 10)
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("Webhook-Id", e.ID)
	r.Header.Set("Webhook-Timestamp", timestamp)
	if s.key != nil {
		r.Header.Set("Webhook-Signature", sign(s.key, e.ID, timestamp, body))
	}
	return outbox.Classify(s.client.Do(r)) //nolint:bodyclose // Classify closes it
}

func sign(key []byte, id, timestamp string, body []byte) string {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(id + "." + timestamp + "."))
	mac.Write(body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
