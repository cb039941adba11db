package authz

import (
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// demand is what one request asks of an entry of one type.
type demand struct {
	*detail
	target   target
	readings []reading
	offered  []*jsonvalue.Value // the token's entries, of every type
}

// reading is a binding with the request's values for it.
type reading struct {
	binding
	found  []*jsonvalue.Value // as sent
	values []operand          // those that decide; none if the binding is optional and the request has none
}

// approval holds the token's entries, in its order, that allow a request under one detail.
type approval struct {
	*detail
	entries []entry
}

// entry is one of a token's authorization_details.
type entry struct {
	*jsonvalue.Value
	earlier []*jsonvalue.Value // those before it in the token
}

// demandsOf refuses what no approval could allow, so that the entries which a
// later refusal suggests really would.
func (n *needs) demandsOf(in *input, token *Claims) ([]demand, error) {
	if err := n.checkFields(in); err != nil {
		return nil, err
	}
	entries, err := readEntries(token)
	if err != nil {
		return nil, err
	}
	demands := make([]demand, len(n.details))
	for i, d := range n.details {
		if demands[i], err = d.demandOf(in, entries); err != nil {
			return nil, err
		}
	}
	return demands, nil
}

func (d *detail) demandOf(in *input, entries []*jsonvalue.Value) (demand, error) {
	readings := make([]reading, len(d.bindings))
	for i, b := range d.bindings {
		doc := in.document(b.from.source)
		b.untyped = doc.untyped
		found := []*jsonvalue.Value{b.constant}
		switch {
		case b.constant != nil:
		case b.Optional && isAbsent(doc.root, b.from.path):
			readings[i] = reading{binding: b}
			continue
		default:
			found = doc.root.Find(b.from.path)
		}
		values, err := b.decidingValues(found, entries)
		if err != nil {
			return demand{}, err
		}
		readings[i] = reading{b, found, values}
	}
	return demand{d, in.target, readings, entries}, nil
}

func checkDetailCount(token *Claims) error {
	if len(token.Details) > jsonvalue.MaxDetails {
		return badDetails(jsonvalue.ErrManyDetails)
	}
	return nil
}

func readEntries(token *Claims) ([]*jsonvalue.Value, error) {
	entries := make([]*jsonvalue.Value, len(token.Details))
	for i, raw := range token.Details {
		var err error
		if entries[i], err = jsonvalue.Parse(raw); err != nil {
			return nil, badDetails(err)
		}
		if entries[i].DetailType() == "" {
			return nil, badDetails(jsonvalue.ErrNotDetails)
		}
	}
	return entries, nil
}

func badDetails(err error) error {
	return refusal.InvalidToken("the token's approvals cannot be read: %s", because(err))
}

// findApproval explains a failure by the entry that came closest.
func (d demand) findApproval(token *Claims) (approval, error) {
	grants, err := grantsFor(token, d.Type)
	if err != nil {
		return approval{}, err
	}
	found := approval{detail: d.detail}
	var closest []*Refusal
	for i, candidate := range d.offered {
		if candidate.DetailType() != d.Type {
			continue
		}
		faults := d.faults(candidate)
		if unmet := grants.check(candidate); unmet != nil {
			faults = append(faults, unmet)
		}
		if len(faults) == 0 {
			found.entries = append(found.entries, entry{candidate, d.offered[:i]})
		} else if closest == nil || len(faults) < len(closest) {
			closest = faults
		}
	}
	switch {
	case found.entries != nil:
		return found, nil
	case closest != nil:
		return approval{}, closest[0]
	}
	return approval{}, forbidden(codeInsufficientDetails, "the token has no authorization_details of type %s", refusal.Loggable(d.Type))
}

// faults lists every reason why an entry does not allow the request.
func (d demand) faults(entry *jsonvalue.Value) []*Refusal {
	var faults []*Refusal
	for _, r := range d.readings {
		if fault := r.check(entry); fault != nil {
			faults = append(faults, fault)
		}
	}
	if fault := d.target.check(entry); fault != nil {
		faults = append(faults, fault)
	}
	if path, found := uncovered(entry, withNulls(d.checked, entry, d.optional)); found {
		faults = append(faults, forbidden(codeInsufficientDetails, "the approval sets %s, which this API does not check: ask for one without it", clip(path.String())))
	}
	return faults
}

func (r reading) check(entry *jsonvalue.Value) *Refusal {
	field := refusal.Loggable(r.Field)
	if r.found == nil && isAbsent(entry, r.field) {
		return nil
	}
	if r.found == nil {
		return forbidden(codeInsufficientDetails, "the request lacks %s, though the approval sets %s", refusal.Loggable(r.Request), field)
	}
	limit := r.limitIn(entry)
	if limit == nil {
		return forbidden(codeInsufficientDetails, "the approval lacks %s", field)
	}
	shift, err := r.minorDigits(entry)
	var passes func(operand) bool
	if err == nil {
		passes, err = r.against(limit, shift)
	}
	if err != nil {
		return forbidden(codeInsufficientDetails, "the approved %s (%s) cannot be used: %s", field, show(limit), because(err))
	}
	var unit refusal.Loggable
	if r.minorUnits {
		unit = " in minor units"
	}
	for _, v := range r.values {
		if !passes(v) {
			return forbidden(codeInsufficientDetails, "%s (%s%s) %s the approved %s (%s)",
				refusal.Loggable(r.Request), show(v.Value), unit, refusal.Loggable(r.op.breach()), field, show(limit))
		}
	}
	return nil
}

// limitIn returns what the entry approves in the binding's field, or nil.
func (b binding) limitIn(entry *jsonvalue.Value) *jsonvalue.Value {
	switch found := entry.Find(b.field); {
	case found == nil:
		return nil
	case b.gathers():
		return array(found...)
	default:
		return found[0]
	}
}

// gathers says that the field, like items.*.sku, makes a list of several values.
func (b binding) gathers() bool { return slices.Contains(b.field, jsonvalue.Every) }
