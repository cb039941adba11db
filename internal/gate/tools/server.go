package tools

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/internal/openapi"
)

// Server is an MCP server for some tools. It keeps nothing between requests.
type Server struct{ http.Handler }

// NewServer takes one tool at least, all of one description and none unfit.
func NewServer(offered []*Tool) *Server {
	info := offered[0].Root.Get("info")
	server := mcp.NewServer(
		&mcp.Implementation{Name: "caddy-pact", Title: openapi.Clip(info.Get("title").Text(), longestTitle), Version: info.Get("version").Text()},
		&mcp.ServerOptions{Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}}},
	)
	for _, t := range offered {
		server.AddTool(t.Definition(), awaitResult)
	}
	return &Server{mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{
		Stateless: true, JSONResponse: true,
		// The gate has checked the origin and the size.
		DisableLocalhostProtection: true, MaxRequestBodyBytes: -1,
	})}
}

// awaitedCall joins the SDK's goroutine for a call to the one that serves the request.
type awaitedCall struct {
	accepted chan struct{}
	result   chan *mcp.CallToolResult
}

type awaitedCallKey struct{}

func awaitResult(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	if call, ok := ctx.Value(awaitedCallKey{}).(awaitedCall); ok {
		call.accepted <- struct{}{}
		if result := <-call.result; result != nil {
			return result, nil
		}
	}
	return nil, errors.New("the call was not made")
}

// Call returns the server's answer to a tools/call, or else run's error. It calls run only once
// the message has passed the protocol's checks, so that no request is made whose result could not be told.
// That happens on the calling goroutine, where a panic is the HTTP server's to catch.
func (s *Server) Call(r *http.Request, run func() (*mcp.CallToolResult, error)) (*httptest.ResponseRecorder, error) {
	call := awaitedCall{make(chan struct{}, 1), make(chan *mcp.CallToolResult, 1)}
	defer close(call.result)
	reply, done := httptest.NewRecorder(), make(chan struct{})
	go func() {
		defer close(done)
		s.ServeHTTP(reply, r.WithContext(context.WithValue(r.Context(), awaitedCallKey{}, call)))
	}()
	select {
	case <-done:
		return reply, nil
	case <-call.accepted:
	}
	result, err := run()
	call.result <- result
	<-done
	return reply, err
}
