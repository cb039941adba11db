package approval

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/consent"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// retention is how long a request is kept past its end, for late polls and old links.
const retention = time.Hour

// Status is where a request stands.
type Status string

// A request starts Pending or Approved, and only the open ones change, but for a gate's that is given back.
const (
	Pending  Status = "pending"
	Approved Status = "approved"
	// Referred is a gate's request that waits for its groups. Its requester can make it Withdrawn.
	Referred  Status = "referred"
	Withdrawn Status = "withdrawn"
	Denied    Status = "denied"
	Redeemed  Status = "redeemed"
	// Voided is what signing out, or the end of its user's or client's access, does to a request.
	Voided Status = "voided"
	// Expired, and Orphaned by the end of its agent session, are worked out on reading.
	Expired  Status = "expired"
	Orphaned Status = "orphaned"
	// A gate's request is offered before it is 'taken' along by one for a token, and answered with that.
	offered Status = "offered"
)

// Waits reports whether somebody has yet to answer.
func (s Status) Waits() bool { return s == Pending || s == Referred }

func (s Status) open() bool { return s.Waits() || s == Approved }

// ErrNotFound refuses alike a request that does not exist and one that is another person's.
var ErrNotFound = refusal.New(http.StatusNotFound, "not_found", "this request has lapsed, or is meant for another account than the one that you are signed in to")

// Request is one thing that a person, or a grant of theirs, is asked to approve. Its JSON form is how it is stored.
type Request struct {
	ID       string `json:"id"`
	UserID   string `json:"user_id"`
	ClientID string `json:"client_id"`
	// GrantID is that of its tokens, which must not show an API the auth_req_id.
	GrantID string `json:"grant_id"`
	// Agent is nil unless an Agent-Assertion was verified.
	Agent *agents.Snapshot `json:"agent,omitzero"`
	// KeyThumbprint, if the request came with a key, is the only key that redeems it.
	KeyThumbprint string `json:"key_thumbprint,omitzero"`

	Audience  string           `json:"audience"`
	Scopes    []string         `json:"scopes"`
	Details   []jsontext.Value `json:"details,omitempty"`
	ACRValues []string         `json:"acr_values,omitempty"`
	// SignedInSince is set by max_age: the person must have authenticated no earlier.
	SignedInSince time.Time `json:"signed_in_since,omitzero"`
	// Message is the binding_message: the client's words, which nothing enforces.
	Message   string    `json:"message,omitzero"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at"`

	// Reason tells the person, in a sentence, why they are asked.
	Reason       string              `json:"reason,omitzero"`
	Purpose      string              `json:"purpose"`
	Capabilities []claims.Capability `json:"capabilities,omitempty"`
	// Charged are the grants behind a silent approval.
	Charged []string `json:"charged,omitempty"`
	// Approval is nil until a person approves, and so after a silent approval.
	Approval *Approval `json:"approval,omitzero"`

	// DeniedBefore is whether the person had refused the client this audience when it asked.
	DeniedBefore bool `json:"denied_before,omitzero"`
	// Reach is where else its token could be taken by exchange, at that time.
	Reach []string `json:"reach,omitempty"`

	// Gate is nil unless a gate asks.
	Gate *Gate `json:"gate,omitzero"`

	// Ended is why it is Voided, Expired or Orphaned. It is empty if an earlier release voided it.
	Ended refusal.Ending `json:"ended,omitzero"`

	Status Status `json:"-"`
	// PassedAt is when it passed its gate.
	PassedAt time.Time `json:"-"`
	// Extended is whether the person has made a standing grant of their approval.
	Extended bool `json:"-"`
	// SilentOnly has [Requests.Submit] refuse it rather than ask the person.
	SilentOnly bool `json:"-"`
	// Announced is whether notifications go out for it. [Requests.Submit] sets it, and it is not read back.
	Announced bool `json:"-"`
	// AgentEnded is whether its agent session is over.
	AgentEnded bool `json:"-"`

	cover *agents.Cover // of a silent approval, once it is redeemed
}

// Approval is what a person agreed to.
type Approval struct {
	Scopes []string `json:"scopes"`
	// Strength is how they showed that it was them.
	Strength policy.Strength `json:"strength"`
	// LoginSessionID and AuthTime are those of the browser in which they did. A
	// passkey authenticates anew.
	LoginSessionID string    `json:"login_session_id"`
	AuthTime       time.Time `json:"auth_time,omitzero"`
	// Disclosure is the handle of the identity data that they released, if any.
	Disclosure string `json:"disclosure,omitzero"`
}

// Path is the request's approval page, under the issuer's own.
func (r *Request) Path() string { return "/approve/" + r.ID }

func (r *Request) agentID() string {
	if r.Agent == nil {
		return ""
	}
	return r.Agent.SessionID
}

func (r *Request) forLedger(scopes []string) agents.Action {
	action := agents.Action{
		ID: r.ID, Owner: r.Owner(), Agent: r.Agent, Audience: r.Audience, Scopes: scopes, Details: r.Details,
		RecentSignIn: !r.SignedInSince.IsZero(), DeniedBefore: r.DeniedBefore,
	}
	if r.AtGate() {
		action.Request, action.Outside = r.Gate.Line(), r.Gate.Outside
		if action.SilentFate = agents.Used; r.Gate.Groups() != nil {
			action.SilentFate = agents.Undecided
		}
	} else if r.Gate != nil {
		// The person saw the offer on this request's page, and would not know it by its scopes.
		action.Request = "Get access for: " + r.Gate.Title
	}
	return action
}

func (r *Request) consentKey() consent.Key {
	return consent.Key{UserID: r.UserID, ClientID: r.ClientID, Audience: r.Audience}
}

// Owner is whose agent asks.
func (r *Request) Owner() agents.Owner { return agents.Owner{UserID: r.UserID, ClientID: r.ClientID} }

const (
	columns        = `record, status, extended, passed_at, COALESCE(user_id, '')`
	selectRequests = `SELECT ` + columns + ` FROM backchannel_requests WHERE issuer = $1`
)

func (s *Requests) scan(row database.Row) (*Request, error) {
	r := new(Request)
	if err := row.Scan(database.JSON(r), &r.Status, &r.Extended, database.Time(&r.PassedAt), &r.UserID); err != nil {
		return nil, err
	}
	if r.Status.open() && !s.cfg.Now().Before(r.ExpiresAt) || r.Ended == refusal.Expired {
		r.Status, r.Ended = Expired, refusal.Expired
	}
	return r, nil
}

// Read returns a request as it is stored, whoever it is for, or [ErrNotFound].
func (s *Requests) Read(ctx context.Context, id string) (*Request, error) {
	return s.ReadIn(ctx, s.cfg.DB, id)
}

// ReadIn is [Requests.Read] inside a transaction.
func (s *Requests) ReadIn(ctx context.Context, q database.Querier, id string) (*Request, error) {
	if !web.IsText(id) {
		return nil, ErrNotFound
	}
	r, err := s.scan(q.QueryRow(ctx, selectRequests+` AND id = $2`, s.cfg.Site.Issuer, id))
	if errors.Is(err, database.ErrNoRows) {
		return nil, ErrNotFound
	}
	return r, err
}

// CheckAgent marks a request whose agent session has ended. It stores an
// expiry that it observes, so it must not be called inside a transaction.
func (s *Requests) CheckAgent(ctx context.Context, r *Request) error {
	if r.Agent == nil {
		return nil
	}
	session, err := s.cfg.Agents.SessionState(ctx, r.Agent.SessionID)
	r.AgentEnded = err == nil && session.Status != string(agents.Active)
	r.Agent.Limit(agents.Tier(session.AttestationTier))
	if r.AgentEnded && r.Status.open() {
		r.Status, r.Ended = Orphaned, agents.Status(session.Status).Ending()
	}
	return err
}

func (s *Requests) insert(ctx context.Context, tx *database.Tx, r *Request) error {
	return s.insertWith(ctx, tx, r, nil, nil)
}

func (s *Requests) insertWith(ctx context.Context, tx *database.Tx, r *Request, repeatKey, shown *string) error {
	return tx.Queue(ctx, `
		INSERT INTO backchannel_requests (issuer, id, user_id, client_id, agent_id, status, record, created_at, polled_at, expires_at, announced, passed_at, repeat_key, shown)
		VALUES ($1, $2, NULLIF($3, ''), $4, $5, $6, $7, $8, 0, $9, $10, $11, $12, $13)`,
		s.cfg.Site.Issuer, r.ID, r.UserID, r.ClientID, r.agentID(), string(r.Status), database.JSON(r),
		r.CreatedAt.UnixMilli(), r.ExpiresAt.Add(retention).UnixMilli(), r.Announced, database.Time(&r.PassedAt), repeatKey, shown)
}

func (s *Requests) store(ctx context.Context, tx *database.Tx, r *Request) error {
	return tx.Queue(ctx, `UPDATE backchannel_requests SET status = $3, record = $4, expires_at = $5 WHERE issuer = $1 AND id = $2`,
		s.cfg.Site.Issuer, r.ID, string(r.Status), database.JSON(r), r.ExpiresAt.Add(retention).UnixMilli())
}

// ErrOvertaken means that a request changed between reading it and acting on it.
var ErrOvertaken = refusal.New(http.StatusConflict, "invalid_request", "this request is no longer waiting for an answer")

// advance is the compare-and-swap behind every decision and redemption. It holds
// only while the request is unexpired and its agent session live.
func (s *Requests) advance(ctx context.Context, tx *database.Tx, r *Request, from, to Status) error {
	if !s.cfg.Now().Before(r.ExpiresAt) {
		return ErrOvertaken
	}
	changed, err := tx.Exec(ctx, `UPDATE backchannel_requests SET status = $4 WHERE issuer = $1 AND id = $2 AND status = $3`,
		s.cfg.Site.Issuer, r.ID, string(from), string(to))
	switch {
	case err != nil:
		return err
	case changed == 0:
		return ErrOvertaken
	case r.Agent == nil:
		return nil
	}
	return s.cfg.Agents.Confirm(ctx, tx, r.Agent)
}
