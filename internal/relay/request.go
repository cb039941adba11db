package relay

import (
	"context"
	stdjson "encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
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
	send func(context.Context, *session, mcp.Meta) (mcp.Result, error)

	client             *mcp.ServerSession
	stateless, elicits bool
	meta               mcp.Meta
	progressToken      any
	// state and inputs are brought by the retry after a result that asked for input.
	state  string
	inputs mcp.InputResponseMap
}

// read returns nil for a request that is not relayed.
func (r *relay) read(method string, received mcp.Request) *request {
	q := describe(received.GetParams())
	caller, ok := received.(interface {
		ProtocolVersion() string
		ClientCapabilities() *mcp.ClientCapabilities
	})
	if q == nil || !ok {
		return nil
	}
	q.method, q.stateless = method, caller.ProtocolVersion() >= firstStateless
	q.client, _ = received.GetSession().(*mcp.ServerSession)
	if can := caller.ClientCapabilities(); can != nil && can.Elicitation != nil && can.Elicitation.URL != nil {
		q.elicits = !q.stateless || q.purpose != ""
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
			meta: p.Meta, state: p.RequestState, inputs: p.InputResponses,
			send: func(ctx context.Context, s *session, meta mcp.Meta) (mcp.Result, error) {
				call := &mcp.CallToolParams{Meta: meta, Name: p.Name}
				if len(p.Arguments) > 0 {
					call.Arguments = p.Arguments // raw, so that no amount is rounded
				}
				return s.CallTool(ctx, call)
			},
		}
	case *mcp.GetPromptParams:
		return &request{
			name: p.Name, arguments: encode(p.Arguments), purpose: "Get the prompt " + p.Name,
			meta: p.Meta, state: p.RequestState, inputs: p.InputResponses,
			send: func(ctx context.Context, s *session, meta mcp.Meta) (mcp.Result, error) {
				return s.GetPrompt(ctx, &mcp.GetPromptParams{Meta: meta, Name: p.Name, Arguments: p.Arguments})
			},
		}
	case *mcp.ReadResourceParams:
		return &request{
			name: p.URI, purpose: "Read " + p.URI, meta: p.Meta, state: p.RequestState, inputs: p.InputResponses,
			send: func(ctx context.Context, s *session, meta mcp.Meta) (mcp.Result, error) {
				return s.ReadResource(ctx, &mcp.ReadResourceParams{Meta: meta, URI: p.URI})
			},
		}
	case *mcp.CompleteParams:
		return &request{arguments: encode([]any{p.Ref, p.Argument, p.Context}), meta: p.Meta,
			send: func(ctx context.Context, s *session, meta mcp.Meta) (mcp.Result, error) {
				if s.offers.Completions == nil {
					return &mcp.CompleteResult{Completion: mcp.CompletionResultDetails{Values: []string{}}}, nil
				}
				return s.Complete(ctx, &mcp.CompleteParams{Meta: meta, Ref: p.Ref, Argument: p.Argument, Context: p.Context})
			},
		}
	}
	return describeList(params)
}

func describeList(params mcp.Params) *request {
	q := &request{}
	switch p := params.(type) {
	case *mcp.ListToolsParams:
		q.list, q.name = "tools", orZero(p).Cursor
		q.send = func(ctx context.Context, s *session, meta mcp.Meta) (mcp.Result, error) {
			return s.ListTools(ctx, &mcp.ListToolsParams{Meta: meta, Cursor: q.name})
		}
	case *mcp.ListPromptsParams:
		q.list, q.name = "prompts", orZero(p).Cursor
		q.send = func(ctx context.Context, s *session, meta mcp.Meta) (mcp.Result, error) {
			return s.ListPrompts(ctx, &mcp.ListPromptsParams{Meta: meta, Cursor: q.name})
		}
	case *mcp.ListResourcesParams:
		q.list, q.name = "resources", orZero(p).Cursor
		q.send = func(ctx context.Context, s *session, meta mcp.Meta) (mcp.Result, error) {
			return s.ListResources(ctx, &mcp.ListResourcesParams{Meta: meta, Cursor: q.name})
		}
	case *mcp.ListResourceTemplatesParams:
		q.list, q.name = "resourceTemplates", orZero(p).Cursor
		q.send = func(ctx context.Context, s *session, meta mcp.Meta) (mcp.Result, error) {
			return s.ListResourceTemplates(ctx, &mcp.ListResourceTemplatesParams{Meta: meta, Cursor: q.name})
		}
	default:
		return nil
	}
	return q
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

// members are those of a result, each as it was written.
type members map[string]jsontext.Value

// asWritten reads and writes what the SDK would, changing no string.
var asWritten = json.JoinOptions(jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true), jsontext.PreserveRawStrings(true), json.Deterministic(true))

// encode uses the package that the SDK's types are tagged for.
func encode(value any) jsontext.Value {
	data, _ := stdjson.Marshal(value) // each was decoded from JSON, or is a literal here
	return data
}

func membersOf(result any) members {
	m := members{}
	_ = json.Unmarshal(encode(result), &m, asWritten) // a result is an object
	return m
}

func toolText(text string, failed bool) members {
	return membersOf(&mcp.CallToolResult{IsError: failed, Content: []mcp.Content{&mcp.TextContent{Text: text}}})
}

// withNote puts a text of ours before a tool's content.
func withNote(result members, note string) members {
	var content []jsontext.Value
	_ = json.Unmarshal(result["content"], &content, asWritten) // the SDK has read it as a list, if it is there
	result = maps.Clone(result)
	result["content"], _ = json.Marshal(slices.Insert(content, 0, encode(&mcp.TextContent{Text: note})), asWritten) // each item is JSON
	return result
}

func listOf(member string, items ...any) members {
	return members{member: encode(append([]any{}, items...))}
}

// rawResult carries members through the SDK, whose own types hold numbers as floats.
type rawResult struct {
	mcp.ResultBase
	members members
}

func (r *rawResult) MarshalJSON() ([]byte, error) {
	if r.members["_meta"] == nil && len(r.Meta) > 0 {
		r.members["_meta"] = encode(r.Meta)
	}
	return json.Marshal(r.members, asWritten)
}

// result puts m in the client's revision.
func (q *request) result(m members) mcp.Result {
	m = maps.Clone(m)
	delete(m, "resultType")
	delete(m, "ttlMs")
	delete(m, "cacheScope")
	if !q.stateless {
		return &rawResult{members: m}
	}
	switch m["resultType"] = encode("complete"); {
	case m["inputRequests"] != nil:
		m["resultType"] = encode("input_required")
	case q.list != "" || q.method == "resources/read":
		m["ttlMs"], m["cacheScope"] = encode(0), encode("private") // it holds only while the login does
	}
	return &rawResult{members: m}
}

// failure says why there is no answer from the server, where a model will read it.
// Some clients drop a server whose first lists fail, so those never do.
func (q *request) failure(text string) (mcp.Result, error) {
	switch firstPage := q.list != "" && q.name == ""; {
	case q.method == callTool:
		return q.result(toolText(text, true)), nil
	case firstPage && q.method == listTools:
		return q.result(listOf(q.list, describeStatus(text))), nil
	case firstPage:
		return q.result(listOf(q.list)), nil
	}
	return nil, &jsonrpc.Error{Code: jsonrpc.CodeInternalError, Message: text}
}
