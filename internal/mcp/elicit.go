package mcp

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// MaxOffers is how often a client is sent to one link, so that none loops without end.
const MaxOffers = 3

const (
	capabilitiesMeta = "io.modelcontextprotocol/clientCapabilities"

	// ownState starts the requestState of the gateway's elicitation, and a count of
	// its offers follows. It grants nothing, so it has no seal that a crash could void.
	ownState = "pact-ask."
	// escapedState stands before a server's requestState that starts as ours does.
	escapedState = ownState + "server."
	ownInput     = "pact-approval"
)

// Offers is how far a call has come with the gateway's own elicitation.
type Offers struct {
	Made int
	// Declined says that the person would not open the link.
	Declined bool
}

// EscapeState is an [Editor.Wrap] by which no server's requestState passes for the gateway's.
func EscapeState(round Round) string {
	if strings.HasPrefix(round.State, ownState) {
		return escapedState + round.State
	}
	return round.State
}

// TakeOffers makes a retry after the gateway's elicitation the call that it first was,
// and undoes [EscapeState]. It reports whether it changed the message.
func (m *Message) TakeOffers() (offers Offers, changed bool) {
	state, _ := text(m.params, stateMember)
	if servers, escaped := strings.CutPrefix(state, escapedState); escaped {
		m.params.Member(stateMember).Text = servers
		return Offers{}, true
	}
	count, ours := strings.CutPrefix(state, ownState)
	if !ours {
		return Offers{}, false
	}
	made, err := strconv.ParseUint(count, 10, 8)
	if err != nil {
		made = MaxOffers
	}
	action, _ := text(m.params.Member(responsesMember).Member(ownInput), "action")
	*m.params = *without(m.params, stateMember, responsesMember)
	return Offers{Made: int(made), Declined: action != "accept"}, true
}

// OpensLinks reports whether the message declares elicitation by URL: an initialize
// for its session, or from revision 2026-07-28 any request for itself.
func (m *Message) OpensLinks() bool {
	capabilities := m.params.Member("_meta").Member(capabilitiesMeta)
	if m.Method == initialize {
		capabilities = m.params.Member("capabilities")
	}
	mode := capabilities.Member("elicitation").Member("url")
	return mode != nil && mode.Kind == jsonvalue.Object
}

type elicitation struct {
	Mode    string `json:"mode"`
	ID      string `json:"elicitationId,omitzero"`
	URL     string `json:"url"`
	Message string `json:"message"`
}

type inputRequest struct {
	Method string      `json:"method"`
	Params elicitation `json:"params"`
}

// LinkOf returns the page at which a person can overcome the refusal, if there is one.
func LinkOf(e *refusal.Error) string {
	if e.Code == "approval_pending" {
		return e.ApprovalURL
	}
	return e.ConnectURL
}

func elicitationOf(e *refusal.Error) elicitation {
	if e.ConnectURL != "" {
		return elicitation{Mode: "url", URL: e.ConnectURL, Message: "This server acts with your own account. Open the page to connect it."}
	}
	return elicitation{Mode: "url", URL: e.ApprovalURL, Message: "This action waits for approval. Open the page to see it and decide."}
}

// AskForInput answers with a refusal's link as an input request (revision 2026-07-28).
// It returns nil if the client cannot open it, will not, or has had enough offers.
func (c Call) AskForInput(e *refusal.Error, offers Offers) []byte {
	m := c.message
	// A retry has room for one state, so ours would displace the server's.
	inServersRound := !isAbsent(m.params.Member(stateMember)) || len(m.Round().Inputs) > 0
	if !m.OpensLinks() || !slices.Contains(methods[m.Method].params, stateMember) || inServersRound || offers.Declined || offers.Made >= MaxOffers {
		return nil
	}
	return c.reply(&result{
		Type:     "input_required",
		Requests: map[string]inputRequest{ownInput: {"elicitation/create", elicitationOf(e)}},
		State:    ownState + strconv.Itoa(offers.Made+1),
		Meta:     metaOf(e, true),
	}, nil)
}

// RequireElicitation answers with a refusal's link as the error by which revision
// 2025-11-25 has a client open it.
func (c Call) RequireElicitation(e *refusal.Error) []byte {
	open, id := elicitationOf(e), sha256.Sum256([]byte(LinkOf(e)))
	open.ID = hex.EncodeToString(id[:16])
	return c.reply(nil, &rpcError{codeElicitationRequired, advice(e), &errorData{[]elicitation{open}, metaOf(e, true)}})
}
