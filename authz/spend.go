package authz

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/ledger"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// EntryKey names one entry of one approval, and says nothing about either.
type EntryKey = ledger.EntryKey

// ErrSpent is a [Ledger]'s answer when every entry that could serve is spent.
var ErrSpent = ledger.ErrSpent

// Ledger remembers which approvals are spent.
type Ledger interface {
	// Spend spends the first unspent key of each choice, and returns those keys
	// once that is durable. If some choice has none it spends nothing and returns
	// [ErrSpent]. Of calls that race for a key, one gets it. Keys may be forgotten
	// after keepUntil, or never if that is zero.
	Spend(ctx context.Context, choices [][]EntryKey, keepUntil time.Time) ([]EntryKey, error)
	// Refund makes keys unspent again.
	Refund(ctx context.Context, keys []EntryKey) error
}

// Decision says that a request meets its rule, provided that the approvals which
// it needs are unspent.
type Decision struct {
	policy  *Policy
	token   *Claims
	choices [][]EntryKey
	ifSpent func() error
	need    *asking.Need
}

// Spends reports whether the request uses up an approval.
func (d Decision) Spends() bool { return d.choices != nil }

// Spend uses up the request's approvals, or returns a [*Refusal] and spends
// nothing. The receipt is nil if it needs none.
func (d Decision) Spend(ctx context.Context) (*Receipt, error) {
	if d.need.Open() {
		return nil, asking.NoApprover("nobody can be asked here")
	}
	if !d.Spends() {
		return nil, nil
	}
	keys, err := d.policy.ledger.Spend(ctx, d.choices, keepUntil(d.token, d.policy.now()))
	switch {
	case errors.Is(err, ErrSpent):
		return nil, d.ifSpent()
	case err != nil:
		return nil, refusal.Unavailable("the storage of spent approvals", err)
	}
	return &Receipt{ledger: d.policy.ledger, keys: keys}, nil
}

// Receipt stands for the approvals that one request spent.
type Receipt struct {
	ledger   Ledger
	keys     []EntryKey
	refunded atomic.Bool
}

// Refund gives the approvals back. Call it only if the request is sure not to
// have reached the API. It does nothing for a nil receipt, and nothing a second
// time, when another request may have spent them.
func (r *Receipt) Refund(ctx context.Context) error {
	if r == nil || r.refunded.Swap(true) {
		return nil
	}
	return r.ledger.Refund(ctx, r.keys)
}

// remembered is how long a spent entry is kept at least. It outlasts any token
// that refresh or exchange could yield for the same approval.
const remembered = 30 * 24 * time.Hour

func spends(method string) bool { return method != http.MethodGet && method != http.MethodHead }

// spend is the decision that uses up the approvals that are good for one request.
func (p *Policy) spend(needs *needs, demands []demand, approvals []approval, caller Caller) Decision {
	var choices [][]EntryKey
	var types []string
	for _, a := range approvals {
		if !a.Reusable {
			choices, types = append(choices, keysOf(a.entries, caller)), append(types, a.Type)
		}
	}
	if choices == nil {
		return Decision{}
	}
	return Decision{policy: p, token: caller.Claims, choices: choices, ifSpent: func() error {
		kinds := refusal.Loggable(strings.Join(types, " or "))
		return needs.advise(forbidden(codeApprovalSpent, "the approval of type %s is already spent: each allows one request", kinds), demands)
	}}
}

func keysOf(entries []entry, caller Caller) []EntryKey {
	keys := make([]EntryKey, len(entries))
	for i, e := range entries {
		keys[i] = e.key(caller)
	}
	return keys
}

func keepUntil(token *Claims, now time.Time) time.Time {
	if token.ExpiresAt == 0 {
		return time.Time{}
	}
	if least := now.Add(remembered); least.After(token.ExpiresAt.Time()) {
		return least
	}
	return token.ExpiresAt.Time()
}

// key is stored, so a change to it would make spent approvals good again. Equal
// entries are told apart by counting, which dropping other entries leaves alone.
func (e entry) key(caller Caller) EntryKey {
	hash, occurrence := e.Hash(), 0
	for _, other := range e.earlier {
		if other.Hash() == hash {
			occurrence++
		}
	}
	issuer, approval := caller.Claims.Issuer, approvalID(caller)
	return sha256.Sum256(fmt.Appendf(nil, "%d:%s%d:%s%x:%d", len(issuer), issuer, len(approval), approval, hash, occurrence))
}

// approvalID is what neither exchange nor refresh changes, as far as the token
// tells. It does not record which claim it came from: a root token's jti must
// meet its children's root_jti.
func approvalID(caller Caller) string {
	var root string
	if delegation := caller.Claims.Delegation; delegation != nil {
		root = delegation.RootJTI
	}
	return cmp.Or(root, caller.Claims.GrantID, caller.Claims.ID, string(caller.Fingerprint[:]))
}
