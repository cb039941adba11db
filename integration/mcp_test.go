package integration

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const (
	argumentsOfPurchase = ` {
				detail purchase {
					args.total max amount.value
					args.currency eq amount.currency
					args.item eq item
				}
			}`
	mcpShopRules = `
		accept bearer
		max_body 4KiB
		mcp /mcp {
			scope orders:read
			tool search
			tool refund {
				scope refunds
			}
			tool buy` + argumentsOfPurchase + `
			tool buy_confirmed` + argumentsOfPurchase + `
			resource shop://catalog/*
			prompt greet
		}
	`
	mcpShopSite = `
	{$SITE} {
		encode gzip {
			minimum_length 1
		}
		pact_gate {` + trustIssuer + mcpShopRules + `}
		reverse_proxy {$SHOP}
	}`
	dearerOrder = `{"item":"Widget","total":"30.00","currency":"USD"}`
)

var listedTools = []string{"buy", "buy_confirmed", "refund", "search"}

// mcpToken is a bearer token with an unspent approval for widgetOrder.
func (d *deployment) mcpToken(subject string) string {
	return d.issuer.Token(nil, standin.Claims{"sub": subject, "scope": "orders:read", "authorization_details": jsontext.Value(widgetPurchase)})
}

type bearerTransport string

func (token bearerTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(token))
	return http.DefaultTransport.RoundTrip(r)
}

func connectMCP(t *testing.T, url, token, revision string) *mcp.ClientSession {
	t.Helper()
	client := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, &mcp.ClientOptions{
		ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept"}, nil
		},
	})
	transport := &mcp.StreamableClientTransport{Endpoint: url, HTTPClient: &http.Client{Transport: bearerTransport(token)}}
	session, err := client.Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: revision})
	harness.Check(t, err)
	t.Cleanup(func() { session.Close() })
	if got := session.InitializeResult().ProtocolVersion; got != revision {
		t.Fatalf("speaking %s, want %s", got, revision)
	}
	return session
}

func wantListed[T any](t *testing.T, list iter.Seq2[T, error], name func(T) string, want ...string) {
	t.Helper()
	var got []string
	for item, err := range list {
		harness.Check(t, err)
		got = append(got, name(item))
	}
	if !slices.Equal(got, want) {
		t.Errorf("listed %q, want %q", got, want)
	}
}

func postMCP(url, token, body string) harness.Request {
	return harness.PostJSON(url, body).With("Authorization", "Bearer "+token).With("Accept", "application/json, text/event-stream")
}

func toolCall(name, arguments string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + name + `","arguments":` + arguments + `}}`
}

func TestMCPGoSDKOnBothSides(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		revision string
		options  mcp.StreamableHTTPOptions
	}{
		"sessions and events":  {"2025-11-25", mcp.StreamableHTTPOptions{EventStore: mcp.NewMemoryEventStore(nil)}},
		"sessions and JSON":    {"2025-11-25", mcp.StreamableHTTPOptions{JSONResponse: true}},
		"stateless and events": {"2026-07-28", mcp.StreamableHTTPOptions{Stateless: true}},
		"stateless and JSON":   {"2026-07-28", mcp.StreamableHTTPOptions{Stateless: true, JSONResponse: true}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shop := harness.NewMCPShop(t, c.options)
			d := deploy(t, mcpShopSite, harness.Env{"SHOP": shop.Address})
			url, ctx := d.env["SITE"]+"/mcp", t.Context()

			s := connectMCP(t, url, d.mcpToken("alice"), c.revision)
			wantListed(t, s.Tools(ctx, nil), func(v *mcp.Tool) string { return v.Name }, listedTools...)
			wantListed(t, s.Prompts(ctx, nil), func(v *mcp.Prompt) string { return v.Name }, "greet")
			wantListed(t, s.Resources(ctx, nil), func(v *mcp.Resource) string { return v.URI }, "shop://catalog/widget")
			wantListed(t, s.ResourceTemplates(ctx, nil), func(v *mcp.ResourceTemplate) string { return v.URITemplate }, "shop://catalog/{name}")
			_, err := s.ReadResource(ctx, &mcp.ReadResourceParams{URI: "shop://catalog/gadget"})
			harness.Check(t, err)
			_, err = s.GetPrompt(ctx, &mcp.GetPromptParams{Name: "greet"})
			harness.Check(t, err)
			_, err = s.Complete(ctx, &mcp.CompleteParams{
				Ref:      &mcp.CompleteReference{Type: "ref/resource", URI: "shop://catalog/{name}"},
				Argument: mcp.CompleteParamsArgument{Name: "name", Value: "w"},
			})
			harness.Check(t, err)

			// The confirmation is a request on the stream in one revision, and a retry in the other.
			for i, tool := range []string{"buy", "buy_confirmed"} {
				token := d.mcpToken("alice")
				result, err := connectMCP(t, url, token, c.revision).CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: json.RawMessage(widgetOrder)})
				harness.Check(t, err)
				wantSpent(t, postMCP(url, token, toolCall(tool, widgetOrder)).Send(t))
				if bought := int(shop.Purchases.Load()); result.IsError || bought != i+1 {
					t.Errorf("%s: %+v, after %d purchases", tool, result, bought)
				}
			}
		})
	}
}

func TestMCPRefusalsNeverReachTheServer(t *testing.T) {
	t.Parallel()
	shop := harness.NewMCPShop(t, mcp.StreamableHTTPOptions{Stateless: true})
	d := deploy(t, mcpShopSite, harness.Env{"SHOP": shop.Address})
	token := d.mcpToken("alice")
	post := func(body string) harness.Request { return postMCP(d.env["SITE"]+"/mcp", token, body) }
	purchase := toolCall("buy", widgetOrder)
	for _, c := range []struct {
		request      harness.Request
		status       int
		code, reason string
	}{
		{post(purchase[:40]), 400, "invalid_request", "not a JSON-RPC message"},
		{post(toolCall("search", `{"q":"`+strings.Repeat("x", 4<<10)+`"}`)), 413, "invalid_request", "max_body"},
		{post("[" + purchase + "]"), 400, "invalid_request", "batches"},
		{post(strings.Replace(purchase, `"id":1,`, "", 1)), 400, "invalid_request", "needs an id"},
		{post(toolCall("search", `{},"name":"wipe"`)), 400, "invalid_request", "repeated"},
		{post(toolCall("search", `{},"Name":"wipe"`)), 400, "invalid_request", `"Name"`},
		{post(purchase).With("Mcp-Name", "wipe"), 400, "invalid_request", "Mcp-Name does not match"},
		{post(`{"jsonrpc":"2.0","id":1,"method":"admin/reset"}`), 403, "no_matching_rule", "admin/reset"},
		{post(toolCall("wipe", `{}`)), 403, "no_matching_rule", "the tool wipe"},
		{post(toolCall("buy", dearerOrder)), 403, "insufficient_authorization_details", "args.total"},
		{post(toolCall("buy", `{"quantity":9,`+widgetOrder[1:])), 403, "unapproved_field", "args.quantity"},
	} {
		c.request.Send(t).WantRefusal(t, c.status, c.code, c.reason)
	}
	refused := post(toolCall("refund", `{}`)).Send(t).WantRefusal(t, http.StatusForbidden, "insufficient_scope", "refunds")
	if challenge := refused.Header.Get("WWW-Authenticate"); !regexp.MustCompile(`^Bearer error="insufficient_scope".* scope="orders:read refunds", resource_metadata=`).MatchString(challenge) {
		t.Errorf("the challenge is %s", challenge)
	}
	if n := shop.Requests.Load(); n != 0 {
		t.Fatalf("the server got %d requests", n)
	}
	if answer := post(purchase).Send(t); !strings.Contains(answer.Body, "bought Widget") {
		t.Errorf("after the refusals the purchase got %d %s", answer.Status, answer.Body)
	}
}

func TestMCPSessionIsResumedOnlyByItsOwnerAndStaysFiltered(t *testing.T) {
	t.Parallel()
	shop := harness.NewMCPShop(t, mcp.StreamableHTTPOptions{EventStore: mcp.NewMemoryEventStore(nil)})
	d := deploy(t, mcpShopSite, harness.Env{"SHOP": shop.Address})
	url, alice := d.env["SITE"]+"/mcp", d.mcpToken("alice")
	session := postMCP(url, alice, `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-11-25"}}`).Send(t).Header.Get("Mcp-Session-Id")
	inSession := func(token, body string) harness.Request {
		return postMCP(url, token, body).With("Mcp-Session-Id", session).With("Mcp-Protocol-Version", "2025-11-25")
	}
	listed := inSession(alice, `{"jsonrpc":"2.0","id":1,"method":"prompts/list"}`).Send(t).WantStatus(t, http.StatusOK)
	firstEvent := regexp.MustCompile(`(?m)^id: (.*)$`).FindStringSubmatch(listed.Body)
	if firstEvent == nil {
		t.Fatalf("no event to resume from in %q", listed.Body)
	}
	d.Restart()

	resume := func(token string) harness.Response {
		r := inSession(token, "").With("Last-Event-ID", firstEvent[1])
		r.Method = http.MethodGet
		return r.Send(t)
	}
	resume(d.mcpToken("bob")).WantRefusal(t, http.StatusNotFound, "unknown_session")
	if again := resume(alice); !strings.Contains(again.Body, "greet") || strings.Contains(again.Body, "internal") {
		t.Errorf("the resumed stream is %d %q", again.Status, again.Body)
	}
}

func TestEachMCPPathHasItsOwnMetadata(t *testing.T) {
	t.Parallel()
	d := deploy(t, `
	{$SITE} {
		pact_gate {`+trustIssuer+`
			accept bearer
			mcp /a/mcp {
				scope a
			}
			mcp /b/mcp {
				scope b
			}
		}`+proxyToAPI+`
	}`)
	for _, name := range []string{"a", "b"} {
		url := d.env["SITE"] + "/" + name + "/mcp"
		refused := harness.Request{Method: http.MethodPost, URL: url}.Send(t)
		wantNoToken(t, refused)
		metadataURL := d.env["SITE"] + "/.well-known/oauth-protected-resource/" + name + "/mcp"
		wantHeader(t, refused.Header, "WWW-Authenticate", `Bearer scope="`+name+`", resource_metadata="`+metadataURL+`"`)
		var metadata struct {
			Resource string   `json:"resource"`
			Scopes   []string `json:"scopes_supported"`
		}
		harness.Get(metadataURL).Send(t).Decode(t, &metadata)
		if metadata.Resource != url || !slices.Equal(metadata.Scopes, []string{name}) {
			t.Errorf("%s is described as %+v", url, metadata)
		}
	}
}

func TestMCPTypeScriptClientInBearerMode(t *testing.T) {
	t.Parallel()
	client := harness.StartPeer(t, "mcp-client.js")
	shop := harness.NewMCPShop(t, mcp.StreamableHTTPOptions{})
	d := deploy(t, `
	{$SITE} {
		pact_gate {
			issuer {$PROVIDER}`+trustIssuer+`
			audience {$SITE}/mcp`+mcpShopRules+`
		}
		reverse_proxy {$SHOP}
	}`, harness.Env{"SHOP": shop.Address})
	url, provider, secret := d.env["SITE"]+"/mcp", d.env["PROVIDER"], d.env["SECRET"]
	harness.StartPeer(t, "provider.js").Call(t, "start", map[string]string{"issuer": provider, "secret": secret, "mcpServer": url}, nil)
	wantAnswer := func(tool, arguments, pattern string) {
		t.Helper()
		var answer string
		client.Call(t, "callTool", map[string]any{"name": tool, "arguments": jsontext.Value(arguments)}, &answer)
		if !regexp.MustCompile(pattern).MatchString(answer) {
			t.Errorf("%s answered %q, want %s", tool, answer, pattern)
		}
	}

	client.Call(t, "connect", map[string]string{"url": url, "issuer": provider, "secret": secret, "scope": "orders:read"}, nil)
	var tools []string
	if client.Call(t, "listTools", nil, &tools); !slices.Equal(tools, listedTools) {
		t.Errorf("listed %q", tools)
	}
	wantAnswer("search", `{}`, "^ran search$")
	wantAnswer("wipe", `{}`, "^403 .*no_matching_rule")
	wantAnswer("refund", `{}`, "^403 .*after trying upscoping") // it read the challenge, and the issuer said no
	wantAnswer("buy", widgetOrder, `^403 .*"authorization_details":\[\{"type":"purchase"`)
	client.Call(t, "close", nil, nil)

	client.Call(t, "connect", map[string]string{"url": url, "token": d.mcpToken("alice")}, nil)
	wantAnswer("buy", dearerOrder, "^403 .*insufficient_authorization_details")
	wantAnswer("buy", widgetOrder, "^bought Widget$")
	wantAnswer("buy", widgetOrder, "^403 .*approval_spent")
	client.Call(t, "close", nil, nil)
	if n := shop.Purchases.Load(); n != 1 {
		t.Errorf("%d purchases, want 1", n)
	}
}
