package agents

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/telemetry"
)

// Source is where a grant comes from.
type Source string

// The sources of PACT's "Grants".
const (
	HostPolicy       Source = "host_policy"       // the defaults and the operator
	SessionElevation Source = "session_elevation" // the agent asked at registration
	UserGrant        Source = "user_grant"        // the person
)

// Grant lets an agent use a capability within its Terms. Only an Active grant
// for a capability whose approval is none lets anything pass silently.
type Grant struct {
	ID         string
	Capability string
	Source     Source
	Status     Status
	Terms
	// Durable grants are the host's, and serve each of its sessions.
	Durable   bool
	ExpiresAt time.Time // zero for a host policy
	// Unreadable marks stored terms that are damaged. Such a grant covers nothing.
	Unreadable bool
	// Amended marks a host policy that the person has narrowed or revoked.
	Amended bool

	policy    *Policy   // the operator's, if it comes from one
	amendment amendment // the person's, to all policies for the capability
	// shared is the person's part of an amended policy's terms, which counts the use of all those policies.
	shared    budget
	sessionID string              // the session that asked for it
	account   string              // what the ledger counts its use against
	proposed  []claims.Constraint // by the session that it was read for
}

// Effective returns the grant's constraints together with those that the agent
// proposed for the session that the grant was read for.
func (g Grant) Effective() []claims.Constraint { return conjoin(g.Constraints, g.proposed) }

// key names what the person revokes or narrows as one: a stored grant, or all policies for a capability.
func (g Grant) key() string {
	if g.Source == HostPolicy {
		return policyKey(g.Capability)
	}
	return g.ID
}

func policyKey(capability string) string { return "policy:" + capability }

func (g Grant) event(name string, owner Owner) telemetry.Event {
	return telemetry.Event{Name: name, AgentGrant: g.ID, Capability: g.Capability, ClientID: owner.ClientID, HostID: hostOfGrant(g.ID)}
}

// grantID starts with the host's ID, since host policies have no row to find it by.
func grantID(hostID, key string) string { return hostID + "." + key }

func hostOfGrant(id string) string {
	hostID, _, _ := strings.Cut(id, ".")
	return hostID
}

func scanGrant(row database.Row) (g Grant, err error) {
	var terms []byte
	err = row.Scan(&g.ID, &g.sessionID, &g.Durable, &g.Capability, &g.Source, &g.Status, &terms, database.Time(&g.ExpiresAt))
	g.account = "grant " + g.ID
	g.Unreadable = !readTerms(terms, &g.Terms, &g.Terms)
	return g, err
}

// readTerms takes an unknown member for a limit that this release cannot enforce.
// Constraints are always stored, if only as an empty array.
func readTerms(stored []byte, into any, its *Terms) (ok bool) {
	return json.Unmarshal(stored, into, json.RejectUnknownMembers(true)) == nil && its.Constraints != nil
}

const selectGrants = `
	SELECT id, session_id, durable, capability, source, status, terms, expires_at FROM agent_grants
	WHERE issuer = $1 AND (expires_at IS NULL OR expires_at > $2)`

// hostGrants returns a host's durable grants in the order in which they are
// tried: its policies, as the person has amended them, then the person's own.
func (s *Store) hostGrants(ctx context.Context, q database.Querier, host Host) ([]Grant, error) {
	stored, err := database.All(ctx, q, scanGrant, selectGrants+` AND host_id = $3 AND durable = TRUE ORDER BY created_at, id`,
		s.issuer, s.now().UnixMilli(), host.ID)
	if err != nil {
		return nil, err
	}
	policies, err := s.amendedPolicies(ctx, q, host)
	return append(policies, stored...), err
}

// ownGrants returns the grants that end with a session.
func (s *Store) ownGrants(ctx context.Context, q database.Querier, sessionID string) ([]Grant, error) {
	return database.All(ctx, q, scanGrant, selectGrants+` AND session_id = $3 AND NOT durable ORDER BY created_at, id`,
		s.issuer, s.now().UnixMilli(), sessionID)
}

// sessionGrants returns all that a session has. The host's grants are read
// anew rather than copied at registration, so that a change by the operator or
// the person holds for running sessions too.
func (s *Store) sessionGrants(ctx context.Context, q database.Querier, session Session, c circumstances) (_ []Grant, err error) {
	var durable, own []Grant
	if c.ofHost {
		durable, err = s.hostGrants(ctx, q, session.Host)
	} else {
		durable, err = s.policyGrants(ctx, q, session.Host)
	}
	if err == nil && c.ofSession {
		own, err = s.ownGrants(ctx, q, session.ID)
	}
	if err != nil {
		return nil, err
	}
	var proposals []Proposal
	damaged := json.Unmarshal(session.proposals, &proposals) != nil
	grants := slices.Concat(durable, own)
	for i := range grants {
		g := &grants[i]
		if g.sessionID == session.ID {
			continue // made for this session, by the new approval that may go beyond its proposal
		}
		g.Unreadable = g.Unreadable || damaged
		if at := slices.IndexFunc(proposals, func(p Proposal) bool { return p.Name == g.Capability }); at >= 0 {
			g.proposed = proposals[at].Constraints
		}
	}
	return grants, nil
}

func (s *Store) saveGrant(ctx context.Context, tx *database.Tx, g Grant) error {
	now := s.now()
	var revokedAt time.Time
	if g.Status == Revoked {
		revokedAt = now
	}
	return tx.Queue(ctx, `
		INSERT INTO agent_grants (issuer, id, host_id, session_id, durable, capability, source, status, terms, created_at, revoked_at, expires_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)
		ON CONFLICT (issuer, id) DO UPDATE SET status = excluded.status, terms = excluded.terms, revoked_at = excluded.revoked_at`,
		s.issuer, g.ID, hostOfGrant(g.ID), g.sessionID, g.Durable, g.Capability, string(g.Source), string(g.Status),
		database.JSON(&g.Terms), now.UnixMilli(), database.Time(&revokedAt), database.Time(&g.ExpiresAt))
}
