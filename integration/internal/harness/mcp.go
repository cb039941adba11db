package harness

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// MCPShop is a server of the official Go SDK that knows nothing of the gate. It lists two things a page.
//
//   - Tools: buy and buy_confirmed (item, total, currency), which asks for input first; search, refund and wipe.
//   - Prompts: greet and internal.
//   - Resources: shop://catalog/widget and shop://ledger/2026, and a template for each folder.
type MCPShop struct {
	Address string
	// Requests counts what has arrived, and Purchases what was bought.
	Requests, Purchases atomic.Int32
}

type mcpOrder struct {
	Item     string `json:"item"`
	Total    string `json:"total"`
	Currency string `json:"currency"`
}

// NewMCPShop serves an [MCPShop] on every path until the test ends.
func NewMCPShop(t testing.TB, options mcp.StreamableHTTPOptions) *MCPShop {
	t.Helper()
	shop := &MCPShop{Address: NewAddress(t)}
	server := mcp.NewServer(&mcp.Implementation{Name: "shop", Version: "1"}, &mcp.ServerOptions{
		PageSize: 2,
		CompletionHandler: func(context.Context, *mcp.CompleteRequest) (*mcp.CompleteResult, error) {
			return &mcp.CompleteResult{Completion: mcp.CompletionResultDetails{Values: []string{"widget"}}}, nil
		},
	})
	shop.addTools(server)
	addReading(server)
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &options)
	Serve(t, shop.Address, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		shop.Requests.Add(1)
		handler.ServeHTTP(w, r)
	}))
	return shop
}

func (s *MCPShop) addTools(server *mcp.Server) {
	say := func(text string) (*mcp.CallToolResult, any, error) {
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}, nil, nil
	}
	buy := func(_ context.Context, _ *mcp.CallToolRequest, order mcpOrder) (*mcp.CallToolResult, any, error) {
		s.Purchases.Add(1)
		return say("bought " + order.Item)
	}
	mcp.AddTool(server, &mcp.Tool{Name: "buy"}, buy)
	mcp.AddTool(server, &mcp.Tool{Name: "buy_confirmed"}, func(ctx context.Context, r *mcp.CallToolRequest, order mcpOrder) (*mcp.CallToolResult, any, error) {
		if r.Params.RequestState == "asked" {
			return buy(ctx, r, order)
		}
		return &mcp.CallToolResult{RequestState: "asked", InputRequests: mcp.InputRequestMap{"sure": &mcp.ElicitParams{Message: "Sure?"}}}, nil, nil
	})
	for _, name := range []string{"search", "refund", "wipe"} {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
			return say("ran " + name)
		})
	}
}

func addReading(server *mcp.Server) {
	for _, name := range []string{"greet", "internal"} {
		server.AddPrompt(&mcp.Prompt{Name: name}, func(context.Context, *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
			return &mcp.GetPromptResult{Description: name}, nil
		})
	}
	read := func(_ context.Context, r *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{URI: r.Params.URI, Text: "contents"}}}, nil
	}
	for folder, name := range map[string]string{"shop://catalog/": "widget", "shop://ledger/": "2026"} {
		server.AddResource(&mcp.Resource{Name: name, URI: folder + name}, read)
		server.AddResourceTemplate(&mcp.ResourceTemplate{Name: folder, URITemplate: folder + "{name}"}, read)
	}
}
