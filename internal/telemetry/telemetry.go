// Package telemetry is how gate and issuer tell their server what they do,
// without knowing Prometheus or Caddy. Nothing in it may hold a secret, an
// identity value or text that a caller chose.
package telemetry

import (
	"context"
	"sync/atomic"
)

// Observer hears of one issuer's work. No method may block.
type Observer interface {
	// Issued counts an access token, under a grant type's short name.
	Issued(grantType string)
	// Refused counts a refusal, under a route's pattern and an error code.
	Refused(route, code string)
	// Announce is called once what the event describes has been committed.
	Announce(Event)
	// WatchPending hands over a way to count the requests that wait for a person.
	WatchPending(count func(context.Context) (int64, error))
}

// Discard is an [Observer] that does nothing.
type Discard struct{}

// Issued implements [Observer].
func (Discard) Issued(string) {}

// Refused implements [Observer].
func (Discard) Refused(string, string) {}

// Announce implements [Observer].
func (Discard) Announce(Event) {}

// WatchPending implements [Observer].
func (Discard) WatchPending(func(context.Context) (int64, error)) {}

// The names of events.
const (
	ApprovalRequested   = "pact_approval_requested"
	ApprovalGranted     = "pact_approval_granted"
	ApprovalDenied      = "pact_approval_denied"
	StandingGrantMade   = "pact_standing_grant_made"
	AgentGrantRevoked   = "pact_agent_grant_revoked"
	AgentSessionRevoked = "pact_agent_session_revoked"
	HostRevoked         = "pact_host_revoked"
	RefreshTokenReused  = "pact_refresh_token_reused"
	KeyRotated          = "pact_key_rotated"
)

// Event is something that an operator may want to act on. Members that do not apply are empty.
type Event struct {
	Name string
	// TraceID opens the audit trail.
	TraceID                        string
	ClientID, AgentSession, HostID string
	// By and Strength say how an approval came about.
	By, Strength           string
	AgentGrant, Capability string
	KeyID, Algorithm       string
}

// Cache counts the lookups in all caches of one kind.
type Cache struct{ Hits, Misses atomic.Uint64 }

// These belong to the process, so that the public packages with the caches need
// no option for them.
var (
	TokenCache         Cache
	IntrospectionCache Cache
)
