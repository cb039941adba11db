package mcp

import (
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

const (
	stateMember     = "requestState"
	responsesMember = "inputResponses"
)

// Round is what ties a server's request for input to the client's retry of the
// call (multi round-trip requests, from revision 2026-07-28).
type Round struct {
	// State is the requestState that the client echoes.
	State string
	// Inputs are the sorted names of the inputs asked for, or given.
	Inputs []string
}

// Round returns what a retry brings. It is empty on a first attempt.
func (m *Message) Round() Round {
	var round Round
	round.State, _ = text(m.params, stateMember)
	if responses := m.params.Member(responsesMember); responses != nil {
		for _, response := range responses.Children {
			round.Inputs = append(round.Inputs, response.Name)
		}
	}
	slices.Sort(round.Inputs)
	return round
}

// WithState writes the message with another requestState, or with none.
func (m *Message) WithState(state string) []byte {
	params := without(m.params, stateMember)
	if state != "" {
		params.Children = append(params.Children, &jsonvalue.Value{Kind: jsonvalue.String, Name: stateMember, Text: state})
	}
	root := without(m.root, "params")
	root.Children = append(root.Children, params)
	return root.JSON()
}

func without(object *jsonvalue.Value, members ...string) *jsonvalue.Value {
	copied := *object
	copied.Children = slices.DeleteFunc(slices.Clone(object.Children), func(v *jsonvalue.Value) bool { return slices.Contains(members, v.Name) })
	return &copied
}
