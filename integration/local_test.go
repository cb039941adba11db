package integration

import (
	"context"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
)

// desk is a person's machine, and a shop at which every purchase needs their approval.
type desk struct {
	*deployment
	t                   *testing.T
	program, home, site string
	alice               *scripted.Browser
}

var approvalLink = regexp.MustCompile(`http://\S+/approve/\S+`)

// newDesk guards {$API}, or the upstream that env names so.
func newDesk(t *testing.T, rules string, env harness.Env) *desk {
	d := deploy(t, `{
		pact {
			issuer {$AUTH} {
				user alice {
					password_hash `+passwordHash(t)+`
				}
				resource shop {
					uri {$SITE}
					scopes purchase
				}
				client pact-agent {
					agent
					redirect_uris http://127.0.0.1/callback
					grant_types authorization_code refresh_token ciba token_exchange
					scopes openid purchase
				}
				capability purchase {
					approval session
				}
			}
		}
	}
	{$AUTH} {
		pact_issuer
	}
	{$SITE} {
		pact_gate {
			issuer {$AUTH}
			audience shop
			`+rules+`
		}`+proxyToAPI+`
	}`, env)
	return &desk{d, t, harness.Build(t, "cmd/pact-agent"), t.TempDir(), d.env["SITE"], scripted.New("alice", password, nil)}
}

func (d *desk) start(env []string, args ...string) *process {
	cmd := exec.Command(d.program, args...)
	cmd.Env = append([]string{"PACT_AGENT_HOME=" + d.home}, env...)
	return startProcess(d.t, cmd)
}

func (d *desk) login(url string) {
	login := d.start(nil, "login", url)
	d.answer(d.alice.Approve, login.await(printedLink)[1])
	login.wantExit(0, "Logged in")
}

func (d *desk) answer(how func(context.Context, string) (string, error), link string) string {
	d.t.Helper()
	page, err := how(d.t.Context(), link)
	harness.Check(d.t, err)
	return page
}

func TestTypeScriptClientThroughPactAgentMCP(t *testing.T) {
	t.Parallel()
	const approved, dearer = widgetOrder, `{"item":"Widget","total":"299.90","currency":"USD"}`
	for name, c := range map[string]struct{ elicits, stateless bool }{
		"elicitation, and a server of 2025-11-25":    {elicits: true},
		"no elicitation, and a server of 2026-07-28": {stateless: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			peer := harness.StartPeer(t, "mcp-stdio.js")
			shop := harness.NewMCPShop(t, mcp.StreamableHTTPOptions{Stateless: c.stateless})
			d := newDesk(t, "mcp /mcp {\ntool search\ntool refund\ntool buy"+argumentsOfPurchase+"\n}", harness.Env{"API": shop.Address})
			url := d.site + "/mcp"
			text := func(function string, argument any) (result string) {
				peer.Call(t, function, argument, &result)
				return result
			}
			call := func(name, arguments string) string {
				return text("start", jsontext.Value(`{"name":"`+name+`","arguments":`+arguments+`}`))
			}
			buy := func(order string, how func(context.Context, string) (string, error)) (page, result string) {
				page = d.answer(how, approvalLink.FindString(call("buy", order)))
				if c.elicits {
					return page, text("finish", nil)
				}
				return page, call("buy", order)
			}
			wantTools := func(want ...string) {
				var got []string
				if peer.Call(t, "listTools", nil, &got); !slices.Equal(got, want) {
					t.Fatalf("listed %q, want %q", got, want)
				}
			}

			text("connect", struct {
				Command string            `json:"command"`
				Args    []string          `json:"args"`
				Env     map[string]string `json:"env"`
				Elicits bool              `json:"elicits"`
			}{d.program, []string{"mcp", url}, map[string]string{"PACT_AGENT_HOME": d.home}, c.elicits})
			wantTools("pact_agent_status")
			wantText(t, call("pact_agent_status", `{}`), "error: ", "pact-agent login "+url)
			d.login(url)
			wantText(t, call("pact_agent_status", `{}`), "Connected")
			peer.Call(t, "awaitToolsChanged", nil, nil)
			wantTools("buy", "refund", "search")

			page, result := buy(approved, d.alice.Approve)
			wantText(t, page, "29.99", "Widget")
			wantText(t, result, "bought Widget")
			page, result = buy(dearer, d.alice.Deny)
			wantText(t, page, "299.9")
			wantText(t, result, "error: The user denied")
			wantText(t, call("buy", `{"quantity":9,`+approved[1:]), "error: ", "unapproved_field")
			wantText(t, call("wipe", `{}`), "error: ", "no_matching_rule")
			d.CrashAndRestart()
			harness.Eventually(t, "the relay to recover", func() bool { return call("search", `{}`) == "ran search" })

			var problems []string
			if peer.Call(t, "close", nil, &problems); len(problems) > 0 || shop.Purchases.Load() != 1 {
				t.Errorf("%d purchases; the client saw %q", shop.Purchases.Load(), problems)
			}
		})
	}
}

func TestPactAgentMCPEndsWithItsInput(t *testing.T) {
	t.Parallel()
	d := &desk{t: t, program: harness.Build(t, "cmd/pact-agent"), home: t.TempDir()}
	d.start(nil, "mcp", harness.NewOrigin(t)).wantExit(0)
	d.start(nil, "mcp", "shop").wantExit(2, "not an absolute https URL")
	d.start(nil, "mcp").wantExit(2, "takes one URL")
}

func TestPactAgentProxy(t *testing.T) {
	t.Parallel()
	d := newDesk(t, purchaseRule+"allow GET /orders/:id", nil)
	proxy := d.start(nil, "proxy", d.site)
	announced := proxy.await(regexp.MustCompile(`PACT_PROXY_SECRET=(\S+)\nPACT_PROXY_URL=(\S+)\n`))
	secret, local := announced[1], announced[2]
	get := harness.Get(local+"/orders/1").With("Authorization", "Bearer "+secret)
	get.Send(t).WantRefusal(t, http.StatusForbidden, "login_required", "pact-agent login "+d.site)
	d.login(d.site)
	harness.Get(local+"/orders/1").Send(t).WantRefusal(t, http.StatusUnauthorized, "invalid_proxy_secret")
	get.With("Origin", local).Send(t).WantRefusal(t, http.StatusForbidden, "browser_refused")
	d.api.WantNothing(t)
	get.Send(t).WantOK(t)
	wantHeader(t, d.api.TakeOne(t).Header, "Authorization", "")

	t.Run("curl buys", func(t *testing.T) {
		if _, err := exec.LookPath("curl"); err != nil {
			t.Skip("needs curl, which is not in PATH")
		}
		buy := func(message string, how func(context.Context, string) (string, error)) *process {
			curl := startProcess(t, exec.Command("curl", "-qsi", "--noproxy", "*", local+"/orders", "-d", widgetOrder,
				"-H", "Authorization: Bearer "+secret, "-H", "Content-Type: application/json", "-H", "Pact-Message: "+message))
			d.answer(how, proxy.await(regexp.MustCompile(message + `\. Answer at (\S+)\n`))[1])
			return curl
		}
		approved, denied := buy("A gift", d.alice.Approve), buy("Another", d.alice.Deny)
		approved.wantExit(0, "200 OK")
		denied.wantExit(0, "403 Forbidden", `"error":"access_denied"`)
		d.api.TakeOne(t)
	})
	harness.Check(t, proxy.cmd.Process.Signal(os.Interrupt))
	proxy.wantExit(0)

	socket, file := filepath.Join(t.TempDir(), "s"), filepath.Join(t.TempDir(), "secret")
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("unix", socket)
	}}}
	overSocket := func(secret string) harness.Response {
		return harness.Do(t, client, harness.Get("http://shop/orders/1").With("Authorization", "Bearer "+secret).Build(t))
	}
	env, ready := []string{"PACT_PROXY_SECRET=" + secret}, regexp.MustCompile(`^PACT_PROXY_SOCKET=`)
	proxy = d.start(env, "proxy", d.site, "--listen", "unix:"+socket)
	proxy.await(ready)
	overSocket(secret).WantOK(t)
	harness.Check(t, proxy.cmd.Process.Signal(os.Interrupt))
	proxy.wantExit(0)

	d.start(env, "proxy", d.site, "--listen", "unix:"+socket, "--secret-file", file).await(ready)
	made, err := os.ReadFile(file)
	harness.Check(t, err)
	overSocket(strings.TrimSpace(string(made))).WantOK(t)
	overSocket(secret).WantRefusal(t, http.StatusUnauthorized, "invalid_proxy_secret")
}
