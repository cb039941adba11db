package mcp

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

func call(method, params string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"` + method + `","params":` + params + `}`
}

func mustRead(t *testing.T, body string) *Message {
	t.Helper()
	m, err := Read([]byte(body))
	if err != nil {
		t.Fatalf("%s: %v", body, err)
	}
	return m
}

func wantRefusal(t *testing.T, input any, err error, status int, reason string) {
	t.Helper()
	if e, ok := errors.AsType[*refusal.Error](err); !ok || e.Status != status || !strings.Contains(e.Description, reason) {
		t.Errorf("%v: got %v, want %d: %s", input, err, status, reason)
	}
}

// wellFormed maps messages to their targets.
var wellFormed = map[string]string{
	call("initialize", `{"protocolVersion":"2025-11-25"}`):                      "",
	call("server/discover", `{"_meta":{}}`):                                     "",
	call("tools/list", `{"cursor":"2"}`):                                        "",
	call("tasks/get", `{"taskId":"t"}`):                                         "",
	`{"jsonrpc":"2.0","id":"a","method":"ping"}`:                                "",
	`{"jsonrpc":"2.0","method":"notifications/initialized"}`:                    "",
	`{"jsonrpc":"2.0","id":1,"result":{}}`:                                      "",
	`{"jsonrpc":"2.0","id":null,"error":{"code":1,"message":""}}`:               "",
	call("subscriptions/listen", `{"notifications":{"toolsListChanged":true}}`): "",

	call("tools/call", `{"name":"buy","arguments":{"n":1},"task":{}}`):                                                "tool buy;",
	call(`tools\/call`, `{"n\u0061me":"b\u0075y","arguments":null}`):                                                  "tool buy;",
	call("prompts/get", `{"name":"greet"}`):                                                                           "prompt greet;",
	call("resources/read", `{"uri":"a:b"}`):                                                                           "resource a:b;",
	call("resources/subscribe", `{"uri":"a:b"}`):                                                                      "resource a:b;",
	call("resources/unsubscribe", `{"uri":"a:b"}`):                                                                    "resource a:b;",
	call("subscriptions/listen", `{"notifications":{"resourceSubscriptions":["a:b","a:c"]}}`):                         "resource a:b;resource a:c;",
	call("completion/complete", `{"ref":{"type":"ref/prompt","name":"greet"}}`):                                       "prompt greet;",
	call("completion/complete", `{"ref":{"type":"ref/resource","uri":"a:{x}"},"argument":{"name":"x","value":"d/"}}`): "resource template a:{x};",
}

func TestReadFindsWhatAMessageNames(t *testing.T) {
	for body, want := range wellFormed {
		var got strings.Builder
		for _, target := range mustRead(t, body).Targets {
			fmt.Fprintf(&got, "%s %s;", target.Kind, target.Name)
		}
		if got.String() != want {
			t.Errorf("%s names %q, want %q", body, &got, want)
		}
	}
}

var malformedBodies = map[string]string{
	``:                             "not valid JSON",
	"\ufeff" + call("ping", `{}`):  "not valid JSON",
	`[` + call("ping", `{}`) + `]`: "batches are not allowed",
	call("ping", `{}`) + call("tools/call", `{}`):                                                                     "data follows",
	`{"jsonrpc":"1.0","id":1,"method":"ping"}`:                                                                        `"jsonrpc": "2.0"`,
	`{"jsonrpc":"2.0","id":1}`:                                                                                        "needs a method",
	`{"jsonrpc":"2.0","id":1,"method":7}`:                                                                             "method must be a string",
	`{"jsonrpc":"2.0","id":1,"method":"ping","method":"tools/call"}`:                                                  "repeated",
	`{"jsonrpc":"2.0","id":1,"method":"ping","Method":"tools/call"}`:                                                  `member "Method"`,
	`{"jsonrpc":"2.0","id":1,"result":{},"METHOD":"tools/call"}`:                                                      `member "METHOD"`,
	`{"jsonrpc":"2.0","id":1,"method":"ping","result":{}}`:                                                            `member "result"`,
	`{"jsonrpc":"2.0","method":"tools/call","params":{"name":"buy"}}`:                                                 "needs an id",
	`{"jsonrpc":"2.0","id":null,"method":"tools/call","params":{"name":"buy"}}`:                                       "needs an id",
	`{"jsonrpc":"2.0","id":1.5,"method":"ping"}`:                                                                      "needs an id",
	call("notifications/cancelled", `{}`):                                                                             "takes no id",
	call("ping", `["buy"]`):                                                                                           "params must be an object",
	call("tools/call", `{"name":"a","Name":"b"}`):                                                                     `member "Name"`,
	call("tools/call", `{"name":"a","argumentſ":{}}`):                                                                 `member "argumentſ"`,
	call("tools/call", `{"name":"a","arguments":"{}"}`):                                                               "arguments must be an object",
	call("tools/call", `{"name":["a"]}`):                                                                              "name must be a string",
	call("resources/read", `{"uri":"a:b","URI":"a:c"}`):                                                               `member "URI"`,
	call("subscriptions/listen", `{"notifications":{"ResourceSubscriptions":["a:b"]}}`):                               `member "ResourceSubscriptions"`,
	call("subscriptions/listen", `{"notifications":{"resourceSubscriptions":"a:b"}}`):                                 "must be an array",
	call("subscriptions/listen", `{"notifications":{"resourceSubscriptions":[{}]}}`):                                  "only URIs",
	call("completion/complete", `{"ref":{"type":"ref/prompt","name":"a","uri":"a:b"}}`):                               `member "uri"`,
	call("completion/complete", `{"ref":{"type":"ref/tool","name":"a"}}`):                                             "ref.type",
	call("completion/complete", `{"ref":{"type":"ref/resource","uri":"a:{x}"},"argument":{"value":"../"}}`):           "lead out",
	call("completion/complete", `{"ref":{"type":"ref/resource","uri":"a:{x}"},"context":{"arguments":{"y":"/etc"}}}`): "lead out",
}

func TestReadRefusesWhatAServerCouldReadOtherwise(t *testing.T) {
	for body, reason := range malformedBodies {
		_, err := Read([]byte(body))
		wantRefusal(t, body, err, http.StatusBadRequest, reason)
	}
	for method, reason := range map[string]string{
		"Tools/Call": "not one that", "tools/call/": "not one that", "sampling/createMessage": "not one that", "tasks/list": "every caller's tasks",
	} {
		_, err := Read([]byte(call(method, `{}`)))
		wantRefusal(t, method, err, http.StatusForbidden, reason)
	}
}

func TestHeadersMustAgreeWithTheBody(t *testing.T) {
	m := mustRead(t, call("tools/call", `{"name":"execute_sql","_meta":{"`+versionMeta+`":"2026-07-28"},
		"arguments":{"region":"us-west1","note":"eu","limit":{"rows":42.0},"dry":true,"greeting":"Hello, 世界","ſku":"7","big":1e3,"ids":["x"]}}`))
	for line, reason := range map[string]string{
		"Mcp-Method: tools/call":                              "",
		"Mcp-Name: execute_sql":                               "",
		"Mcp-Name: =?base64?ZXhlY3V0ZV9zcWw=?=":               "",
		"Mcp-Param-Region: us-west1":                          "",
		"Mcp-Param-Max_rows: 42":                              "",
		"Mcp-Param-Dry: true":                                 "",
		"Mcp-Param-Greeting: =?base64?SGVsbG8sIOS4lueVjA==?=": "",
		"Mcp-Param-Rows: 42.00":                               "",
		"Mcp-Param-Big: 1000":                                 "",
		"Mcp-Param-Sku: 7":                                    "",
		"Mcp-Param-Sku: 7.0":                                  "does not match",
		"Mcp-Param-Sku: eu":                                   "does not match",
		"Mcp-Param-Rows: 1000":                                "does not match",
		"Mcp-Param-Ids: x":                                    "does not match",
		"Mcp-Method: tools/list":                              "does not match",
		"Mcp-Name: Execute_sql":                               "does not match",
		"Mcp-Name: =?base64?!?=":                              "does not match",
		"Mcp-Param-Region: eu":                                "does not match",
		"Mcp-Param-Tenant: other":                             "does not match",
		"Mcp-Protocol-Version: 2025-11-25":                    "does not match",
		"Mcp-Name: execute_sql|drop":                          "repeated",
		"Mcp_name: drop":                                      "spelled in another way",
	} {
		name, values, _ := strings.Cut(line, ": ")
		header := http.Header{versionHeader: {"2026-07-28"}}
		header[name] = strings.Split(values, "|")
		if err := m.CheckHeaders(header); reason != "" {
			wantRefusal(t, line, err, http.StatusBadRequest, reason)
		} else if err != nil {
			t.Errorf("%s: %v", line, err)
		}
	}
	old := mustRead(t, call("tools/call", `{"name":"a","arguments":{"x":"1"}}`))
	wantRefusal(t, "old revision", old.CheckHeaders(http.Header{"Mcp-Param-X": {"1"}}), http.StatusBadRequest, "needs MCP-Protocol-Version")
	for _, bare := range []*Message{{}, mustRead(t, call("ping", `{"name":"a"}`))} {
		wantRefusal(t, bare.Method, bare.CheckHeaders(http.Header{"Mcp-Name": {"a"}}), http.StatusBadRequest, "does not match")
		mirroring := http.Header{versionHeader: {firstMirroring}, "Mcp-Param-Name": {"a"}}
		wantRefusal(t, bare.Method, bare.CheckHeaders(mirroring), http.StatusBadRequest, "does not match")
	}
}

func TestManyHeadersCostOnePassOverTheArguments(t *testing.T) {
	var arguments strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&arguments, `"a%d":1,`, i)
	}
	m := mustRead(t, call("tools/call", `{"name":"a","arguments":{`+arguments.String()+`"last":2}}`))
	allocations := func(params int) float64 {
		header := http.Header{versionHeader: {firstMirroring}}
		for i := range params {
			header.Set(fmt.Sprint(paramPrefix, i), "2")
		}
		return testing.AllocsPerRun(1, func() {
			if err := m.CheckHeaders(header); err != nil {
				t.Error(err)
			}
		})
	}
	if one, many := allocations(1), allocations(50); many > 2*one {
		t.Errorf("%v allocations for one header, and %v for 50", one, many)
	}
}

// FuzzRead holds whatever passes against two other readers: the Go SDK's, and
// encoding/json, which ignores case and takes the last of repeated members.
func FuzzRead(f *testing.F) {
	for _, seeds := range []map[string]string{wellFormed, malformedBodies} {
		for body := range seeds {
			f.Add([]byte(body), "buy")
		}
	}
	f.Fuzz(func(t *testing.T, body []byte, header string) {
		m, err := Read(body)
		if err != nil {
			if _, ok := errors.AsType[*refusal.Error](err); !ok {
				t.Fatalf("not a refusal: %v", err)
			}
			return
		}
		_ = m.CheckHeaders(http.Header{versionHeader: {firstMirroring}, "Mcp-Param-N": {header}, "Mcp-Name": {header}}) // must not panic
		decoded, _ := jsonrpc.DecodeMessage(body)                                                                       // the server may refuse more
		if request, ok := decoded.(*jsonrpc.Request); ok && request.Method != m.Method {
			t.Fatalf("the SDK reads the method %q, and we %q", request.Method, m.Method)
		}
		if methods[m.Method].named == "" || m.Targets == nil {
			return
		}
		var lax struct {
			Method string
			Params struct{ Name, URI string }
		}
		if err := json.Unmarshal(body, &lax); err != nil || lax.Method != m.Method || lax.Params.Name+lax.Params.URI != m.Targets[0].Name {
			t.Fatalf("encoding/json reads %+v (%v), and we %s %+v", lax, err, m.Method, m.Targets)
		}
	})
}
