package agents

import (
	"context"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// ledgerRetention keeps a full year of history.
const ledgerRetention = 400 * day

// Outcome is how a request was decided.
type Outcome string

// The outcomes in the ledger.
const (
	ApprovedSilently Outcome = "silent"
	ApprovedByPerson Outcome = "approved"
	DeniedByPerson   Outcome = "denied"
	// AskedOthers is a request for which only groups were asked.
	AskedOthers Outcome = "referred"
	// ApprovedAtSignIn is an answer on the consent page.
	ApprovedAtSignIn Outcome = "consented"
	// Unanswered is a request that has lapsed, unless its fate is Cancelled.
	Unanswered Outcome = "unanswered"
)

// Fate is what became of a request that was not denied at once. It is empty for a silent approval of a token.
type Fate string

// Undecided is also the fate of one that has lapsed, since nothing happens then.
const (
	Undecided Fate = "open"
	Used      Fate = "used"      // it passed its gate
	Collected Fate = "collected" // its client fetched the token
	Withdrawn Fate = "withdrawn"
	Overruled Fate = "overruled" // an approver denied it
	Cancelled Fate = "cancelled" // its agent, its person's sign-in or its client's access ended first
	waiting   Fate = "waiting"
)

// SetFate notes what has become of a request.
func (s *Store) SetFate(ctx context.Context, tx *database.Tx, requestID string, fate Fate) error {
	return tx.Queue(ctx, `UPDATE agent_ledger SET fate = $3 WHERE issuer || '' = $1 AND request_id = $2`, s.issuer, requestID, string(fate))
}

// Entry is a line of the ledger: one detail of a request, or the scopes of a
// capability that it used without details.
type Entry struct {
	At        time.Time `json:"-"`
	Fate      Fate      `json:"-"`
	RequestID string    `json:"request_id"`
	ClientID  string    `json:"client_id"`
	Agent     *Snapshot `json:"agent,omitzero"`
	Outcome   Outcome   `json:"outcome"`
	// Capability is empty for the scopes that no capability covers.
	Capability string         `json:"capability,omitzero"`
	Scopes     []string       `json:"scopes,omitempty"`
	Detail     jsontext.Value `json:"detail,omitzero"`
	Amount     policy.Money   `json:"amount,omitzero"`
	// Request describes, in one defused line, what a gate asked about.
	Request string `json:"request,omitzero"`
	// GrantID and GrantSource name the grant behind a silent approval.
	GrantID     string `json:"grant_id,omitzero"`
	GrantSource Source `json:"grant_source,omitzero"`
}

func scanEntry(row database.Row) (e Entry, err error) {
	err = row.Scan(database.JSON(&e), database.Time(&e.At), &e.Fate)
	return e, err
}

// Entries returns those of one request.
func (s *Store) Entries(ctx context.Context, requestID string) ([]Entry, error) {
	return database.All(ctx, s.db, scanEntry, `SELECT record, decided_at, COALESCE(fate, '') FROM agent_ledger WHERE issuer = $1 AND request_id = $2 ORDER BY seq`, s.issuer, requestID)
}

func (s *Store) appendEntry(ctx context.Context, tx *database.Tx, account, userID string, e Entry) error {
	ends, err := s.endsOf(ctx, tx, account)
	if err != nil {
		return err
	}
	lastPaid, err := s.payment(ctx, tx, ends.last, lastPayment, account, e.Amount.Currency)
	if err != nil {
		return err
	}
	at := max(ends.last.at.UnixMilli(), s.now().UnixMilli()) // a clock set back must not reorder the running totals
	t := tally{ends.last.seq + 1, time.UnixMilli(at), e.Amount.Currency, e.Amount.Value, lastPaid.total.Add(e.Amount.Value)}
	if ends.last = t; ends.first.seq == 0 {
		ends.first = t
	}
	return tx.Queue(ctx, `
		INSERT INTO agent_ledger (issuer, account, seq, decided_at, currency, amount, total, user_id, record, expires_at, request_id, fate)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, NULLIF($12, ''))`,
		s.issuer, account, t.seq, at, t.currency, t.amount.String(), t.total.String(),
		userID, database.JSON(&e), at+ledgerRetention.Milliseconds(), e.RequestID, string(e.Fate))
}
