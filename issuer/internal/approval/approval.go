// Package approval is a request for approval from its start to its use: a grant lets it pass
// silently, or its person is told of it and decides on its page, and may then make a standing
// grant of their answer. CIBA and gates bring the requests.
//
// A verb that takes a transaction runs in the caller's. The others may write, and so must
// not be called inside one.
package approval

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/refusal"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/cluster"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/consent"
	"github.com/caddy-pact/caddy-pact/issuer/internal/identity"
	"github.com/caddy-pact/caddy-pact/issuer/internal/notify"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// Lifetime is the longest that a request waits (PACT, "Disclosure Binding").
const Lifetime = 10 * time.Minute

// MaxDetailsBytes refuses at once what a person could approve but no token could carry.
const MaxDetailsBytes = 8 << 10

// DetailsFit reports whether entries are within [MaxDetailsBytes].
func DetailsFit(entries []jsontext.Value) bool {
	size := 0
	for _, entry := range entries {
		size += len(entry)
	}
	return size <= MaxDetailsBytes
}

// History is the requests made of one user, the answered ones too.
var History = database.ManyRows{Table: "backchannel_requests", Key: "issuer, id", Where: database.OfUser}

// Config describes an issuer's approvals. All but Webhooks and Node are required.
type Config struct {
	Site         *web.Site
	DB           *database.DB
	Secret       *secret.Root
	Pages        *web.Pages
	Users        *people.Users
	Sessions     *people.Sessions
	Passkeys     *people.Passkeys
	Clients      *clients.Registry
	Capabilities *policy.Registry
	Agents       *agents.Store
	Consents     *consent.Store
	Tokens       *tokens.Service
	Disclosure   *identity.Disclosures
	Prompts      *prompt.Prompts
	Throttle     *web.Throttle
	Push         *notify.Push
	Audit        *audit.Log
	Webhooks     []*notify.Webhook
	// Node reaches the other nodes, where there are any.
	Node *cluster.Node
	// MaxDepth is how often a delegated token may be exchanged in a row.
	MaxDepth int
	Now      func() time.Time
}

// Requests is one issuer's requests for approval. It is safe for concurrent use.
type Requests struct {
	cfg                         Config
	question, outcome, standing *web.Template
	referred, inbox             *web.Template
	waiters                     waiters
}

// Mount serves the pages.
func Mount(cfg Config) *Requests {
	s := &Requests{cfg: cfg}
	s.mountPages()
	s.listen()
	return s
}

// Submit stores a new request, together with either its charge to the ledger or
// the messages that tell its person.
func (s *Requests) Submit(ctx context.Context, tx *database.Tx, r *Request, client *clients.Client, user people.User) error {
	silent, err := s.route(ctx, tx, r)
	if err != nil {
		return err
	}
	return s.submitRouted(ctx, tx, r, silent, client, user)
}

func (s *Requests) submitRouted(ctx context.Context, tx *database.Tx, r *Request, silent bool, client *clients.Client, user people.User) error {
	if silent {
		r.Status = Approved
		if err := s.recordDecision(ctx, tx, r, audit.Verdict{Approved: true, By: audit.ByAgentGrant}); err != nil {
			return err
		}
		return s.insert(ctx, tx, r)
	}
	if r.SilentOnly {
		return web.Invalid("interaction_required", "this needs the person's approval; ask again without silent=true")
	}
	r.Status = Pending
	if err := s.admit(ctx, tx, r); err != nil {
		return err
	}
	if err := s.takeOffer(ctx, tx, r); err != nil {
		return err
	}
	// A flood that is too dense to be announced must not fill the person's history either.
	if r.Announced && r.UserID != "" {
		if err := s.cfg.Agents.RecordWaiting(ctx, tx, r.forLedger(r.Scopes), r.ExpiresAt); err != nil {
			return err
		}
	}
	s.announcePending(tx, r)
	if err := s.announce(ctx, tx, r, client, user); err != nil {
		return err
	}
	return s.insert(ctx, tx, r)
}

const reasonAtGate = "Requests like this one need your approval."

func (s *Requests) route(ctx context.Context, tx *database.Tx, r *Request) (silent bool, err error) {
	routing := agents.Routing{Reason: reasonAtGate}
	if !r.AtGate() || r.Gate.Grantable {
		routing, err = s.cfg.Agents.Route(ctx, tx, r.forLedger(r.Scopes))
	}
	r.Reason, r.Purpose, r.Capabilities, r.Charged = routing.Reason, routing.Purpose, routing.Capabilities, routing.Charged
	return routing.Silent, err
}

// ReadAhead is [database.Tx.ReadAhead] for submitting or redeeming a CIBA request.
func (s *Requests) ReadAhead(ctx context.Context, tx *database.Tx, r *Request) {
	tx.ReadAhead(func() { _, _ = s.cfg.Consents.Answers(ctx, tx, r.UserID, r.ClientID) })
	s.cfg.Agents.ReadAhead(ctx, tx, r.forLedger(r.Scopes))
}

// Redeem uses up an approval. It returns [ErrOvertaken] if that has been done, or the request has ended.
func (s *Requests) Redeem(ctx context.Context, tx *database.Tx, r *Request) error {
	if err := s.advance(ctx, tx, r, Approved, Redeemed); err != nil {
		return err
	}
	// A denial holds for the silent approvals that were laid in store before it.
	answers, err := s.cfg.Consents.Answers(ctx, tx, r.UserID, r.ClientID)
	if err != nil {
		return err
	}
	r.DeniedBefore = answers.Denies(r.Audience)
	if err := s.stillApproved(ctx, tx, r); err != nil || r.Approval == nil {
		return err
	}
	return s.cfg.Agents.SetFate(ctx, tx, r.ID, agents.Collected)
}

// stillApproved judges an approval by the rules of the moment, so that an agent
// gains nothing by laying approvals in store.
func (s *Requests) stillApproved(ctx context.Context, tx *database.Tx, r *Request) error {
	if r.Approval != nil {
		need, err := s.cfg.Capabilities.Required(r.Approval.Scopes, r.Details)
		if err == nil && !r.Approval.Strength.Meets(need.Strength) {
			return web.Invalid("access_denied", "this now takes a stronger approval than was given; make a new request")
		}
		return err
	}
	var err error
	if r.cover, err = s.cfg.Agents.StillCovered(ctx, tx, r.forLedger(r.Scopes), r.Charged); err == nil && r.cover == nil {
		return web.Invalid("access_denied", "the grant that let this pass silently no longer covers it; make a new request")
	}
	return err
}

// Grant is what the request stands for.
func (s *Requests) Grant(r *Request) *tokens.Grant {
	person := &tokens.Person{UserID: r.UserID, ACRValues: r.ACRValues}
	g := &tokens.Grant{ID: r.GrantID, ClientID: r.ClientID, Audience: r.Audience, Scope: r.Scopes, Details: r.Details, Backchannel: true, Person: person, Cover: r.cover}
	if a := r.Approval; a != nil {
		g.Scope, person.AuthTime, person.Disclosure = a.Scopes, a.AuthTime, a.Disclosure
		if !slices.Contains(a.Scopes, policy.ScopeOfflineAccess) {
			person.LoginSessionID = a.LoginSessionID
		}
	}
	if r.AtGate() && r.Gate.NoPerson {
		g.Person = nil
	}
	if r.Agent != nil {
		g.Delegation = &tokens.Delegation{
			Lineage: []string{r.Agent.SessionID}, MaxDepth: s.cfg.MaxDepth, Agent: r.Agent.Claim(), Capabilities: r.Capabilities,
			Task: claims.Task{ID: r.Agent.TaskID, Purpose: r.Purpose, Description: r.Message}, TraceID: r.ID,
		}
	}
	return g
}

// isRefusal reports whether err is an answer, and no failure.
func isRefusal(err error) bool {
	e, refused := errors.AsType[*refusal.Error](err)
	return refused && e.Status < http.StatusInternalServerError
}
