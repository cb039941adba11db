package integration

import (
	"net/http/httputil"
	"net/url"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// stockSite is the Caddyfile of the guide to MCP servers in front of server-everything, with
// oidc-provider as its upstream, and with two plain routes beside the MCP server.
type stockSite struct {
	*deployment
	browser *harness.Chromium
	node    *harness.Peer
}

func deployStock(t *testing.T) *stockSite {
	t.Helper()
	everything, provider := harness.StartPeer(t, "everything.js"), harness.StartPeer(t, "upstream.js")
	s := &stockSite{node: harness.StartPeer(t, "stock.js"), browser: harness.StartChromium(t)}
	s.deployment = deploy(t, strings.NewReplacer(
		"read_* list_*", "get-*",
		"standard_clients", "standard_clients\nupstream {$PROVIDER} {\nclient pact {env.SECRET}\nname Staff\n}",
		"audience files", "audience files\nissuer {$PROVIDER}\nallow GET /notes\nallow POST /notes {\nask\n}",
	).Replace(caddyfileOfGuide(t, "mcp-server")), harness.Env{"AUTH": onLocalhost(harness.NewOrigin(t))})
	runPact(t, s.deployment, password+"\n", "users", "add", "alice")

	address := harness.NewAddress(t)
	everything.Call(t, "start", address, nil)
	s.api.Mux.Handle("/mcp", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address}))
	provider.Call(t, "start", map[string]string{"issuer": s.env["PROVIDER"], "secret": s.env["SECRET"], "redirectURI": s.env["AUTH"] + "/signin/callback"}, nil)
	return s
}

// allow has Alice sign in at a client's link and allow it.
func (s *stockSite) allow(t *testing.T, link string) {
	t.Helper()
	s.browser.For(t).Open(link).Type("username", "alice").Type("password", password).Press("Sign in").
		Await("This app registered itself").Press("Approve")
}

// arrivals returns the approval of each request with these words that has reached the server since the last call.
func (s *stockSite) arrivals(words string) (approvals []string) {
	for _, got := range s.api.Take() {
		if strings.Contains(got.Body, words) {
			approvals = append(approvals, got.Header.Get("Pact-Approval"))
		}
	}
	return approvals
}

// stockSession is a signed-in client. Both calls return what its user would read.
type stockSession struct {
	read  func() string
	write func(words string) string
}

// linkAsClicked takes in any mark that follows the link, as many terminals do.
var linkAsClicked = regexp.MustCompile(`http://[^\s"]+/approve/[^\s"\\]+`)

func TestStockClientsSignInAndAreAskedAbout(t *testing.T) {
	t.Parallel()
	s := deployStock(t)
	const sum, echo, toolError, offersLink = "The sum of 2 and 3 is 5.", "Echo: ", "isError This call was not carried out (approval_pending)", "-32042 http"
	for _, c := range []struct {
		name                  string
		connect               func(*testing.T, *stockSite) stockSession
		read, refused, passed string
		// upstream means that the person has so far signed in only at the provider.
		upstream bool
	}{
		{"TypeScript SDK 1", nodeClient{Major: 1}.connect, sum, toolError, echo, false},
		{"TypeScript SDK 1 that opens links", nodeClient{Major: 1, Elicits: true}.connect, sum, offersLink, echo, false},
		{"TypeScript SDK 2", nodeClient{Major: 2}.connect, sum, toolError, echo, false},
		{"TypeScript SDK 2 that opens links", nodeClient{Major: 2, Elicits: true}.connect, sum, offersLink, echo, false},
		{"mcp-remote", nodeClient{}.connect, sum, toolError, echo, false},
		{"Go SDK", connectGoSDK, sum, toolError, echo, false},
		{"curl at the MCP server", connectCurlToMCP, sum, `"isError":true`, echo, true},
		{"curl at a plain route", connectCurl, harness.UpstreamAnswer, "403 Forbidden", harness.UpstreamAnswer, true},
	} {
		s.run(t, c.name, func(t *testing.T) {
			browser, words := s.browser.For(t), "note-from-"+strings.ReplaceAll(c.name, " ", "-")
			browser.ClearCookies()
			session := c.connect(t, s)
			read := func() {
				t.Helper()
				if got := session.read(); !strings.Contains(got, c.read) {
					t.Fatalf("a read gave %q", got)
				}
			}
			refused := func() (link string) {
				t.Helper()
				got := session.write(words)
				if link = linkAsClicked.FindString(got); link == "" || !strings.Contains(got, c.refused) || s.arrivals(words) != nil {
					t.Fatalf("a write without an approval reached the server, or gave %q", got)
				}
				return link
			}

			read()
			link := refused()
			read() // the refusal has not ended the session
			if browser.Open(link); c.upstream {
				browser.Press("Continue with Staff")
			}
			browser.Await(words).Press("Approve").Await("can go ahead")
			if got := session.write(words); !strings.Contains(got, c.passed) {
				t.Fatalf("the approved write gave %q", got)
			}
			if got := s.arrivals(words); len(got) != 1 || got[0] != path.Base(link) {
				t.Fatalf("the server got writes with the approvals %q, want one for %s", got, link)
			}
			if refused() == link {
				t.Error("a further write was sent to the used approval")
			}
		})
	}
}
