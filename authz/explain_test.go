package authz_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"pgregory.net/rapid"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/claims"
)

type explainedCase struct {
	request authz.Request
	caller  authz.Caller
}

func drawCase(t *rapid.T) explainedCase {
	// The first choice is the honest one, and comes up most often.
	pick := func(honest string, others ...string) string {
		return rapid.SampledFrom(append(slices.Repeat([]string{honest}, 8), others...)).Draw(t, "choice")
	}
	token := &authz.Claims{Scope: claims.Scope{pick("buy", "read")}, ACR: pick("gold", "tin"), Actor: &claims.Actor{Subject: pick("agent", "")}}
	for range rapid.IntRange(0, 2).Draw(t, "entries") {
		entry := fmt.Sprintf(`{"type":%q,"limit":%s%s}`, pick("pay", "other"), pick("10", "1", `"x"`), pick("", `,"extra":1`, `,"locations":["https://other.test"]`))
		token.Details = append(token.Details, jsontext.Value(entry))
	}
	token.Capabilities = []claims.Capability{{Action: "pay", Constraints: []authz.Constraint{{Field: "limit", Operator: pick("max", "odd"), Value: jsontext.Value(pick("10", "2"))}}}}
	body := pick(`{"total":5}`, `{"total":11}`, `{}`, `{"total":5,"more":1}`, `{`)
	r := authz.Request{
		Method: http.MethodPost, Path: pick("/pay", "/mcp", "/mcp", "/mcp"), URL: &url.URL{Scheme: "https", Host: "api.test"},
		Header: http.Header{"Content-Type": {"application/json"}}, Body: func() ([]byte, error) { return []byte(body), nil },
	}
	if r.Path == "/mcp" {
		body = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + pick("pay", "wipe") + `","arguments":` + body + `}}`
	}
	return explainedCase{r, authz.Caller{Claims: token}}
}

func TestExplainFailsFirstWhereAuthorizeRefuses(t *testing.T) {
	needs := func(total string) authz.Requirements {
		return authz.Requirements{Scopes: []string{"buy"}, Agent: true, ACR: []string{"gold"}, Details: []authz.Detail{
			{Type: "pay", Reusable: true, Bindings: []authz.Binding{{Request: total, Operator: "max", Field: "limit"}}},
		}}
	}
	policy, err := authz.New(authz.Config{
		Rules: []authz.Rule{{Method: http.MethodPost, Path: "/pay", Requirements: needs("body.total")}},
		MCP:   []authz.MCP{{Path: "/mcp", Tools: []authz.MCPRule{{Name: "pay", Requirements: needs("args.total")}}}},
	})
	if err != nil {
		t.Fatal(err)
	}
	describe := func(err error) string {
		if e, refused := errors.AsType[*authz.Refusal](err); refused {
			return e.Description
		}
		return fmt.Sprint(err)
	}
	verdicts := map[string]bool{}
	cases := rapid.Custom(drawCase)
	for seed := range 2000 {
		drawn := cases.Example(seed)
		r, caller := drawn.request, drawn.caller
		route, err := policy.Match(r)
		if err != nil {
			t.Fatal(err)
		}
		var first error
		for _, check := range slices.Backward(policy.Explain(route, r, caller)) {
			if check.Err != nil {
				first = check.Err
			}
			if fits := slices.ContainsFunc(check.Parts, func(entry authz.Check) bool { return entry.Err == nil }); check.Parts != nil && fits != (check.Err == nil) {
				t.Fatalf("seed %d: the entries contradict their detail: %+v", seed, check)
			}
		}
		_, want := policy.Authorize(t.Context(), route, r, caller)
		if verdicts[describe(want)] = true; describe(first) != describe(want) {
			t.Fatalf("seed %d: explained %q, but the verdict is %q", seed, describe(first), describe(want))
		}
	}
	if !verdicts[describe(nil)] || len(verdicts) < 12 {
		t.Errorf("the cases reached too few verdicts: %v", verdicts)
	}
}
