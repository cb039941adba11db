package integration

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

var (
	clientURL      = regexp.MustCompile(`Give your client this URL: (\S+)\n`)
	invitationLink = regexp.MustCompile(`http\S+/invitation\?\S+`)
	connectLink    = regexp.MustCompile(`connects their own account at (\S+)`)
)

// protected is caddy pact protect, known only by what it prints, and its owner's browser.
type protected struct {
	*process
	caddy     *harness.Caddy
	from, url string
	owner     *harness.Visitor
}

func newProtected(t *testing.T, env harness.Env) *protected {
	t.Helper()
	from := onLocalhost(harness.NewOrigin(t))
	return &protected{caddy: harness.NewCaddy(t, env), from: from, owner: harness.NewVisitor(t)}
}

// start ends any earlier run.
func (p *protected) start(t *testing.T, args ...string) *protected {
	t.Helper()
	p.stop(t)
	run := startProcess(t, p.caddy.Command(append([]string{"pact", "protect", "--from", p.from}, args...)...))
	t.Cleanup(func() {
		if strings.Contains(run.output(), "DATA RACE") {
			t.Error("Caddy reported a race")
		}
	})
	// Hundreds of operations under the race detector may outlast the usual patience.
	for deadline := time.Now().Add(5 * harness.Patience); !clientURL.MatchString(run.output()) && time.Now().Before(deadline); {
		select {
		case <-run.exited:
			t.Fatal("it ended while starting")
		case <-time.After(50 * time.Millisecond):
		}
	}
	p.process, p.url = run, run.await(clientURL)[1]
	return p
}

func (p *protected) stop(t *testing.T) {
	t.Helper()
	if p.process != nil {
		harness.Check(t, p.cmd.Process.Signal(os.Interrupt))
		p.wantExit(0)
		p.process = nil
	}
}

func (p *protected) acceptInvitation(t *testing.T) {
	t.Helper()
	p.owner.Open(t, p.await(invitationLink)[0]).Submit(t, `name="without"`, "without", "passkey").WantStatus(t, http.StatusOK)
}

// signIn is the official SDK's sign-in, which the owner allows.
func (p *protected) signIn(t *testing.T) *auth.AuthorizationCodeHandler {
	t.Helper()
	return signInByGoSDK(t, "http://127.0.0.1:3142/callback", func(link string) url.Values {
		back, err := url.Parse(p.owner.Open(t, link).Submit(t, `name="request_uri"`, "decision", "approve").Header.Get("Location"))
		harness.Check(t, err)
		return back.Query()
	})
}

// toolCaller returns the text of a call's result, and the link to an approval that it waits for.
type toolCaller func(name, arguments string) (text, approval string)

func (p *protected) connect(t *testing.T) toolCaller {
	t.Helper()
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, nil).
		Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: p.url, OAuthHandler: p.signIn(t), DisableStandaloneSSE: true}, nil)
	harness.Check(t, err)
	t.Cleanup(func() { session.Close() })
	return func(name, arguments string) (string, string) {
		t.Helper()
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: name, Arguments: jsontext.Value(arguments)})
		harness.Check(t, err)
		refusal, err := json.Marshal(result.Meta["pact/refusal"])
		harness.Check(t, err)
		text, approval := result.Content[0].(*mcp.TextContent).Text, jsonMember(t, string(refusal), "approval_url")
		if result.IsError && approval == "" {
			t.Fatalf("%s failed: %s", name, text)
		}
		return text, approval
	}
}

func (p *protected) approve(t *testing.T, link, saying string) {
	t.Helper()
	if link == "" {
		t.Fatalf("nobody was asked about %q", saying)
	}
	page := p.owner.Open(t, link)
	if !strings.Contains(page.Body, saying) {
		t.Errorf("the page does not say %q:\n%s", saying, page.Body)
	}
	page.Approve(t).WantStatus(t, http.StatusOK)
}

func TestProtectLetsSafeMethodsPassAndKeepsItsState(t *testing.T) {
	t.Parallel()
	api, p := harness.NewUpstream(t), newProtected(t, nil)
	flags := []string{"--to", api.Address, "--api-key", "--key-header", `X-Api-Key: key="%s" #1`}
	unused := p.start(t, flags...).await(invitationLink)[0]
	p.start(t, flags...).acceptInvitation(t)
	p.owner.Open(t, unused).WantStatus(t, http.StatusNotFound)
	p.owner.Open(t, p.await(connectLink)[1]).Submit(t, `name="key"`, "key", pastedKey).WantStatus(t, http.StatusOK)

	oauth, first := p.signIn(t), harness.Get(p.url+"/notes").Build(t)
	challenge, err := harness.Client.Do(first)
	harness.Check(t, err)
	defer challenge.Body.Close()
	harness.Check(t, oauth.Authorize(t.Context(), first, challenge))
	source, err := oauth.TokenSource(t.Context())
	harness.Check(t, err)
	token, err := source.Token()
	harness.Check(t, err)
	send := func(method, path string) harness.Response {
		return harness.Request{Method: method, URL: p.url + path}.With("Authorization", "Bearer "+token.AccessToken).Send(t)
	}
	for _, path := range []string{"/", "/token"} {
		send(http.MethodGet, path).WantOK(t)
		wantHeader(t, api.TakeOne(t).Header, "X-Api-Key", `key="`+pastedKey+`" #1`)
	}
	link := pendingLink(t, send(http.MethodDelete, "/notes/1"))
	api.WantNothing(t)

	harness.Get(strings.Replace(p.url, "localhost", "127.0.0.1", 1)).Send(t).WantStatus(t, http.StatusMisdirectedRequest)
	if output, err := p.caddy.Run("pact", "users", "list"); err == nil {
		t.Errorf("the admin API answers: %s", output)
	}
	if output, err := p.caddy.Run(append([]string{"pact", "protect", "--from", p.from}, flags...)...); err == nil || !strings.Contains(output, "another port") {
		t.Errorf("a second start on the port: %v: %s", err, output)
	}
	// Only a server that listens on every address keeps this one from being taken.
	if other, err := net.Listen("tcp", strings.Replace(p.from, "http://localhost", "127.0.0.2", 1)); err == nil {
		other.Close()
	} else if strings.Contains(err.Error(), "in use") {
		t.Errorf("it listens beyond localhost: %v", err)
	}
	for _, others := range []string{"config/caddy/autosave.json", "data/caddy/pact"} {
		if _, err := os.Stat(filepath.Join(p.caddy.DataDir(), others)); err == nil {
			t.Errorf("it wrote %s, which is another Caddy's", others)
		}
	}

	// The printed Caddyfile is the same server, with the same sign-ins, keys and approvals.
	p.stop(t)
	printed, err := p.caddy.Command(append([]string{"pact", "protect", "--print", "--from", p.from}, flags...)...).Output()
	harness.Check(t, err)
	editable := strings.Replace(string(printed), "\tadmin off\n", "", 1)
	p.caddy.Serve(p.caddy.WriteFile("Caddyfile", editable))
	p.approve(t, link, "/notes/1")
	send(http.MethodDelete, "/notes/1").WantOK(t)
	moved := p.caddy.WriteFile("Caddyfile.moved", strings.Replace(editable, "data_dir ", "data_dir "+t.TempDir()+" # ", 1))
	if output, err := p.caddy.Run("reload", "--config", moved); err == nil || !strings.Contains(output, "data_dir cannot be changed") {
		t.Errorf("a reload onto other data: %v: %s", err, output)
	}
	setPassword := p.caddy.Command("pact", "users", "password", "owner")
	setPassword.Stdin = strings.NewReader(password + "\n")
	harness.Check(t, setPassword.Run())
	harness.Check(t, p.caddy.Stop())

	// An owner who can sign in is not invited again, and their key is not sent to another API.
	p.start(t, "--to", harness.NewAddress(t), "--api-key", "--invite", "bob")
	if output := p.output(); len(invitationLink.FindAllString(output, -1)) != 1 || !strings.Contains(output, "link to bob alone") {
		t.Errorf("want an invitation for bob only:\n%s", output)
	}
	page := p.owner.Open(t, p.await(connectLink)[1])
	if !strings.Contains(page.Body, `name="key"`) || strings.Contains(page.Body, "Connected since") {
		t.Errorf("want a page that asks for a first key:\n%s", page.Body)
	}
}

func TestProtectInvitesItsOwnerUntilTheyHaveAPasskey(t *testing.T) {
	t.Parallel()
	p, to := newProtected(t, nil), harness.NewAddress(t)
	p.start(t, "--to", to).acceptInvitation(t)
	link := p.start(t, "--to", to).await(invitationLink)[0]
	browser := harness.StartChromium(t).Open(link).Press("Create a passkey").Await("Your passkey is ready")
	neighbour := harness.NewUpstream(t)
	browser.Open("http://" + onLocalhost(neighbour.Address) + "/callback").Await(harness.UpstreamAnswer)
	wantHeader(t, neighbour.Take()[0].Header, "Cookie", "")
	if output := p.start(t, "--to", to).output(); invitationLink.MatchString(output) {
		t.Errorf("it still prints a way in:\n%s", output)
	}
}

func TestProtectTakesAnMCPServersWordForItsReads(t *testing.T) {
	t.Parallel()
	server, address := mcp.NewServer(&mcp.Implementation{Name: "notes", Version: "1"}, nil), harness.NewAddress(t)
	add := func(name string, reads bool) {
		mcp.AddTool(server, &mcp.Tool{Name: name, Annotations: &mcp.ToolAnnotations{ReadOnlyHint: reads}},
			func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
				return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "ran " + name}}}, nil, nil
			})
	}
	add("search", true)
	add("wipe", false)
	p := newProtected(t, nil).start(t, "--to", address, "--mcp", "/v1/mcp")
	p.await(regexp.MustCompile("Every tool asks"))
	p.acceptInvitation(t)
	harness.Serve(t, address, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil))
	if text, approval := p.connect(t)("search", "{}"); approval == "" {
		t.Errorf("a tool of a server that was down did not ask: %s", text)
	}

	p.start(t, "--to", address, "--mcp", "/v1/mcp").await(regexp.MustCompile("only the server's word"))
	add("later", true)
	call := p.connect(t)
	for name, asks := range map[string]bool{"search": false, "wipe": true, "later": true} {
		text, approval := call(name, "{}")
		if asks {
			p.approve(t, approval, name)
			text, _ = call(name, "{}")
		}
		if text != "ran "+name {
			t.Errorf("%s: %s", name, text)
		}
	}
}
