package mcp

import (
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

const (
	callTool   = "tools/call"
	initialize = "initialize"
	discover   = "server/discover"
)

// method is how one method is judged. The zero value is a request that names no target.
type method struct {
	notification bool
	refused      refusal.Loggable // why it never passes
	removed      bool             // it is not in revision 2026-07-28

	targets func(params *jsonvalue.Value) ([]Target, error)
	params  []string // all that it may have, if it has targets
	named   string   // the member of params that Mcp-Name repeats
}

// methods are all that a client sends, in either revision.
var methods = map[string]method{
	initialize:         {},
	discover:           {},
	"ping":             {},
	"logging/setLevel": {},

	"tools/list":               {},
	"prompts/list":             {},
	"resources/list":           {},
	"resources/templates/list": {},

	callTool:                {targets: byName(Tool), named: "name", params: []string{"name", "arguments", "task", responsesMember, stateMember, "_meta"}},
	"prompts/get":           {targets: byName(Prompt), named: "name", params: []string{"name", "arguments", responsesMember, stateMember, "_meta"}},
	"resources/read":        {targets: byURI, named: "uri", params: []string{"uri", responsesMember, stateMember, "_meta"}},
	"resources/subscribe":   {removed: true, targets: byURI, named: "uri", params: []string{"uri", "_meta"}},
	"resources/unsubscribe": {removed: true, targets: byURI, named: "uri", params: []string{"uri", "_meta"}},
	"subscriptions/listen":  {targets: listenedTo, params: []string{"notifications", "_meta"}},
	"completion/complete":   {targets: completed, params: []string{"ref", "argument", "context", "_meta"}},

	// A task's ID is known only to the caller whose call made it.
	"tasks/get":    {named: "taskId"},
	"tasks/result": {named: "taskId"},
	"tasks/update": {named: "taskId"},
	"tasks/cancel": {named: "taskId"},
	"tasks/list":   {removed: true, refused: "a server that sees no token would list every caller's tasks"},

	"notifications/initialized":        {notification: true},
	"notifications/cancelled":          {notification: true},
	"notifications/progress":           {notification: true},
	"notifications/roots/list_changed": {notification: true},
	"notifications/tasks/status":       {notification: true},
}

func byName(kind Kind) func(*jsonvalue.Value) ([]Target, error) {
	return func(params *jsonvalue.Value) (_ []Target, err error) {
		target := Target{Kind: kind}
		if arguments := params.Member("arguments"); !isAbsent(arguments) {
			if arguments.Kind != jsonvalue.Object {
				return nil, malformed("arguments must be an object")
			}
			target.Arguments = arguments
		}
		target.Name, err = name(params, "name")
		return []Target{target}, err
	}
}

func byURI(params *jsonvalue.Value) ([]Target, error) {
	uri, err := name(params, "uri")
	return []Target{{Kind: Resource, Name: uri}}, err
}

// maxSubscriptions bounds the work of judging one message.
const maxSubscriptions = 1000

func listenedTo(params *jsonvalue.Value) ([]Target, error) {
	wanted := params.Member("notifications")
	// Like tasks/get, taskIds needs no rule.
	err := onlyMembers(wanted, "notifications", "toolsListChanged", "promptsListChanged", "resourcesListChanged", "resourceSubscriptions", "taskIds")
	uris := wanted.Member("resourceSubscriptions")
	if err != nil || isAbsent(uris) {
		return nil, err
	}
	if uris.Kind != jsonvalue.Array || len(uris.Children) > maxSubscriptions {
		return nil, malformed("resourceSubscriptions must be an array of at most %d URIs", maxSubscriptions)
	}
	var targets []Target
	for _, uri := range uris.Children {
		if uri.Kind != jsonvalue.String || uri.Text == "" {
			return nil, malformed("resourceSubscriptions must hold only URIs")
		}
		targets = append(targets, Target{Kind: Resource, Name: uri.Text})
	}
	return targets, nil
}

func completed(params *jsonvalue.Value) ([]Target, error) {
	ref := params.Member("ref")
	switch refType, _ := text(ref, "type"); refType {
	case "ref/prompt":
		if err := onlyMembers(ref, "ref", "type", "name", "title"); err != nil {
			return nil, err
		}
		prompt, err := name(ref, "name")
		return []Target{{Kind: Prompt, Name: prompt}}, err
	case "ref/resource":
		if err := onlyMembers(ref, "ref", "type", "uri"); err != nil {
			return nil, err
		}
		if climbs(params.Member("argument")) || climbs(params.Member("context")) {
			return nil, malformed("a value to complete could lead out of its resource template")
		}
		template, err := name(ref, "uri")
		return []Target{{Kind: Template, Name: template}}, err
	}
	return nil, malformed("ref.type must be ref/prompt or ref/resource")
}
