package integration

import (
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"regexp"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// usingTools reads and writes with two tools of server-everything.
func usingTools(call func(tool, arguments string) string) stockSession {
	return stockSession{
		read:  func() string { return call("get-sum", `{"a":2,"b":3}`) },
		write: func(words string) string { return call("echo", fmt.Sprintf(`{"message":%q}`, words)) },
	}
}

// nodeClient is one of peers/stock.js: a major version of the TypeScript SDK, or else mcp-remote.
type nodeClient struct {
	Major    int    `json:"major"`
	Elicits  bool   `json:"elicits"`
	URL      string `json:"url"`
	Callback string `json:"callback"`
	Home     string `json:"home"`
}

func (c nodeClient) connect(t *testing.T, s *stockSite) stockSession {
	c.URL, c.Callback, c.Home = s.env["SITE"]+"/mcp", harness.NewOrigin(t)+"/callback", t.TempDir()
	t.Cleanup(func() { s.node.Call(t, "close", nil, nil) })
	var link string
	s.node.Call(t, "start", c, &link)
	s.allow(t, link)
	s.node.Call(t, "connected", nil, nil)
	return usingTools(func(tool, arguments string) (text string) {
		s.node.Call(t, "callTool", struct {
			Name      string         `json:"name"`
			Arguments jsontext.Value `json:"arguments"`
		}{tool, jsontext.Value(arguments)}, &text)
		return text
	})
}

func connectGoSDK(t *testing.T, s *stockSite) stockSession {
	address, answers := harness.NewAddress(t), make(chan url.Values, 1)
	callback := http.NewServeMux()
	callback.HandleFunc("/callback", func(_ http.ResponseWriter, r *http.Request) { answers <- r.URL.Query() })
	harness.Serve(t, address, callback)
	oauth := signInByGoSDK(t, "http://"+address+"/callback", func(link string) url.Values {
		s.allow(t, link)
		harness.Eventually(t, "the browser to come back", func() bool { return len(answers) > 0 })
		return <-answers
	})
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, nil).
		Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: s.env["SITE"] + "/mcp", OAuthHandler: oauth}, nil)
	harness.Check(t, err)
	t.Cleanup(func() { session.Close() })
	return usingTools(func(tool, arguments string) string {
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: jsontext.Value(arguments)})
		harness.Check(t, err)
		text := result.Content[0].(*mcp.TextContent).Text
		if result.IsError {
			return "isError " + text
		}
		return text
	})
}

// staffToken gets a person's token for an audience from oidc-provider.
func staffToken(t *testing.T, provider, secret, audience string) string {
	script := oauth2.Config{
		ClientID: "script", ClientSecret: secret, RedirectURL: "http://127.0.0.1/callback", Scopes: []string{"api"},
		Endpoint: oauth2.Endpoint{AuthURL: provider + "/auth", TokenURL: provider + "/token"},
	}
	verifier, resource := oauth2.GenerateVerifier(), oauth2.SetAuthURLParam("resource", "urn:api:"+audience)
	back, err := url.Parse(harness.NewVisitor(t).Open(t, script.AuthCodeURL("", resource, oauth2.S256ChallengeOption(verifier))).Header.Get("Location"))
	harness.Check(t, err)
	token, err := script.Exchange(t.Context(), back.Query().Get("code"), resource, oauth2.VerifierOption(verifier))
	harness.Check(t, err)
	return token.AccessToken
}

// curlAsStaff returns a function that runs curl with such a token, and returns the answer with its headers.
func curlAsStaff(t *testing.T, s *stockSite, path string) func(args ...string) string {
	token := staffToken(t, s.env["PROVIDER"], s.env["SECRET"], "files")
	home := t.TempDir()
	return func(args ...string) string {
		cmd := exec.CommandContext(t.Context(), "curl", append(args, "-sSi", "--max-time", "120", "--oauth2-bearer", token, s.env["SITE"]+path)...)
		cmd.Env = []string{"HOME=" + home}
		output, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("curl: %v: %s", err, output)
		}
		return string(output)
	}
}

func connectCurl(t *testing.T, s *stockSite) stockSession {
	curl := curlAsStaff(t, s, "/notes")
	return stockSession{
		read:  func() string { return curl() },
		write: func(words string) string { return curl("-d", "text="+words) },
	}
}

var sessionHeader = regexp.MustCompile(`(?i)Mcp-Session-Id: \S+`)

func connectCurlToMCP(t *testing.T, s *stockSite) stockSession {
	curl := curlAsStaff(t, s, "/mcp")
	post := func(message string, args ...string) string {
		return curl(append(args, "-H", "Content-Type: application/json", "-H", "Accept: application/json, text/event-stream", "-d", message)...)
	}
	greeting := post(`{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"curl","version":"1"}}}`)
	session := sessionHeader.FindString(greeting)
	if session == "" {
		t.Fatalf("initialize gave %s", greeting)
	}
	post(`{"jsonrpc":"2.0","method":"notifications/initialized"}`, "-H", session)
	return usingTools(func(tool, arguments string) string { return post(toolCall(tool, arguments), "-H", session) })
}
