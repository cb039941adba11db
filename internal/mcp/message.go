// Package mcp reads the Model Context Protocol's Streamable HTTP transport as a
// gateway must: a client's message strictly, so that the server cannot take it for
// another, and a server's answers just far enough to edit their results.
// It knows the revisions 2025-11-25 and 2026-07-28, which cover the earlier ones.
package mcp

import (
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/outline"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Kind is a kind of thing that a server offers.
type Kind string

// A Template stands for the resources that it expands to (RFC 6570).
const (
	Tool     Kind = "tool"
	Prompt   Kind = "prompt"
	Resource Kind = "resource"
	Template Kind = "resource template"
)

// Target is a thing that a message uses, watches or asks about.
type Target struct {
	Kind Kind
	// Name is a URI for a resource and a URI template for a template.
	Name string
	// Arguments is nil if there are none.
	Arguments *jsonvalue.Value
}

// Outline is the target as a log may have it. A URI, or a name that is no plain word, may identify a person.
func (t Target) Outline() string {
	if (t.Kind == Tool || t.Kind == Prompt) && outline.IsWord(t.Name) {
		return string(t.Kind) + " " + t.Name
	}
	return string(t.Kind) + " …"
}

// Message is what a client sent. The zero value is a GET or DELETE, which has no body.
type Message struct {
	// ID is nil in a notification.
	ID *jsonvalue.Value
	// Method is empty in a response to one of the server's requests.
	Method string
	// Targets must all be allowed. A message with none is open to any caller.
	Targets []Target

	// Package authz sets these, since it knows the rules. Headers are the values of the headers that
	// the targets' rules bind. Approved stands for all that a person approves of a tool call whose rule asks.
	Headers  []string
	Approved string

	root, params *jsonvalue.Value
}

// Read reads one JSON-RPC message. Its errors are refusals.
func Read(body []byte) (*Message, error) {
	root, err := jsonvalue.Parse(body)
	switch {
	case err != nil:
		return nil, broken(codeParseError, "the body is not a JSON-RPC message: %s", refusal.Loggable(err.Error()))
	case root.Kind == jsonvalue.Array:
		return nil, malformed("batches are not allowed: send each JSON-RPC message in its own POST")
	}
	if version, _ := text(root, "jsonrpc"); version != "2.0" {
		return nil, malformed(`the body must be an object with "jsonrpc": "2.0"`)
	}
	m := &Message{ID: root.Member("id"), root: root, params: root.Member("params")}
	if root.Member("method") == nil {
		err = m.readResponse()
	} else {
		err = m.readCall()
	}
	if err != nil {
		return nil, err
	}
	return m, nil
}

func (m *Message) readResponse() error {
	if m.ID == nil || (m.root.Member("result") == nil) == (m.root.Member("error") == nil) {
		return malformed("a message needs a method, or else an id and one of result and error")
	}
	return onlyMembers(m.root, "a response", "jsonrpc", "id", "result", "error")
}

func (m *Message) readCall() (err error) {
	if err := onlyMembers(m.root, "a request", "jsonrpc", "id", "method", "params"); err != nil {
		return err
	}
	if m.Method, err = name(m.root, "method"); err != nil {
		return err
	}
	how, known := methods[m.Method]
	method := refusal.Loggable(m.Method) // used only once it is known
	switch {
	case !known:
		e := forbidden("the method %.100q is not one that an MCP client may send", m.Method)
		e.RPCCode = codeMethodNotFound
		return e
	case how.refused != "":
		return forbidden("%s is not allowed: %s", method, how.refused)
	case how.notification && m.ID != nil:
		return malformed("%s is a notification, and takes no id", method)
	case !how.notification && !isID(m.ID):
		return malformed("%s is a request, and needs an id that is a string or an integer", method)
	case !isAbsent(m.params) && m.params.Kind != jsonvalue.Object:
		return malformed("params must be an object")
	case how.targets == nil:
		return nil
	}
	if err = onlyMembers(m.params, "params", how.params...); err == nil {
		m.Targets, err = how.targets(m.params)
	}
	if err != nil {
		refusal.From(err).RPCCode = codeInvalidParams
	}
	return err
}

// CallsTool reports whether the message runs a tool, the one thing that acts.
func (m *Message) CallsTool() bool { return m.Method == callTool }

// AwaitsAnswer reports whether the message is a request, and no notification or response.
func (m *Message) AwaitsAnswer() bool { return m.Method != "" && isID(m.ID) }

// Greets reports whether the answer to the message states the server's capabilities.
func (m *Message) Greets() bool { return m.Method == initialize || m.Method == discover }

// Completes reports whether the message asks for suggestions, as a client does at each key.
func (m *Message) Completes() bool { return m.Method == "completion/complete" }

// Unsubscribes reports whether the message only ends a subscription.
func (m *Message) Unsubscribes() bool { return m.Method == "resources/unsubscribe" }

// JSON writes the message as it is now.
func (m *Message) JSON() []byte { return m.root.JSON() }

func isID(v *jsonvalue.Value) bool {
	return v != nil && (v.Kind == jsonvalue.String || v.Kind == jsonvalue.Number && !strings.ContainsAny(v.Text, ".eE"))
}

func isAbsent(v *jsonvalue.Value) bool { return v == nil || v.Kind == jsonvalue.Null }

// onlyMembers leaves no room for a member that some server would read as one of the known.
func onlyMembers(v *jsonvalue.Value, what refusal.Loggable, known ...string) error {
	if v == nil || v.Kind != jsonvalue.Object {
		return malformed("%s must be an object", what)
	}
	for _, member := range v.Children {
		if !slices.Contains(known, member.Name) {
			return malformed("%s has the member %.100q, and may have only: %s", what, member.Name, refusal.Loggable(strings.Join(known, ", ")))
		}
	}
	return nil
}

func text(object *jsonvalue.Value, member string) (string, bool) {
	if v := object.Member(member); v != nil && v.Kind == jsonvalue.String {
		return v.Text, true
	}
	return "", false
}

func name(object *jsonvalue.Value, member string) (string, error) {
	if value, _ := text(object, member); value != "" {
		return value, nil
	}
	return "", malformed("%s must be a string that is not empty", refusal.Loggable(member))
}

func malformed(format string, args ...any) error {
	return broken(codeInvalidRequest, format, args...)
}

func broken(rpcCode int, format string, args ...any) error {
	e := refusal.New(http.StatusBadRequest, "invalid_request", format, args...)
	e.RPCCode = rpcCode
	return e
}

func forbidden(format string, args ...any) *refusal.Error {
	return refusal.New(http.StatusForbidden, "no_matching_rule", format, args...)
}
