package integration

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

const shopDescription = `
openapi: 3.1.0
paths:
  /orders:
    post: {operationId: buy, parameters: [{name: X-Region, in: header}], requestBody: {content: {application/json: {}}}}
  /orders/{id}:
    get: {operationId: getOrder, parameters: [{name: fields, in: query, schema: {type: array}}]}
    delete: {operationId: deleteOrder}
`

func TestARESTAPIIsToolsBehindCaddysProxy(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "openapi.yaml")
	harness.Check(t, os.WriteFile(file, []byte(shopDescription), 0o600))
	const site = `
	{$SITE} {
		log
		map {http.pact.subject} {key} {
			alice alices-key
		}
		handle_errors {
			reverse_proxy {$API}
		}
		handle_path /shop/* {
			pact_gate {` + trustIssuer + purchaseRule + `
				accept bearer
				allow GET /orders/:id
				mcp /mcp {
					openapi {$FILE}
					base_path /
				}
			}
			@down header X-Region down
			route {
				reverse_proxy @down {$NOBODY}
				reverse_proxy /orders* {$API} {
					rewrite /v2{uri}
					header_up X-Seen "{method} {path} {http.request.orig_uri} {http.pact.subject} {key}"
				}
			}
		}
	}`
	d := deploy(t, site, harness.Env{"FILE": file})
	d.api.Mux.HandleFunc("/v2/orders/packed", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		w.WriteHeader(http.StatusNotFound)
		_, _ = io.WriteString(w, gzipped("no such order"))
	})
	d.api.Mux.HandleFunc("/v2/orders/endless", func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = io.WriteString(w, strings.Repeat("more ", 1000))
		}
	})
	d.api.Mux.HandleFunc("/v2/orders/broken", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "half")
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	})

	for _, revision := range []string{"2025-11-25", "2026-07-28"} {
		session := connectMCP(t, d.env["SITE"]+"/shop/mcp", d.mcpToken("alice"), revision)
		call := func(name, arguments string, fails bool, want string) {
			t.Helper()
			result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: name, Arguments: jsontext.Value(arguments)})
			harness.Check(t, err)
			if text := result.Content[0].(*mcp.TextContent).Text; result.IsError != fails || !strings.Contains(text, want) {
				t.Errorf("%s %s: got %.300q (error: %t), want %q", name, arguments, text, result.IsError, want)
			}
		}
		wantListed(t, session.Tools(t.Context(), nil), func(tool *mcp.Tool) string { return tool.Name }, "buy", "getOrder")
		call("deleteOrder", `{"id":7}`, true, "no_matching_rule")
		d.api.WantNothing(t)

		call("getOrder", `{"id":7,"fields":["a","{env.SECRET}"]}`, false, harness.UpstreamAnswer)
		const target = "/orders/7?fields=a&fields=%7Benv.SECRET%7D"
		got := d.api.TakeOne(t)
		wantHeader(t, got.Header, "X-Seen", "GET /orders/7 /shop"+target+" alice alices-key")
		if got.URI != "/v2"+target || got.Header.Get("Authorization") != "" {
			t.Errorf("the API got %+v", got)
		}
		call("getOrder", `{"id":"packed"}`, true, "HTTP 404 Not Found\n\nno such order")
		call("getOrder", `{"id":"endless"}`, false, "cut short")
		call("getOrder", `{"id":"broken"}`, true, "outcome_unknown")
		d.api.Take()

		order := `{"body":` + widgetOrder + `}`
		call("buy", `{"X-Region":"down","body":`+widgetOrder+`}`, true, "the approval is unspent")
		call("buy", order, false, harness.UpstreamAnswer)
		call("buy", order, true, "approval_spent")
		if got := d.api.TakeOne(t); got.Method != http.MethodPost || got.Body != widgetOrder {
			t.Errorf("the API got %+v", got)
		}
	}
	d.AwaitLog("/shop/mcp", "pact_operation", "GET /orders/{id}", "alice")
}
