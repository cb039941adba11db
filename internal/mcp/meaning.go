package mcp

import "github.com/caddy-pact/caddy-pact/internal/jsonvalue"

// incidental are the members of _meta that report progress or trace a call, and so
// differ from one attempt to the next. The last two are Claude Code's and Codex's.
var incidental = []string{"progressToken", "traceparent", "tracestate", "baggage", "claudecode/toolUseId", "x-codex-turn-metadata"}

// Meaning returns the params of a message that has targets, without what a repeat of
// it may change. The arguments are the message's own, and must not be changed.
func (m *Message) Meaning() *jsonvalue.Value {
	params, meta := without(m.params, "_meta"), m.params.Member("_meta")
	if isAbsent(meta) {
		return params
	}
	if kept := without(meta, incidental...); kept.Kind != jsonvalue.Object || len(kept.Children) > 0 {
		params.Children = append(params.Children, kept)
	}
	return params
}

// FirstMeaning is [Message.Meaning] without what a later round of the call adds.
func (m *Message) FirstMeaning() *jsonvalue.Value {
	return without(m.Meaning(), stateMember, responsesMember)
}
