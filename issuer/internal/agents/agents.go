// Package agents is PACT's control plane: hosts, agent sessions, their grants
// and the usage ledger.
//
// A backchannel request goes through it in this order:
//
//	Store.VerifyAssertion  who is asking, as a Snapshot to keep with the request
//	Store.UseAssertion     lets that pass once, for its own user and client
//	Store.Route            approves silently, or says what a person must do and why
//	Store.Record           notes what the person decided
//	Store.GrantStanding    if they chose to allow the like from now on
//	Store.Confirm          as the token is issued
//	Store.StillCovered     likewise, if the approval was silent
//
// A person's dashboard reads [Store.Hosts] and [Store.History], and acts with
// [Store.NarrowGrant], [Store.RevokeGrant], [Store.RestorePolicy],
// [Store.GrantElevation], [Store.StopSession], [Store.ResumeHost] and [Store.RemoveHost].
//
// A verb that takes a transaction runs in the caller's. The
// others may write, and so must not be called inside one.
package agents

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const day = 24 * time.Hour

// Lifecycle ends what depends on an agent; the issuer's lifecycle.go says what that is.
// It runs in the transaction that makes the change, and its error undoes that.
type Lifecycle interface {
	// HostRemoved is given the logins that have acted for the host.
	HostRemoved(ctx context.Context, tx *database.Tx, owner Owner, logins []Login) error
	// AgentStopped is given the logins behind an agent that the person or the operator stops.
	AgentStopped(ctx context.Context, tx *database.Tx, owner Owner, logins []Login) error
	// GrantReduced follows the revoking or narrowing of the grant with that [Covering.Key].
	GrantReduced(ctx context.Context, tx *database.Tx, owner Owner, key string) error
}

// Config describes a store. DB, Issuer and Capabilities are required.
type Config struct {
	DB           *database.DB
	Issuer       string
	Capabilities *policy.Registry
	// Lifecycle is required for [Store.RemoveHost] and [Store.StopSession], and to revoke or narrow a grant.
	Lifecycle Lifecycle
	// Clients and Vouches say what the configuration allows today: which clients are agents, and which
	// vendors are trusted for a client. Without them, what held at registration stands.
	Clients *clients.Registry
	Vouches func(vendor, clientID string) bool
	// Users is required for policies that name groups.
	Users *people.Users
	// Throttle, if set, bounds how fast sessions and silent approvals come.
	Throttle *web.Throttle
	// Audit records revocations, and Observer hears of them and of new grants.
	Audit    audit.Auditor
	Observer telemetry.Observer
	// Policies are the operator's, from [PolicyConfig.Policy].
	Policies []Policy
	// SessionIdle and SessionMax are a session's two clocks; by default 30 minutes and 24 hours.
	SessionIdle, SessionMax time.Duration
	Now                     func() time.Time
}

// Store holds one issuer's agents. It is safe for concurrent use.
type Store struct {
	db           *database.DB
	issuer       string
	capabilities *policy.Registry
	lifecycle    Lifecycle
	clients      *clients.Registry
	vouches      func(vendor, clientID string) bool
	users        *people.Users
	throttle     *web.Throttle
	policies     []Policy
	digests      map[string]string // of each capability
	idle, max    time.Duration
	now          func() time.Time
	observer     telemetry.Observer
	auditor      audit.Auditor
}

// New returns a store.
func New(cfg Config) *Store {
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	s := &Store{
		db:           cfg.DB,
		issuer:       cfg.Issuer,
		capabilities: cfg.Capabilities,
		lifecycle:    cfg.Lifecycle,
		clients:      cfg.Clients,
		vouches:      cfg.Vouches,
		users:        cfg.Users,
		throttle:     cfg.Throttle,
		policies:     slices.Clone(cfg.Policies),
		idle:         cmp.Or(cfg.SessionIdle, 30*time.Minute),
		max:          cmp.Or(cfg.SessionMax, day),
		now:          cfg.Now,
		observer:     cmp.Or[telemetry.Observer](cfg.Observer, telemetry.Discard{}),
		auditor:      cfg.Audit,
	}
	s.digestRules()
	return s
}

func (s *Store) announce(tx *database.Tx, e telemetry.Event) {
	tx.AfterCommit(func() { s.observer.Announce(e) })
}

// Status is the state of a session (Active, Expired, Revoked) or of a grant
// (Pending, Active, Denied, Revoked).
type Status string

// Expired and Revoked are final.
const (
	Pending Status = "pending"
	Active  Status = "active"
	Denied  Status = "denied"
	Expired Status = "expired"
	Revoked Status = "revoked"
)

// ErrNotFound refuses alike what does not exist and what is somebody else's.
var ErrNotFound = refusal.New(http.StatusNotFound, "not_found", "there is no such host, agent session or grant")

func invalid(format string, args ...any) error {
	return refusal.New(http.StatusBadRequest, "invalid_request", format, args...)
}

// ended tells a client that a host or session is of no further use, and that it
// must register another.
func ended(format string, args ...any) error {
	return refusal.New(http.StatusBadRequest, "invalid_grant", format, args...)
}
