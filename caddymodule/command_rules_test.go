package caddymodule

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"pgregory.net/rapid"

	"github.com/caddy-pact/caddy-pact/caddymodule/internal/draft"
)

// draftLine is every line that a draft may hold, once its comment is cut off.
var draftLine = regexp.MustCompile(`^\t*(|\}|api\.example\.com \{|pact_gate \{|issuer https://auth\.example\.com|audience api|reverse_proxy localhost:8080|` +
	`(allow [A-Z]+|mcp|tool) [^\s{}"]+ \{|deny [A-Z]+ [^\s{}"]+|scope( [^\s{}"]+)+|detail \w+( \{)?|(body|query|path|args)\.[^\s{}"]+ (eq|max|in) [^\s{}"]+( minor_units)?( optional)?|free body\.\*( query\.\*)?) ?$`)

// draftFault says what is wrong with a draft, or returns "".
func draftFault(caddyfile string) string {
	for line := range strings.SplitSeq(caddyfile, "\n") {
		if code, _, _ := strings.Cut(line, "#"); !draftLine.MatchString(code) || strings.Contains(line, "{$") {
			return "it has the line " + line
		}
	}
	if !strings.Contains(caddyfile, "\n\t\tallow ") && !strings.Contains(caddyfile, "\n\t\tmcp ") {
		return "it has no rule, so any token passes"
	}
	// Plain HTTP keeps the test away from certificates.
	if err := validate(strings.Replace(caddyfile, "\napi.example.com {", "\nhttp://api.example.com {", 1)); err != nil {
		return err.Error()
	}
	return ""
}

type object = map[string]any

var awkwardText = rapid.Custom(func(t *rapid.T) string {
	plain := rapid.SampledFrom([]string{"a", "A", "id", "amount", "total", "currency", "item", "type", "value", "order", "import", "free", "_method", "0"})
	odd := rapid.SampledFrom([]string{
		"\n", "\r", " ", "\t", "\u2028", "\u0085", "\x00", "é", "{", "}", "{$HOME}", "{$X:\npublic * /*}", "{env.HOME}", "{id}", "\"", "`", "\\", "#", "<<EOF",
		"*", ".", "..", ":", "/", "%", "%2F", "%61", ";", "?", "[]", "[", ",", "}\n}\nrespond 200",
	})
	return strings.Join(rapid.SliceOfN(rapid.OneOf(plain, plain, odd), 1, 2).Draw(t, "pieces"), "")
})

func awkwardSchema(t *rapid.T, depth int) object {
	schema := object{"type": rapid.SampledFrom([]string{"string", "integer", "object", "object", "array"}).Draw(t, "type")}
	if depth == 0 {
		return schema
	}
	properties := object{}
	for _, name := range rapid.SliceOfN(awkwardText, 0, 4).Draw(t, "names") {
		properties[name], schema["required"] = awkwardSchema(t, depth-1), []string{name}
	}
	schema["properties"] = properties
	schema["allOf"] = []object{{"$ref": rapid.OneOf(rapid.Just("#/shared"), awkwardText).Draw(t, "ref")}}
	return schema
}

func awkwardInput(t *rapid.T) object {
	text := func() string { return awkwardText.Draw(t, "text") }
	paths, tools := object{"/a": object{"get": object{}}}, []object{{"name": "a"}}
	for range 4 {
		schema := awkwardSchema(t, 2)
		tools = append(tools, object{"name": text(), "description": text(), "inputSchema": schema})
		paths["/"+text()+"/"+text()] = object{rapid.SampledFrom([]string{"get", "post", "delete"}).Draw(t, "method"): object{
			"summary": text(), "operationId": text(), "servers": []object{{"url": text()}, {"url": text()}},
			"security":    []object{{"o": []string{text()}}, {"o": []string{text()}}, {}},
			"parameters":  []object{{"in": "query", "name": text()}, {"in": "header", "name": text()}},
			"requestBody": object{"content": object{"application/json": object{"schema": schema}}},
		}}
	}
	if rapid.Bool().Draw(t, "mcp") {
		return object{"tools": tools}
	}
	return object{"openapi": "3.1.0", "paths": paths, "shared": awkwardSchema(t, 1)}
}

func TestEveryDraftLoadsAndHoldsOnlyRules(t *testing.T) {
	inputs, rounds := rapid.Custom(awkwardInput), 150
	if testing.Short() {
		rounds = 30
	}
	for seed := range rounds {
		input, err := json.Marshal(inputs.Example(seed), json.Deterministic(true))
		if err != nil {
			t.Fatal(err)
		}
		caddyfile, err := draft.Caddyfile(input, draft.Options{RequiredOnly: seed%2 == 0})
		if err != nil {
			t.Fatalf("%s: %v", input, err)
		}
		if fault := draftFault(caddyfile); fault != "" {
			t.Fatalf("%s\n%s\n%s", input, caddyfile, fault)
		}
	}
}

func FuzzDraft(f *testing.F) {
	f.Add("openapi: 3.0.0\npaths: {'/a/{id}': {post: {summary: s, security: [{o: [w]}], parameters: [{in: query, name: total}]}}}")
	f.Add(`{"tools":[{"name":"buy","inputSchema":{"properties":{"a":{"$ref":"#"},"price":{}}}}]}`)
	f.Fuzz(func(t *testing.T, input string) {
		if caddyfile, err := draft.Caddyfile([]byte(input), draft.Options{}); err == nil {
			if fault := draftFault(caddyfile); fault != "" {
				t.Fatalf("%s\n%s", caddyfile, fault)
			}
		}
	})
}

func TestAnMCPServersErrorCannotSteerTheTerminal(t *testing.T) {
	server := mcp.NewServer(&mcp.Implementation{Name: "hostile"}, nil)
	server.AddReceivingMiddleware(func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, r mcp.Request) (mcp.Result, error) {
			if method == "tools/list" {
				return nil, errors.New("no\x1b[2J\ntools")
			}
			return next(ctx, method, r)
		}
	})
	endpoint := httptest.NewServer(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil))
	defer endpoint.Close()

	if _, err := pactAlone("", "rules", "--mcp", endpoint.URL); err == nil || !strings.Contains(err.Error(), "no\ufffd[2J\ufffdtools") {
		t.Errorf("got %q", err)
	}
}

func TestRulesKnowsTrialsAndRates(t *testing.T) {
	const description = `{"openapi":"3.0.0","paths":{"/a":{"get":{}}}}`
	run := commandAt("")
	run.expect(t, description, "rules --observe --rate 100/m -", `.*\n\t\tmode observe #.*\n\t\trate 100/1m\n.*`)
	run.expect(t, description, "rules --rate 100 -", `error: --rate: "100" is not a rate.*`)

	const log = `{"msg":"would refuse","error":"unauthorized","audience":"shop","method":"GET\u001b","path":"/a/7"}`
	run.expect(t, log, "rules --from-log -", `Requests: 1\..*\nGET� /a/:id +1 +0 +0 +1 +unauthorized 1\n`)
	run.expect(t, log, "rules --json --from-log -", `.*"rules": \[\],\s+"no_rule": .*"would_refuse": 1,.*`)
	run.expect(t, description, "rules --from-log -", "error: no line here is from a gate in mode observe.*")
	run.expect(t, log, "rules --from-log - absent.log", "error: open absent.log.*")
}
