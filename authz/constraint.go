package authz

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Constraint restricts one field, in dot notation, of an entry of
// authorization_details (PACT, "Typed Constraints").
type Constraint = claims.Constraint

// Satisfies returns nil if entry meets every constraint, and otherwise a
// [*Refusal] with the code constraint_violated. A missing field meets none, not
// even not_in.
func Satisfies(entry jsontext.Value, constraints []Constraint) error {
	compiled, err := compileConstraints(constraints)
	if err != nil {
		return err
	}
	parsed, err := jsonvalue.Parse(entry)
	if err != nil {
		return forbidden(codeConstraintViolated, "the entry cannot be read: %s", because(err))
	}
	if unmet := firstUnmet(parsed, compiled); unmet != nil {
		return unmet
	}
	return nil
}

// ValidateConstraints returns what [Satisfies] would for constraints that cannot
// be evaluated, such as one with an unknown operator, so that they are refused
// before they are stored.
func ValidateConstraints(constraints []Constraint) error {
	_, err := compileConstraints(constraints)
	return err
}

type constraint struct {
	comparison
	field  jsonvalue.Path
	limit  *jsonvalue.Value
	passes func(operand) bool
}

func compileConstraints(constraints []Constraint) ([]constraint, error) {
	compiled := make([]constraint, len(constraints))
	for i, c := range constraints {
		var bad *Refusal
		if compiled[i], bad = compileConstraint(c); bad != nil {
			return nil, bad
		}
	}
	return compiled, nil
}

func compileConstraint(c Constraint) (constraint, *Refusal) {
	compiled := constraint{comparison: comparison{op: operator(c.Operator), name: c.Field}}
	if !compiled.op.known() {
		return compiled, forbidden(codeConstraintViolated, "the constraint on %s has the unknown operator %q: expected eq, min, max, in or not_in", clip(c.Field), clip(c.Operator))
	}
	var err error
	if compiled.field, err = jsonvalue.ParsePath(c.Field); err != nil {
		return compiled, forbidden(codeConstraintViolated, "a constraint's field %q is not in dot notation", clip(c.Field))
	}
	if compiled.limit, err = jsonvalue.Parse(c.Value); err == nil {
		compiled.passes, err = compiled.against(compiled.limit, 0)
	}
	if err != nil {
		return compiled, forbidden(codeConstraintViolated, "the constraint on %s has an unusable value: %s", clip(c.Field), because(err))
	}
	return compiled, nil
}

func firstUnmet(entry *jsonvalue.Value, constraints []constraint) *Refusal {
	for _, c := range constraints {
		values := entry.Find(c.field)
		if values == nil {
			return forbidden(codeConstraintViolated, "the entry lacks %s, which a constraint restricts", clip(c.name))
		}
		for _, v := range values {
			value := c.operand(v, 0)
			if err := c.admits(value); err != nil {
				return forbidden(codeConstraintViolated, "%s (%s) meets no constraint: %s", clip(c.name), show(v), because(err))
			}
			if !c.passes(value) {
				return forbidden(codeConstraintViolated, "%s (%s) %s its constraint (%s)", clip(c.name), show(v), refusal.Loggable(c.op.breach()), show(c.limit))
			}
		}
	}
	return nil
}

// grants are the constraints of a token's capabilities for one type. Within a
// grant all must hold, and one grant is enough (PACT, "Typed Constraints").
type grants [][]constraint

func grantsFor(token *Claims, detailType string) (grants, error) {
	var all grants
	for _, capability := range token.Capabilities {
		if capability.Action != detailType {
			continue
		}
		compiled, err := compileConstraints(capability.Constraints)
		if err != nil {
			return nil, err
		}
		all = append(all, compiled)
	}
	return all, nil
}

func (g grants) check(entry *jsonvalue.Value) (unmet *Refusal) {
	for _, constraints := range g {
		if unmet = firstUnmet(entry, constraints); unmet == nil {
			break
		}
	}
	return unmet
}
