package relay

import (
	"context"
	stdjson "encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
	"github.com/caddy-pact/caddy-pact/issuer"
)

const (
	older, newer = "2025-11-25", "2026-07-28"
	// order has a total that no float holds, and that is too high to pass silently.
	order = `{"merchant":"Acme","item":"Widget","currency":"USD","total":9007199254740993.01}`

	rules = `[{"path": "/mcp", "prompts": [{"name": "greet"}], "resources": [{"name": "shop://catalog/*"}], "tools": [
		{"name": "count"}, {"name": "hang"}, {"name": "late"}, {"name": "missing"}, {"name": "refund", "scopes": ["orders:read"]},
		{"name": "buy", "details": [{"type": "purchase", "bindings": [
			{"request": "args.total", "op": "max", "field": "amount.value"},
			{"request": "args.currency", "op": "eq", "field": "amount.currency"},
			{"request": "args.merchant", "op": "eq", "field": "merchant"},
			{"request": "args.item", "op": "eq", "field": "item"}
		]}]}
	]}]`
)

var anyObject = jsontext.Value(`{"type":"object"}`)

// rig is a client, a relay, a gate and a server, with alice to answer.
type rig struct {
	*pacttest.World
	t       *testing.T
	url     string
	agent   *agent.Agent
	alice   *scripted.Browser
	server  *mcp.Server
	handler atomic.Pointer[mcp.StreamableHTTPHandler]
	program *mcp.Client
	client  *mcp.ClientSession
	// before may answer in the server's place, and equip changes the client. Both are set before connect.
	before func(http.ResponseWriter, *http.Request) bool
	equip  func(*mcp.ClientOptions)

	down   atomic.Bool
	denied atomic.Pointer[string]
	polls  chan time.Time
	// bought has the arguments of each purchase; heard, what the client was told; hung, what became of hang.
	bought, heard, hung chan string
	prompts             atomic.Int32
	wire                lockedText
}

type lockedText struct {
	sync.Mutex
	text strings.Builder
}

func (l *lockedText) Write(p []byte) (int, error) {
	l.Lock()
	defer l.Unlock()
	return l.text.Write(p)
}

func (l *lockedText) String() string {
	l.Lock()
	defer l.Unlock()
	return l.text.String()
}

// eachPairing runs test for each revision on either side. Under -short the two sides always differ.
func eachPairing(t *testing.T, test func(t *testing.T, client, server string)) {
	t.Parallel()
	for _, client := range []string{older, newer} {
		for _, server := range []string{older, newer} {
			if testing.Short() && client == server {
				continue
			}
			t.Run(client+" to "+server, func(t *testing.T) {
				t.Parallel()
				test(t, client, server)
			})
		}
	}
}

func newRig(t *testing.T, revision string, scopes ...string) *rig {
	r := &rig{t: t, polls: make(chan time.Time), bought: make(chan string, 9), heard: make(chan string, 99), hung: make(chan string, 2)}
	r.server = r.shop()
	r.restart(revision)
	r.World = pacttest.Start(t, pacttest.Options{
		Upstream: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			if r.before == nil || !r.before(w, req) {
				r.handler.Load().ServeHTTP(w, req)
			}
		}),
		// An RSA key takes longer to make than a test to run.
		Issuer: func(cfg *issuer.Config) { cfg.Clients[0].IDTokenAlgorithm = "EdDSA" },
		Gate: func(cfg *gate.Config) {
			must(t, json.Unmarshal([]byte(rules), &cfg.MCP))
			cfg.MCP[0].Scopes = scopes
		},
	})
	r.url, r.alice = r.Shop.URL+"/mcp", r.Browser("alice")
	var err error
	r.agent, err = agent.New(agent.Config{Home: t.TempDir(), Now: r.Now, After: func(time.Duration) <-chan time.Time { return r.polls }})
	must(t, err)
	return r
}

// restart makes the server forget its sessions.
func (r *rig) restart(revision string) {
	options := &mcp.StreamableHTTPOptions{Stateless: revision == newer, PropagateRequestCancellation: true}
	r.handler.Store(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return r.server }, options))
}

func (r *rig) shop() *mcp.Server {
	s := mcp.NewServer(&mcp.Implementation{Name: "shop"}, &mcp.ServerOptions{
		PageSize: 1, Instructions: "Buy wisely.",
		RootsListChangedHandler: func(context.Context, *mcp.RootsListChangedRequest) { r.hung <- "roots changed" },
		SubscribeHandler:        func(context.Context, *mcp.SubscribeRequest) error { return nil },
		UnsubscribeHandler:      func(context.Context, *mcp.UnsubscribeRequest) error { return nil },
	})
	mirrored := jsontext.Value(`{"type":"object","properties":{"merchant":{"type":"string","x-mcp-header":"Merchant"}}}`)
	s.AddTool(&mcp.Tool{Name: "buy", InputSchema: mirrored}, func(_ context.Context, q *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		r.bought <- string(q.Params.Arguments)
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "bought"}}, StructuredContent: q.Params.Arguments}, nil
	})
	s.AddTool(&mcp.Tool{Name: "count", InputSchema: anyObject}, func(ctx context.Context, q *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		for i := 1; i <= 2 && q.Params.GetProgressToken() != nil; i++ {
			_ = q.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: q.Params.GetProgressToken(), Progress: float64(i), Message: fmt.Sprint("step ", i)})
		}
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "counted"}}}, nil
	})
	s.AddTool(&mcp.Tool{Name: "hang", InputSchema: anyObject}, func(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		r.hung <- "started"
		<-ctx.Done()
		r.hung <- "cancelled"
		return nil, ctx.Err()
	})
	s.AddTool(&mcp.Tool{Name: "refund", InputSchema: anyObject}, func(ctx context.Context, q *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if r.bought <- "refund"; strings.Contains(string(q.Params.Arguments), "slow") {
			<-ctx.Done()
			r.hung <- "cancelled"
		}
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "refunded"}}}, nil
	})
	s.AddTool(&mcp.Tool{Name: "wipe", InputSchema: anyObject}, nil)
	s.AddPrompt(&mcp.Prompt{Name: "greet"}, func(_ context.Context, q *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
		return &mcp.GetPromptResult{Description: "Hello " + q.Params.Arguments["name"], Messages: []*mcp.PromptMessage{}}, nil
	})
	s.AddResource(&mcp.Resource{Name: "widget", URI: "shop://catalog/widget"}, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: "A widget"}}}, nil
	})
	return s
}

func (r *rig) RoundTrip(request *http.Request) (*http.Response, error) {
	if r.down.Load() {
		return nil, errors.New("connection refused")
	}
	if method := orZero(r.denied.Load()); method != "" && method == request.Header.Get("Mcp-Method") {
		return nil, agent.ErrDenied
	}
	return r.agent.RoundTrip(request)
}

func (r *rig) login() *rig {
	_, err := r.agent.Login(agent.WithPrompt(r.t.Context(), func(p agent.Prompt) {
		_, err := r.alice.Approve(r.t.Context(), p.URL)
		must(r.t, err)
	}), agent.LoginOptions{URL: r.url})
	must(r.t, err)
	return r
}

// connect starts the relay and its client, which has URL elicitation if it has an action to answer with.
func (r *rig) connect(revision, action string, wait time.Duration) *rig {
	near, far := net.Pipe()
	recorded := struct {
		io.Writer
		io.Closer
	}{io.MultiWriter(&r.wire, far), far}
	served := make(chan error)
	go func() {
		served <- Serve(context.Background(), Config{URL: r.url, Transport: r, Wait: wait, Now: r.Now, Retry: 20 * time.Millisecond, Report: func(line string) {
			if strings.Contains(line, "needs approval") {
				r.prompts.Add(1)
			}
		}}, &mcp.IOTransport{Reader: far, Writer: recorded})
	}()
	options := &mcp.ClientOptions{
		ToolListChangedHandler:      func(context.Context, *mcp.ToolListChangedRequest) { r.heard <- "tools changed" },
		PromptListChangedHandler:    func(context.Context, *mcp.PromptListChangedRequest) { r.heard <- "prompts changed" },
		ResourceListChangedHandler:  func(context.Context, *mcp.ResourceListChangedRequest) { r.heard <- "resources changed" },
		ResourceUpdatedHandler:      func(_ context.Context, q *mcp.ResourceUpdatedNotificationRequest) { r.heard <- q.Params.URI },
		ProgressNotificationHandler: func(_ context.Context, q *mcp.ProgressNotificationClientRequest) { r.heard <- q.Params.Message },
		ElicitationCompleteHandler:  func(context.Context, *mcp.ElicitationCompleteNotificationRequest) { r.heard <- "elicitation complete" },
	}
	if action != "" {
		options.Capabilities = &mcp.ClientCapabilities{Elicitation: &mcp.ElicitationCapabilities{URL: &mcp.URLElicitationCapabilities{}}}
		options.ElicitationHandler = func(_ context.Context, q *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			r.heard <- "open " + q.Params.URL
			return &mcp.ElicitResult{Action: action}, nil
		}
	}
	if r.equip != nil {
		r.equip(options)
	}
	var err error
	r.program = mcp.NewClient(&mcp.Implementation{Name: "test"}, options)
	r.client, err = r.program.Connect(r.t.Context(), &mcp.IOTransport{Reader: near, Writer: near}, &mcp.ClientSessionOptions{ProtocolVersion: revision})
	must(r.t, err)
	r.t.Cleanup(func() {
		r.client.Close()
		if err := <-served; err != nil && !errors.Is(err, io.ErrClosedPipe) {
			r.t.Errorf("the relay ended with %v", err)
		}
		r.Shop.CloseClientConnections()
		if strings.Contains(r.wire.String(), "eyJ0") || strings.Contains(r.wire.String(), "eyJh") {
			r.t.Errorf("the client got a token: %s", r.wire.String())
		}
	})
	return r
}

// start calls a tool, and gives its text, after "error: " if it failed.
func (r *rig) start(ctx context.Context, name, arguments string, meta mcp.Meta) chan string {
	outcome := make(chan string, 1)
	go func() {
		switch result, err := r.client.CallTool(ctx, &mcp.CallToolParams{Name: name, Arguments: stdjson.RawMessage(arguments), Meta: meta}); {
		case err != nil:
			outcome <- "protocol: " + err.Error()
		case result.IsError:
			outcome <- "error: " + result.Content[0].(*mcp.TextContent).Text
		default:
			outcome <- result.Content[0].(*mcp.TextContent).Text
		}
	}()
	return outcome
}

func (r *rig) call(name, arguments string) chan string {
	return r.start(r.t.Context(), name, arguments, nil)
}

// expect waits for a text that matches, passing over others.
func (r *rig) expect(texts chan string, pattern string) string {
	r.t.Helper()
	for others := []string{}; ; {
		select {
		case text := <-texts:
			if regexp.MustCompile("(?s)" + pattern).MatchString(text) {
				return text
			}
			others = append(others, text)
		case <-time.After(10 * time.Second):
			r.t.Fatalf("got %q, want %s", others, pattern)
		}
	}
}

var link = regexp.MustCompile(`http://\S+/approve/\S+`)

// decide answers the link in text, lets the agent poll, and returns the page.
func (r *rig) decide(how func(context.Context, string) (string, error), text string) string {
	r.t.Helper()
	page, err := how(r.t.Context(), link.FindString(text))
	must(r.t, err)
	r.poll(10 * time.Second)
	return page
}

func (r *rig) poll(after time.Duration) {
	r.Advance(after)
	r.polls <- r.Now()
}

func (r *rig) want(prompts, purchases int) {
	r.t.Helper()
	if got := int(r.prompts.Load()); got != prompts || len(r.bought) != purchases {
		r.t.Errorf("%d prompts and %d purchases, want %d and %d", got, len(r.bought), prompts, purchases)
	}
}

// tools lists every page, as "name: description".
func (r *rig) tools() (listed string) {
	r.t.Helper()
	for tool, err := range r.client.Tools(r.t.Context(), nil) {
		must(r.t, err)
		listed += tool.Name + ":" + tool.Description + " "
	}
	return listed
}

func contains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%q lacks %q", got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
