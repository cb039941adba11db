package authz

import (
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// maxDifferent is more values than a token of 16 KiB can list.
const maxDifferent = 10_000

// decidingValues reads each of the request's values once, and returns the few that decide
// for them all. Only those are held against the entries, so that a long array and
// a full token cost their sum and not their product.
func (b binding) decidingValues(found, entries []*jsonvalue.Value) ([]operand, error) {
	name := refusal.Loggable(b.Request)
	if found == nil {
		return nil, forbidden(codeInsufficientDetails, "the request lacks %s, which must be held against the approved %s", name, refusal.Loggable(b.Field))
	}
	var kept []operand
	keep := func(_ []operand, v operand) []operand { return []operand{v} }
	if len(found) > 1 {
		keep = b.keepDeciding(entries)
	}
	for _, v := range found {
		value := b.operand(v, 0)
		switch err := b.admits(value); {
		case isPastLimit(err):
			return nil, badRequest("%s cannot be checked: %s", name, because(err))
		case err != nil:
			return nil, forbidden(codeInsufficientDetails, "%s (%s) cannot be approved: %s", name, show(v), because(err))
		}
		if kept = keep(kept, value); len(kept) > maxDifferent {
			return nil, badRequest("%s is past the limit of %d different values", name, maxDifferent)
		}
	}
	return kept, nil
}

// keepDeciding returns an append that leaves out a value which passes wherever the kept ones do.
func (b binding) keepDeciding(entries []*jsonvalue.Value) func([]operand, operand) []operand {
	if b.op.orders() {
		return b.keepHardest
	}
	classOf := func(v operand) string { return v.Canonical() }
	if b.op == opNotIn {
		listed := b.listedBuckets(entries)
		classOf = func(v operand) string {
			switch {
			case listed[v.bucket]:
				return v.Canonical()
			case v.isNearlyNumber():
				return "unlisted, but nearly a number"
			}
			return "unlisted"
		}
	}
	seen := map[string]bool{}
	return func(kept []operand, v operand) []operand {
		class := classOf(v)
		if seen[class] {
			return kept
		}
		seen[class] = true
		return append(kept, v)
	}
}

func (b binding) keepHardest(kept []operand, v operand) []operand {
	if len(kept) == 0 || b.op == opMax && v.number.GreaterThan(kept[0].number) || b.op == opMin && v.number.LessThan(kept[0].number) {
		return append(kept[:0], v)
	}
	return kept
}

// listedBuckets covers every value that the list of any entry could hold.
func (b binding) listedBuckets(entries []*jsonvalue.Value) map[string]bool {
	listed := map[string]bool{}
	for _, entry := range entries {
		shift, err := b.minorDigits(entry)
		if list := b.limitIn(entry); list != nil && err == nil {
			for _, member := range list.Children {
				listed[b.operand(member, shift).bucket] = true
			}
		}
	}
	return listed
}
