package agents

import (
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/shopspring/decimal"

	"github.com/caddy-pact/caddy-pact/internal/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/capability"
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
)

// Entry is a line of the ledger: one detail of a request, or the scopes of a
// capability that it used without details.
type Entry struct {
	At        time.Time `json:"-"`
	RequestID string    `json:"request_id"`
	ClientID  string    `json:"client_id"`
	Agent     *Snapshot `json:"agent,omitzero"`
	Outcome   Outcome   `json:"outcome"`
	// Capability is empty for the scopes that no capability covers.
	Capability string           `json:"capability,omitzero"`
	Scopes     []string         `json:"scopes,omitempty"`
	Detail     jsontext.Value   `json:"detail,omitzero"`
	Amount     capability.Money `json:"amount,omitzero"`
	// GrantID and GrantSource name the grant behind a silent approval.
	GrantID     string `json:"grant_id,omitzero"`
	GrantSource Source `json:"grant_source,omitzero"`
}

func scanEntry(row database.Row) (e Entry, err error) {
	err = row.Scan(database.JSON(&e), database.Time(&e.At))
	return e, err
}

// Entries returns those of one request.
func (s *Store) Entries(ctx context.Context, requestID string) ([]Entry, error) {
	return database.All(ctx, s.db, scanEntry, `SELECT record, decided_at FROM agent_ledger WHERE issuer = $1 AND request_id = $2 ORDER BY seq`, s.issuer, requestID)
}

// History returns up to limit of a user's entries, newest first, after skipping offset.
func (s *Store) History(ctx context.Context, userID string, offset, limit int) ([]Entry, error) {
	return database.All(ctx, s.db, scanEntry, `
		SELECT record, decided_at FROM agent_ledger WHERE issuer = $1 AND user_id = $2
		ORDER BY decided_at DESC, seq DESC, account LIMIT $3 OFFSET $4`, s.issuer, userID, max(limit, 0), max(offset, 0))
}

// Usage is what has passed silently under a grant in the last 24 hours.
type Usage struct {
	Count  int64
	Amount decimal.Decimal // in the currency of the grant's daily amount
	Last   time.Time       // of the latest use, however long ago
}

// Each of these reads one row through an index, however long the ledger is.
const (
	inAccount    = ` FROM agent_ledger WHERE issuer = $1 AND account = $2`
	lastEntry    = `SELECT seq, decided_at` + inAccount + ` ORDER BY seq DESC LIMIT 1`
	firstEntry   = `SELECT seq` + inAccount + ` AND decided_at > $3 ORDER BY decided_at, seq LIMIT 1`
	lastPayment  = `SELECT total` + inAccount + ` AND currency = $3 ORDER BY decided_at DESC, seq DESC LIMIT 1`
	firstPayment = `SELECT total, amount` + inAccount + ` AND currency = $3 AND decided_at > $4 ORDER BY decided_at, seq LIMIT 1`
)

func (s *Store) usage(ctx context.Context, q database.Querier, g Grant) (u Usage, err error) {
	since, currency := s.now().Add(-day).UnixMilli(), g.DailyAmount.Currency
	var first, last int64
	var firstTotal, firstAmount, lastTotal decimal.Decimal
	// The first rows are read first: outside a transaction the ledger may grow meanwhile.
	err = errors.Join(
		orNone(q.QueryRow(ctx, firstEntry, s.issuer, g.account, since).Scan(&first)),
		orNone(q.QueryRow(ctx, firstPayment, s.issuer, g.account, currency, since).Scan(&firstTotal, &firstAmount)),
		orNone(q.QueryRow(ctx, lastEntry, s.issuer, g.account).Scan(&last, database.Time(&u.Last))),
		orNone(q.QueryRow(ctx, lastPayment, s.issuer, g.account, currency).Scan(&lastTotal)))
	if first > 0 {
		u.Count = last - first + 1
	}
	if currency != "" && firstTotal.IsPositive() {
		u.Amount = lastTotal.Sub(firstTotal).Add(firstAmount)
	}
	return u, err
}

func (s *Store) appendEntry(ctx context.Context, tx *database.Tx, account, userID string, e Entry) error {
	var seq, at int64
	var total decimal.Decimal
	err := errors.Join(
		orNone(tx.QueryRow(ctx, lastEntry, s.issuer, account).Scan(&seq, &at)),
		orNone(tx.QueryRow(ctx, lastPayment, s.issuer, account, e.Amount.Currency).Scan(&total)))
	if err != nil {
		return err
	}
	at = max(at, s.now().UnixMilli()) // a clock set back must not reorder the running totals
	_, err = tx.Exec(ctx, `
		INSERT INTO agent_ledger (issuer, account, seq, decided_at, currency, amount, total, user_id, record, expires_at, request_id)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`,
		s.issuer, account, seq+1, at, e.Amount.Currency, e.Amount.Value.String(), total.Add(e.Amount.Value).String(),
		userID, database.JSON(&e), at+ledgerRetention.Milliseconds(), e.RequestID)
	return err
}

// orNone lets a query find nothing, leaving its destinations as they were.
func orNone(err error) error {
	if errors.Is(err, database.ErrNoRows) {
		return nil
	}
	return err
}
