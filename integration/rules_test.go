package integration

import (
	"context"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const shopOpenAPI = `
openapi: 3.0.3
servers: [{url: "https://shop.test/v1"}]
security: [{oauth: [orders]}]
paths:
  /health:
    get: {security: []}
  /orders/{id}:
    get: {summary: "Reads an order {$ISSUER}"}
  /orders:
    post:
      requestBody:
        content:
          application/json:
            schema: {properties: {item: {type: string}, total: {type: string}, currency: {type: string}}}
`

// draftRules returns what caddy pact rules prints, which caddy validate must
// accept and caddy fmt leave alone.
func draftRules(t *testing.T, env harness.Env, stdin string, args ...string) string {
	t.Helper()
	c := harness.NewCaddy(t, env)
	var complaints strings.Builder
	cmd := c.Command(append([]string{"pact", "rules"}, args...)...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &complaints
	caddyfile, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %s", err, &complaints)
	}
	if output, err := c.Run("validate", "--config", c.WriteFile("Caddyfile", string(caddyfile))); err != nil || strings.Contains(output, "not formatted") {
		t.Fatalf("%v: %s\n%s", err, output, caddyfile)
	}
	return string(caddyfile)
}

func TestDraftedRulesGuardAnAPI(t *testing.T) {
	t.Parallel()
	drafted := draftRules(t, nil, shopOpenAPI, "--audience", "shop", "-")
	d := deploy(t, strings.NewReplacer("api.example.com", "{$SITE}", "https://auth.example.com", "{$ISSUER}", "localhost:8080", "{$API}").Replace(drafted))
	api := d.env["SITE"] + "/v1"
	buyer := harness.NewAgent(d.issuer, standin.Claims{"scope": "orders", "authorization_details": jsontext.Value(widgetPurchase)})

	wantNoToken(t, harness.Get(api+"/health").Send(t))
	d.agent().Get(api+"/orders/1").Send(t).WantRefusal(t, 403, "insufficient_scope")
	buyer.Get(api+"/admin").Send(t).WantRefusal(t, 403, "no_matching_rule")
	buyer.Post(api+"/orders", strings.Replace(widgetOrder, "29.99", "30", 1)).Send(t).WantRefusal(t, 403, "insufficient_authorization_details", "body.total")
	buyer.Post(api+"/orders", orderWith(`"quantity":9`)).Send(t).WantRefusal(t, 403, "unapproved_field")
	d.api.WantNothing(t)
	buyer.Get(api + "/orders/1").Send(t).WantOK(t)
	buyer.Post(api+"/orders", widgetOrder).Send(t).WantOK(t)
	wantSpent(t, buyer.Post(api+"/orders", widgetOrder).Send(t))
}

func TestADraftThatAsksRunsAsItIs(t *testing.T) {
	t.Parallel()
	site, api := harness.NewOrigin(t), harness.NewUpstream(t)
	d := deploy(t, draftRules(t, nil, shopOpenAPI, "--ask", "--issuer", site, "--from", site, "--to", api.Address, "--skip-path", "/health", "-"))
	runPact(t, d, password+"\n", "users", "add", "alice")

	alice := harness.NewVisitor(t)
	token := signInByOAuth2(t, site, "http://localhost:3142/back", func(link string) url.Values { return allowAsAlice(t, alice, link).Query() },
		oauth2.SetAuthURLParam("resource", site))
	send := func(r harness.Request) harness.Response { return r.With("Authorization", "Bearer "+token).Send(t) }

	order := harness.PostJSON(site+"/v1/orders", widgetOrder)
	send(harness.Get(site+"/v1/health")).WantRefusal(t, 403, "no_matching_rule")
	link := pendingLink(t, send(order))
	api.WantNothing(t)
	alice.Open(t, link).Approve(t)
	send(order).WantOK(t)
	send(harness.Get(site + "/v1/orders/1")).WantOK(t)
}

const realAPISite = `{$SITE} {
	pact_gate {
		issuer {$ISSUER} {
			introspect ` + standin.IntrospectionID + ` {env.INTROSPECTION_SECRET}
		}
		audience shop
		encoded_slashes
		allow GET /projects/:id {
			claim org.roles in dev ops
			require path.id prefix {pact.username}/
		}
		deny GET /projects/alice%2Fkeys
		allow POST /pay/* {
			detail pay {
				path.* eq account
				body.total max amount.value minor_units 0 optional
				"IDR" eq amount.currency
				"a.test" eq shop
				body.note eq note optional
			}
		}
	}
	reverse_proxy {$API} {
		header_up X-Adult {http.pact.claim.adult}
		header_up X-Roles {http.pact.claim.org.roles}{http.pact.claim.none}
	}
}`

func TestRulesForRealAPIs(t *testing.T) {
	t.Parallel()
	d := deploy(t, realAPISite, harness.Env{"INTROSPECTION_SECRET": standin.IntrospectionSecret})
	site, key := d.env["SITE"], standin.NewKey()
	alice := harness.Agent{Key: key, Token: d.issuer.OpaqueToken(key, standin.Claims{"username": "alice", "adult": true, "org": jsontext.Value(`{"roles":["ops"]}`)})}
	alice.Get(site+"/projects/bob%2Fapp").Send(t).WantRefusal(t, 403, "constraint_violated", "path.id")
	alice.Get(site+"/projects/alice%2Fkeys").Send(t).WantRefusal(t, 403, "no_matching_rule")
	alice.Get(site+"/projects/alice%2F..%2Fadmin").Send(t).WantRefusal(t, 400, "invalid_request", "dot segment")
	d.api.WantNothing(t)
	alice.Get(site + "/projects/alice%2Fapp").Send(t).WantOK(t)
	got := d.api.TakeOne(t)
	if got.URI != "/projects/alice%2Fapp" || got.Header.Get("X-Adult") != "true" || got.Header.Get("X-Roles") != `["ops"]` {
		t.Errorf("the API got %+v", got)
	}

	payer := harness.NewAgent(d.issuer, standin.Claims{"adult": false, "authorization_details": jsontext.Value(
		`[{"type":"pay","account":"a/b","shop":"a.test","amount":{"value":"5","currency":"idr"}}]`)})
	payer.Post(site+"/pay/a/b", `{"total":6}`).Send(t).WantRefusal(t, 403, "insufficient_authorization_details", "is over")
	payer.Post(site+"/pay/a/b", `{"total":5,"note":"x"}`).Send(t).WantRefusal(t, 403, "insufficient_authorization_details", "lacks note")
	payer.Post(site+"/pay/a/b", `{"total":5,"note":null}`).Send(t).WantOK(t)
	wantHeader(t, d.api.TakeOne(t).Header, "X-Adult", "false")

	for claims, want := range map[string]int{`{"username":"alice","org":{"roles":["dev"]}}`: 0, `{"username":"alice","org":{"roles":[]}}`: 2} {
		out, status := runExplain(d.Caddy, claims, "--config", "Caddyfile", "--fill", "--claims", "-", site+"/projects/alice%2Fapp")
		if status != want || !strings.Contains(out, `ok    require path.id prefix "{pact.username}/"`) || !strings.Contains(out, `claim org.roles in "dev" "ops"`) {
			t.Errorf("explain exits with %d:\n%s", status, out)
		}
	}
}

// pagedTools lists one tool on each page.
func pagedTools() *mcp.Server {
	type order struct {
		Item  string  `json:"item"`
		Total float64 `json:"total"`
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "shop"}, &mcp.ServerOptions{PageSize: 1})
	for _, tool := range []*mcp.Tool{{Name: "buy"}, {Name: "quote", Annotations: &mcp.ToolAnnotations{ReadOnlyHint: true}}} {
		mcp.AddTool(server, tool, func(context.Context, *mcp.CallToolRequest, order) (*mcp.CallToolResult, any, error) {
			panic("drafting called a tool")
		})
	}
	return server
}

// The test binary is the stdio server too.
func init() {
	if os.Getenv("SERVE_PAGED_TOOLS") != "" {
		_ = pagedTools().Run(context.Background(), new(mcp.StdioTransport)) // ends when the client leaves
		os.Exit(0)
	}
}

func TestRulesAsksAnMCPServer(t *testing.T) {
	t.Parallel()
	address, server := harness.NewAddress(t), pagedTools()
	tools := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil)
	harness.Serve(t, address, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Key") != "k" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		tools.ServeHTTP(w, r)
	}))
	url := "http://" + address + "/shop/mcp"
	overHTTP := draftRules(t, nil, "", "--mcp", url, "-H", "X-Key: k")
	wantText(t, overHTTP, "mcp /shop/mcp {", "tool buy {", "args.total max amount.value", "tool quote {\n\t\t\t\tscope tools:read\n\t\t\t}")
	self, err := os.Executable()
	harness.Check(t, err)
	if overStdio := draftRules(t, harness.Env{"SERVE_PAGED_TOOLS": "1"}, "", "--base-path", "/shop/mcp", "--", self); overStdio != overHTTP {
		t.Errorf("over stdio the draft is:\n%s", overStdio)
	}
	for want, args := range map[string][]string{"Unauthorized": {"--mcp", url}, "nothing is fetched": {url}, "expected one of": {}} {
		if output, err := harness.NewCaddy(t, nil).Run(append([]string{"pact", "rules"}, args...)...); err == nil || !strings.Contains(output, want) {
			t.Errorf("%q: got %v: %s", args, err, output)
		}
	}
}
