package agents

import (
	"errors"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Proposal is a capability that an agent asks for at registration, with the
// constraints that it sets for itself. They only ever narrow a grant.
type Proposal struct {
	Name        string              `json:"name"`
	Constraints []claims.Constraint `json:"constraints"`
}

// ParseProposals reads requestedCapabilities. An element is a name or
// {name, constraints}. Constraints take either form that PACT shows: a grant's,
// {"amount.value": {"max": 20}}, where a bare value means eq; or a token's,
// [{"field": "amount.value", "op": "max", "value": 20}].
func ParseProposals(data []byte) ([]Proposal, error) {
	list, err := jsonvalue.Parse(data)
	if err != nil || list.Kind != jsonvalue.Array && list.Kind != jsonvalue.Null {
		return nil, invalid("requestedCapabilities must be an array of {name, constraints}")
	}
	proposals := make([]Proposal, len(list.Children))
	for i, element := range list.Children {
		name := element
		if element.Kind == jsonvalue.Object {
			name = element.Member("name")
		}
		if name == nil || name.Kind != jsonvalue.String {
			return nil, invalid("requestedCapabilities[%d] must have a name", i)
		}
		proposals[i].Name = name.Text
		if proposals[i].Constraints, err = parseConstraints(element.Member("constraints")); err != nil {
			return nil, invalid("requestedCapabilities[%d].constraints must be {FIELD: {OPERATOR: VALUE}} or [{field, op, value}]", i)
		}
	}
	return proposals, nil
}

var errConstraintForm = errors.New("constraints are in neither form")

func parseConstraints(v *jsonvalue.Value) (constraints []claims.Constraint, err error) {
	if v == nil {
		return nil, nil
	}
	if v.Kind != jsonvalue.Object {
		err = json.Unmarshal(v.JSON(), &constraints, json.RejectUnknownMembers(true))
		return constraints, err
	}
	for _, field := range v.Children {
		if field.Kind != jsonvalue.Object {
			constraints = append(constraints, claims.Constraint{Field: field.Name, Operator: "eq", Value: field.JSON()})
			continue
		}
		if len(field.Children) == 0 {
			return nil, errConstraintForm
		}
		for _, op := range field.Children {
			constraints = append(constraints, claims.Constraint{Field: field.Name, Operator: op.Name, Value: op.JSON()})
		}
	}
	return constraints, nil
}

func (s *Store) checkProposals(proposals []Proposal) error {
	for i, p := range proposals {
		if s.capabilities.Get(p.Name) == nil {
			return invalid("requestedCapabilities names the unknown capability %.64q; the capabilities endpoint lists the known ones", p.Name)
		}
		if slices.ContainsFunc(proposals[:i], func(q Proposal) bool { return q.Name == p.Name }) {
			return invalid("requestedCapabilities names %s twice", refusal.Loggable(p.Name))
		}
		if err := (Terms{Constraints: p.Constraints}).check(); err != nil {
			return violated(p.Name, err)
		}
	}
	return nil
}

// violated refuses constraints that cannot be evaluated (PACT, "Unknown operators").
func violated(capability string, cause error) error {
	return refusal.New(http.StatusBadRequest, "constraint_violated", "the constraints on %s cannot be evaluated: %v", refusal.Loggable(capability), cause)
}
