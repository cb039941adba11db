package relay

import (
	"context"
	"fmt"
	"maps"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const (
	callTool  = "tools/call"
	listTools = "tools/list"
	// approvalInput names the elicitation in a result that asks for input.
	approvalInput = "pact-approval"
)

// request is one from the client, which the server is to answer.
type request struct {
	method string
	// name and arguments make two requests of one method the same.
	name      string
	arguments jsontext.Value
	// purpose is shown to the person. It is set for the methods that may ask for input.
	purpose string
	// list is the member that holds the items, if the result is a list.
	list string
	send func(context.Context, *session, round) (mcp.Result, error)

	*caller
	// elicits means that the client can be asked to open a link.
	elicits       bool
	logLevel      mcp.LoggingLevel
	progressToken any
	// round is as the client sent it.
	round
}

// round is what one sending of a request has beyond its name and arguments.
type round struct {
	meta mcp.Meta
	// state and inputs answer a result that asked for input.
	state  string
	inputs mcp.InputResponseMap
}

// read returns nil for a request that is not relayed.
func (r *relay) read(method string, received mcp.Request, from *caller) *request {
	q := describe(received.GetParams())
	if q == nil || from == nil {
		return nil
	}
	q.method, q.caller = method, from
	if can := from.can.Elicitation; can != nil && can.URL != nil {
		q.elicits = !q.stateless || q.purpose != ""
	}
	level, _ := q.meta[mcp.MetaKeyLogLevel].(string)
	if q.logLevel = mcp.LoggingLevel(level); !q.stateless {
		q.logLevel = orZero(r.logLevel.Load())
	}
	// The protocol's own members describe the client's connection, not ours.
	q.progressToken, q.meta = q.meta["progressToken"], maps.Clone(q.meta)
	maps.DeleteFunc(q.meta, func(key string, _ any) bool {
		return key == "progressToken" || strings.HasPrefix(key, "io.modelcontextprotocol/")
	})
	return q
}

func describe(params mcp.Params) *request {
	switch p := params.(type) {
	case *mcp.CallToolParamsRaw:
		return &request{
			name: p.Name, arguments: jsontext.Value(p.Arguments), purpose: "Use the tool " + p.Name,
			round: round{p.Meta, p.RequestState, p.InputResponses},
			send: func(ctx context.Context, s *session, r round) (mcp.Result, error) {
				call := &mcp.CallToolParams{Meta: r.meta, RequestState: r.state, InputResponses: r.inputs, Name: p.Name}
				if len(p.Arguments) > 0 {
					call.Arguments = p.Arguments // raw, so that no amount is rounded
				}
				return s.CallTool(ctx, call)
			},
		}
	case *mcp.GetPromptParams:
		return &request{
			name: p.Name, arguments: encode(p.Arguments), purpose: "Get the prompt " + p.Name,
			round: round{p.Meta, p.RequestState, p.InputResponses},
			send: func(ctx context.Context, s *session, r round) (mcp.Result, error) {
				return s.GetPrompt(ctx, &mcp.GetPromptParams{Meta: r.meta, RequestState: r.state, InputResponses: r.inputs, Name: p.Name, Arguments: p.Arguments})
			},
		}
	case *mcp.ReadResourceParams:
		return &request{
			name: p.URI, purpose: "Read " + p.URI, round: round{p.Meta, p.RequestState, p.InputResponses},
			send: func(ctx context.Context, s *session, r round) (mcp.Result, error) {
				return s.ReadResource(ctx, &mcp.ReadResourceParams{Meta: r.meta, RequestState: r.state, InputResponses: r.inputs, URI: p.URI})
			},
		}
	case *mcp.CompleteParams:
		return &request{arguments: encode([]any{p.Ref, p.Argument, p.Context}), round: round{meta: p.Meta},
			send: func(ctx context.Context, s *session, r round) (mcp.Result, error) {
				if s.offers.Completions == nil {
					return &mcp.CompleteResult{Completion: mcp.CompletionResultDetails{Values: []string{}}}, nil
				}
				return s.Complete(ctx, &mcp.CompleteParams{Meta: r.meta, Ref: p.Ref, Argument: p.Argument, Context: p.Context})
			},
		}
	case *mcp.ListToolsParams:
		return describeList("tools", p, (*session).ListTools)
	case *mcp.ListPromptsParams:
		return describeList("prompts", p, (*session).ListPrompts)
	case *mcp.ListResourcesParams:
		return describeList("resources", p, (*session).ListResources)
	case *mcp.ListResourceTemplatesParams:
		return describeList("resourceTemplates", p, (*session).ListResourceTemplates)
	}
	return nil
}

// listParams have the same fields, so each converts to the others.
type listParams interface {
	mcp.ListToolsParams | mcp.ListPromptsParams | mcp.ListResourcesParams | mcp.ListResourceTemplatesParams
}

func describeList[P listParams, R mcp.Result](member string, p *P, list func(*session, context.Context, *P) (R, error)) *request {
	cursor := mcp.ListToolsParams(orZero(p)).Cursor
	return &request{list: member, name: cursor, send: func(ctx context.Context, s *session, r round) (mcp.Result, error) {
		return list(s, ctx, new(P(mcp.ListToolsParams{Meta: r.meta, Cursor: cursor})))
	}}
}

func orZero[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}

// key is the same for a repeated call, however the client orders or spaces its
// arguments. Numbers stay as written: rounding could make two amounts one.
func (q *request) key() string {
	arguments := q.arguments.Clone()
	if arguments.Format(jsontext.ReorderRawObjects(true)) != nil {
		arguments = q.arguments
	}
	if len(arguments) == 0 || arguments.Kind() == 'n' {
		arguments = jsontext.Value("{}")
	}
	return fmt.Sprintf("%s %q %s", q.method, q.name, arguments)
}
