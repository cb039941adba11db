package agents

import (
	"context"
	"errors"
	"time"

	"github.com/shopspring/decimal"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// Usage is what has passed silently under a grant in the last 24 hours.
type Usage struct {
	Count  int64
	Amount decimal.Decimal // in the currency of the grant's daily amount
	Last   time.Time       // of the latest use, however long ago
}

// tally is where an account stood after one of its entries. It is zero if there is no such entry.
type tally struct {
	seq           int64
	at            time.Time
	currency      string
	amount, total decimal.Decimal
}

// Each of these reads one row through an index, however long the ledger is.
const (
	selectTally  = `SELECT seq, decided_at, currency, amount, total FROM agent_ledger WHERE issuer = $1 AND account = $2`
	lastPayment  = selectTally + ` AND currency = $3 ORDER BY decided_at DESC, seq DESC LIMIT 1`
	firstPayment = selectTally + ` AND currency = $3 AND decided_at > $4 ORDER BY decided_at, seq LIMIT 1`
	// bothEnds has the last entry, after the first since $3 if there is one.
	bothEnds = `SELECT * FROM (` + selectTally + ` AND decided_at > $3 ORDER BY decided_at, seq LIMIT 1) AS earliest
		UNION ALL SELECT * FROM (` + selectTally + ` ORDER BY seq DESC LIMIT 1) AS latest`
)

func scanTally(row database.Row) (t tally, err error) {
	if err = row.Scan(&t.seq, database.Time(&t.at), &t.currency, &t.amount, &t.total); errors.Is(err, database.ErrNoRows) {
		err = nil
	}
	return t, err
}

// ends are an account's first entry of the last 24 hours, and its last of all.
type ends struct {
	since       int64
	first, last tally
}

type (
	endsKey struct{ issuer, account string }
	dayKey  struct{}
)

// endsOf reads them once in a write, where [Store.appendEntry] keeps them up to date.
func (s *Store) endsOf(ctx context.Context, q database.Querier, account string) (*ends, error) {
	since := s.now().Add(-day).UnixMilli()
	read := func() (*ends, error) {
		found, err := database.All(ctx, q, scanTally, bothEnds, s.issuer, account, since)
		e := &ends{since: since}
		switch len(found) {
		case 1:
			e.last = found[0]
		case 2:
			if e.first, e.last = found[0], found[1]; e.first.seq > e.last.seq {
				e.first, e.last = e.last, e.first
			}
		}
		return e, err
	}
	tx, ok := q.(*database.Tx)
	if !ok {
		return read()
	}
	// A write keeps to one day, so that what it has read ahead is what it asks for.
	since, _ = database.Recall(tx, dayKey{}, func() (int64, error) { return since, nil })
	return database.Recall(tx, endsKey{s.issuer, account}, read)
}

// payment returns entry, unless that is in another currency: then it runs a query for its twin.
func (s *Store) payment(ctx context.Context, q database.Querier, entry tally, query, account, currency string, more ...any) (tally, error) {
	if entry.seq == 0 || entry.currency == currency {
		return entry, nil
	}
	return scanTally(q.QueryRow(ctx, query, append([]any{s.issuer, account, currency}, more...)...))
}

// budget is limits with the accounts that count against them.
type budget struct {
	Terms
	accounts []string
}

// budgets returns those that a use of the grant must stay within.
func (g Grant) budgets() []budget {
	own := budget{g.Terms, []string{g.account}}
	if len(g.shared.accounts) < 2 {
		return []budget{own}
	}
	return []budget{own, g.shared}
}

func (s *Store) usage(ctx context.Context, q database.Querier, b budget) (sum Usage, err error) {
	for _, account := range b.accounts {
		u, err := s.accountUsage(ctx, q, account, b.DailyAmount.Currency)
		if err != nil {
			return Usage{}, err
		}
		sum.Count, sum.Amount = sum.Count+u.Count, sum.Amount.Add(u.Amount)
		if u.Last.After(sum.Last) {
			sum.Last = u.Last
		}
	}
	return sum, nil
}

// crowded reports whether an entry that the request has in its own account follows one in
// other by less than gap, as it can if the cooldown has been set since. The query appends
// nothing to the account so that the entry is found by its request, and not by reading the whole account.
func (s *Store) crowded(ctx context.Context, q database.Querier, requestID, own, other string, gap time.Duration) (bool, error) {
	return database.Column[bool](q.QueryRow(ctx, `
		SELECT EXISTS (SELECT 1 FROM agent_ledger e WHERE e.issuer = $1 AND e.request_id = $2 AND e.account || '' = $3 AND EXISTS (
			SELECT 1 FROM agent_ledger prior WHERE prior.issuer = $1 AND prior.account = $4
			AND prior.decided_at > e.decided_at - $5 AND prior.decided_at <= e.decided_at AND (prior.account <> e.account OR prior.seq < e.seq)))`,
		s.issuer, requestID, own, other, gap.Milliseconds()))
}

func (s *Store) accountUsage(ctx context.Context, q database.Querier, account, currency string) (Usage, error) {
	e, err := s.endsOf(ctx, q, account)
	if err != nil {
		return Usage{}, err
	}
	u := Usage{Last: e.last.at}
	if e.first.seq == 0 {
		return u, nil
	}
	if u.Count = e.last.seq - e.first.seq + 1; currency == "" {
		return u, nil
	}
	// The first is read first: outside a transaction the ledger may grow meanwhile.
	firstPaid, err := s.payment(ctx, q, e.first, firstPayment, account, currency, e.since)
	if err != nil || firstPaid.seq == 0 || firstPaid.seq > e.last.seq {
		return u, err
	}
	lastPaid, err := s.payment(ctx, q, e.last, lastPayment, account, currency)
	u.Amount = lastPaid.total.Sub(firstPaid.total).Add(firstPaid.amount)
	return u, err
}
