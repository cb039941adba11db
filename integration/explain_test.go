package integration

import (
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
	"github.com/caddy-pact/caddy-pact/internal/testkit/saved"
)

const explainedSite = `
{$SITE} {
	handle_path /shop/* {
		rewrite /buy /orders
		pact_gate {` + trustIssuer + purchaseRule + `
			public GET /health
			allow GET /orders/:id {
				scope read
				agent required
			}
			allow DELETE /orders/:id {
				acr gold
			}
			mcp /mcp {
				tool buy` + argumentsOfPurchase + `
			}
		}
		reverse_proxy {$API}
	}
	handle /other/* {
		pact_gate {
			issuer {$ISSUER}
			audience other
		}
		reverse_proxy {$API}
	}
	handle {
		reverse_proxy {$API}
	}
}`

type explained struct {
	Outcome string `json:"outcome"`
	Checks  []struct {
		Passed bool   `json:"passed"`
		Reason string `json:"reason"`
	} `json:"checks"`
	Upstream http.Header `json:"upstream_headers"`
	Answer   struct {
		Status int            `json:"status"`
		Header http.Header    `json:"headers"`
		Body   jsontext.Value `json:"body"`
	} `json:"answer"`
}

// runExplain returns all that the command printed, and its exit status.
func runExplain(c *harness.Caddy, stdin string, args ...string) (string, int) {
	cmd := c.Command(append([]string{"pact", "explain"}, args...)...)
	cmd.Stdin = strings.NewReader(stdin)
	output, _ := cmd.CombinedOutput() // the status tells
	return string(output), cmd.ProcessState.ExitCode()
}

func asFlags(r harness.Request) []string {
	flags := []string{"--json", "-X", r.Method, r.URL}
	for name, value := range r.Header {
		flags = append(flags, "-H", name+": "+value)
	}
	if r.Body != "" {
		flags = append(flags, "-d", r.Body)
	}
	return flags
}

// Each request is explained first and sent afterwards, so a purchase passes only
// if explaining it used up neither its proof nor its approval.
func TestExplainAgreesWithTheServingGate(t *testing.T) {
	t.Parallel()
	d := deploy(t, explainedSite)
	request := func(method, path, body string) harness.Request {
		return harness.Request{Method: method, URL: d.env["SITE"] + path, Body: body}.With("Content-Type", "application/json")
	}
	call := func(tool, arguments string) harness.Request {
		return request("POST", "/shop/mcp", toolCall(tool, arguments))
	}
	d.api.Mux.HandleFunc("/mcp", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusAccepted) })
	dearer := strings.Replace(widgetOrder, "29.99", "30", 1)
	requests := []harness.Request{
		request("GET", "/shop/health", ""), request("GET", "/shop/orders/1", ""), request("DELETE", "/shop/orders/1", ""),
		request("GET", "/shop/admin", ""), request("GET", "/shop/orders/a;b", ""), request("GET", "/other/a", ""), request("GET", "/open", ""),
		request("GET", "/shop/a?oauth-protected-resource", ""), request("POST", "/shop/buy", widgetOrder), request("POST", "/shop/orders", dearer),
		request("POST", "/shop/orders", orderWith(`"quantity":9`)), request("POST", "/shop/orders?total=1", widgetOrder),
		request("POST", "/shop/orders", widgetOrder).With("Content-Type", "text/plain"),
		request("POST", "/shop/orders", widgetOrder).With("X_HTTP_Method_Override", "GET"),
		call("buy", widgetOrder), call("buy", dearer), call("wipe", "{}"), request("POST", "/shop/mcp", "[]"),
	}
	tokens := []standin.Claims{
		nil, // no token at all
		{"scope": "read"},
		{"scope": "read", "acr": "gold", "act": standin.Claims{"sub": "a"}, "authorization_details": jsontext.Value(widgetPurchase)},
		{"aud": "other", "delegation": standin.Claims{"depth": 9}},
	}
	outcomes := map[string]bool{}
	for _, r := range requests {
		for _, claims := range tokens {
			sent := r
			if claims != nil {
				sent = harness.NewAgent(d.issuer, claims).Sign(r)
			}
			fetches := d.issuer.KeyFetches()
			output, status := runExplain(d.Caddy, "", asFlags(sent)...)
			var e explained
			if err := json.Unmarshal([]byte(output), &e); err != nil || d.issuer.KeyFetches() != fetches {
				t.Fatalf("%s %s: %v, or keys were fetched: %s", r.Method, r.URL, err, output)
			}
			d.api.WantNothing(t)
			if fault := disagreement(e, status, sent.Send(t), d.api.Take()); fault != "" {
				t.Errorf("%s %s %s with %v: %s\n%s", r.Method, r.URL, r.Body, claims, fault, output)
			}
			outcomes[fmt.Sprint(e.Outcome, e.Answer.Status)] = true
		}
	}
	for _, want := range []string{"passed0", "unguarded0", "answered200", "refused400", "refused401", "refused403", "refused415"} {
		if !outcomes[want] {
			t.Errorf("no request ended as %s", want)
		}
	}
}

func disagreement(e explained, status int, served harness.Response, delivered []harness.Delivery) string {
	var reasons []string
	for _, check := range e.Checks {
		if !check.Passed {
			reasons = append(reasons, check.Reason)
		}
	}
	if status != map[string]int{"refused": 2, "unguarded": 3}[e.Outcome] || (e.Outcome == "refused") != (reasons != nil) {
		return fmt.Sprintf("exit status %d and the failed checks do not fit the outcome", status)
	}
	if len(delivered) > 0 {
		if e.Answer.Status != 0 || e.Upstream.Get("Pact-Subject") != delivered[0].Header.Get("Pact-Subject") {
			return fmt.Sprintf("the upstream got %v", delivered)
		}
		return ""
	}
	body := jsontext.Value(served.Body)
	if body.Compact() != nil || e.Answer.Body.Compact() != nil || string(body) != string(e.Answer.Body) || served.Status != e.Answer.Status ||
		!slices.Equal(served.Header["Www-Authenticate"], e.Answer.Header["Www-Authenticate"]) {
		return fmt.Sprintf("the gate answered %v", served)
	}
	return ""
}

func TestExplainForAPerson(t *testing.T) {
	t.Parallel()
	api := harness.NewUpstream(t)
	c := harness.NewCaddy(t, harness.Env{"ISSUER": "http://" + api.Address, "API": api.Address})
	c.WriteFile("Caddyfile", `api.test {
	pact_gate {
		issuer {$ISSUER} {
			introspect gate {env.NEVER_SET}
		}
		audience shop`+purchaseRule+`
	}
	log {
		output file access.log
	}
	forward_auth {$API} {
		uri /check
	}
	reverse_proxy {$API}
}`)
	adapted, err := c.Command("adapt").Output()
	harness.Check(t, err)
	c.WriteFile("caddy.json", string(adapted))
	c.WriteFile("Caddyfile.twice", "api.test {"+plainGate+plainGate+"}")
	files := func() (names []string) {
		harness.Check(t, fs.WalkDir(os.DirFS(c.Command().Dir), ".", func(name string, _ fs.DirEntry, err error) error {
			names = append(names, name)
			return err
		}))
		return names
	}
	before := files()
	const url, buyer = "https://api.test/orders", `{"sub":"alice","authorization_details":` + widgetPurchase + `}`
	buy := func(flags ...string) []string { return append(flags, "--claims", "-", url, "-d", widgetOrder) }
	with := func(members string) string { return "{" + members + "," + buyer[1:] }
	for name, test := range map[string]struct {
		claims string
		args   []string
		status int
		want   []string
	}{
		"passes": {buyer, buy("--fill"), 0, []string{
			"Rule     Caddyfile:7", "ok        body.total max amount.value", "PASSED", "Pact-Subject: alice",
			"signature", "DPoP proof", "still live", "already spent", "forward_auth", "filled in: aud, exp, iss, cnf",
		}},
		"JSON config":          {buyer, buy("--fill", "--config", "caddy.json"), 0, []string{"Caddyfile:7"}},
		"message signature":    {with(`"cnf":{"jwk":{"kty":"OKP"}}`), buy("--fill"), 0, []string{"the message signature"}},
		"wrong scheme":         {buyer, buy("--fill", "-H", "Authorization: Bearer x"), 2, []string{"Bearer scheme is not accepted"}},
		"nothing is assumed":   {with(`"cnf":{"jkt":"k"}`), buy(), 2, []string{"FAIL  the token's issuer", "401"}},
		"expired":              {with(`"exp":1000`), buy("--fill"), 2, []string{"expired"}},
		"before it expired":    {with(`"exp":1000`), buy("--fill", "--at", "1970-01-01T00:10:00Z"), 0, []string{"PASSED"}},
		"another item":         {strings.Replace(buyer, "Widget", `\u001b[2J`, 1), buy("--fill"), 2, []string{"FAIL      body.item eq item", "403"}},
		"two gates":            {buyer, buy("--fill", "--config", "Caddyfile.twice"), 1, []string{"meets a second"}},
		"another host":         {"", []string{"https://other.test/"}, 3, []string{"UNGUARDED"}},
		"another port":         {"", []string{"https://api.test:8443/"}, 1, []string{"--port"}},
		"behind a balancer":    {"", []string{"--port", "443", "https://api.test:8443/"}, 2, []string{"401"}},
		"opaque token":         {"abcdef", buy(), 1, []string{"introspection answer"}},
		"inactive token":       {`{"active":false}`, buy("--fill"), 1, []string{"not active"}},
		"standard input twice": {"", buy("-d", "@-"), 1, []string{"only one"}},
		"no URL":               {"", []string{"/orders"}, 1, []string{"whole URL"}},
	} {
		output, status := runExplain(c, test.claims, test.args...)
		missing := slices.DeleteFunc(test.want, func(want string) bool { return strings.Contains(output, want) })
		if status != test.status || len(missing) > 0 || strings.Contains(output, "\x1b") {
			t.Errorf("%s: exit status %d, and %q missing from:\n%s", name, status, missing, output)
		}
	}
	api.WantNothing(t)
	if after := files(); !slices.Equal(before, after) {
		t.Errorf("the files were %q and are now %q", before, after)
	}
}

func TestExplainReadsItsFilesHoweverSaved(t *testing.T) {
	t.Parallel()
	c := harness.NewCaddy(t, nil)
	c.WriteFile("Caddyfile", `api.test {
	pact_gate {
		issuer https://auth.test
		audience shop
		allow POST /orders {
			require body.item eq Widget
			require header.X-Tenant eq acme
		}
	}
}`)
	for way := range saved.Ways("") {
		file := func(text string) string { return saved.File(t, saved.Ways(text)[way]) }
		for _, body := range []string{"item=Widget", `{"item": "Widget"}`} {
			output, status := runExplain(c, "", "--fill", "--claims", file(`{"sub": "alice"}`), "-H", "@"+file("X-Tenant: acme"), "-d", "@"+file(body), "https://api.test/orders")
			if status != 0 {
				t.Errorf("%s, %s: %s", way, body, output)
			}
		}
	}
	for form, want := range map[string]int{"item=Widget": 0, "item=Widget\n": 2} {
		output, status := runExplain(c, `{"sub": "alice"}`, "--fill", "--claims", "-", "-H", "X-Tenant: acme", "--data-binary", "@"+saved.File(t, form), "https://api.test/orders")
		if status != want {
			t.Errorf("%q byte for byte: %s", form, output)
		}
	}
}
