package gate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/caddy-pact/caddy-pact/internal/claims"
)

// refusalsAsErrors is the transport that docs/mcp.md gives to users of the Go SDK.
type refusalsAsErrors struct{ http.RoundTripper }

func (t refusalsAsErrors) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := t.RoundTripper.RoundTrip(r)
	if err != nil || resp.StatusCode != http.StatusForbidden || resp.Header.Get("WWW-Authenticate") != "" {
		return resp, err
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(resp.Body, 4096))
	return nil, fmt.Errorf("refused: %s", body)
}

func TestTheGoClientOutlivesARefusalOnlyWithTheDocumentedTransport(t *testing.T) {
	f := newMCPShop(t, func(cfg *Config) { cfg.Accept = []string{"bearer"} })
	server := mcp.NewServer(&mcp.Implementation{Name: "shop"}, nil)
	server.AddTool(&mcp.Tool{Name: "buy", InputSchema: jsontext.Value(`{"type":"object"}`)}, func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return &mcp.CallToolResult{}, nil
	})
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{Stateless: true})
	f.upstream = func(w http.ResponseWriter, r *http.Request, _ *Identity) error {
		handler.ServeHTTP(w, r)
		return nil
	}
	url := f.listen().URL + "/mcp"
	refusedThenHonest := func(base http.RoundTripper) (refused, honest error) {
		token := &oauth2.Token{AccessToken: f.token(func(c *claims.Claims) { c.Confirmation = nil })}
		client := &http.Client{Transport: &oauth2.Transport{Source: oauth2.StaticTokenSource(token), Base: base}}
		session := must(mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: url, HTTPClient: client}, nil))
		defer session.Close()
		_, refused = session.CallTool(t.Context(), &mcp.CallToolParams{Name: "buy", Arguments: map[string]int{"total": 30}})
		_, honest = session.CallTool(t.Context(), &mcp.CallToolParams{Name: "buy", Arguments: map[string]int{"total": 20}})
		return refused, honest
	}
	refused, honest := refusedThenHonest(refusalsAsErrors{http.DefaultTransport})
	if refused == nil || !strings.Contains(refused.Error(), "insufficient_authorization_details") || honest != nil {
		t.Errorf("with the transport: got %v, then %v", refused, honest)
	}
	if _, honest = refusedThenHonest(http.DefaultTransport); !errors.Is(honest, mcp.ErrConnectionClosed) {
		t.Errorf("without it: got %v, so docs/mcp.md may be out of date", honest)
	}
}
