package integration

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

const pastedKey = "k3y-0f-al1ce"

// connectedShop logs all that Caddy can.
func connectedShop(credential, global, routes string) string {
	return strings.NewReplacer(
		"\tpact {", "\tdebug\n"+global+"\npact {",
		"allow_private_fetch", "allow_private_fetch\nconnection notes {\napi_key\n}",
		embeddedGate, `
		log
		pact_gate {
			issuer {$AUTH}
			audience shop
			credential `+credential+`
		}
		`+routes+`
		handle /moved {
			rewrite * /rewritten
			reverse_proxy {$API}
		}
		`,
	).Replace(approvingShop)
}

func TestAPastedKeyReachesTheAPIAndNoLog(t *testing.T) {
	t.Parallel()
	a := newDelegate(t)
	agent, site := a.atTheSite(t, "openid"), a.env["SITE"]

	var checks atomic.Int32
	down, broken := harness.NewOrigin(t), harness.NewOrigin(t)
	harness.Serve(t, strings.TrimPrefix(broken, "http://"), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/cookie" {
			w.Header().Set("Set-Cookie", "session=1")
			w.Header().Set("X-Echo", r.Header.Get("Authorization")+r.Header.Get("X-Api-Key"))
			return
		}
		if r.URL.Path == "/check" {
			if strings.Contains(fmt.Sprint(r.Header), pastedKey) {
				t.Errorf("forward_auth got %v", r.Header)
			}
			checks.Add(1)
			return
		}
		w.Header().Set("Content-Length", "100")
		fmt.Fprint(w, "less")
	}))
	load := func(credential, global string) error {
		return a.Reload(connectedShop(credential, global, "reverse_proxy /down "+down+"\nreverse_proxy /broken "+broken+`
			reverse_proxy /cookie `+broken+` {
				health_uri /cookie
				health_interval 1s
				transport http {
					dial_timeout 20s
				}
			}
			handle /checked {
				forward_auth `+broken+` {
					uri /check
				}
				reverse_proxy {$API}
			}
			invoke /named api`) + "\n&(api) {\nreverse_proxy {$API}\n}\n")
	}
	harness.Check(t, load("notes", ""))
	var refused struct {
		URL string `json:"connect_url"`
	}
	agent.Get(site+"/notes").Send(t).WantRefusal(t, http.StatusForbidden, "connection_required").Decode(t, &refused)
	a.api.WantNothing(t)
	// A connection that the browser opened ahead of the reload still leads to the earlier config.
	harness.Eventually(t, "the page", func() bool {
		return strings.Contains(a.browser.Open(refused.URL).Evaluate("document.title"), "Connect notes")
	})
	a.browser.Type("key", " token "+pastedKey+" ").Press("Connect").Await("notes is connected")

	for i, c := range []struct{ credential, global, header, value string }{
		{"notes", "", "Authorization", "Bearer " + pastedKey},
		{`notes X-Api-Key "key=%s"`, "", "X-Api-Key", "key=" + pastedKey},
		{"notes", "servers {\nlog_credentials\n}", "Authorization", "Bearer " + pastedKey},
	} {
		harness.Check(t, load(c.credential, c.global))
		round := fmt.Sprint("?round=", i)
		for _, path := range []string{"/notes", "/moved", "/checked", "/named"} {
			agent.Get(site+path+round).With("X-Api-Key", "the agent's").Send(t).WantOK(t)
			wantHeader(t, a.api.TakeOne(t).Header, c.header, c.value)
		}
		told := agent.Get(site+"/cookie").Send(t).WantStatus(t, http.StatusOK).Header
		wantHeader(t, told, "Set-Cookie", "")
		wantHeader(t, told, "X-Echo", "")
		if checks.Swap(0) != 1 {
			t.Error("forward_auth was not asked once")
		}
		agent.Get(site+"/down"+round).Send(t).WantStatus(t, http.StatusBadGateway)
		if response, err := new(http.Client).Do(agent.Get(site + "/broken" + round).Build(t)); err == nil {
			response.Body.Close()
		}
		a.AwaitLog("upstream roundtrip", "/notes"+round)
		a.AwaitLog("upstream roundtrip", "/down"+round)
		a.AwaitLog("http.log.error", "/down"+round)
		a.AwaitLog("aborting with incomplete response", "/broken"+round)
	}
	if strings.Contains(a.Log(), pastedKey) {
		t.Errorf("this holds the key: %s", a.AwaitLog(pastedKey))
	}

	a.browser.Open(a.env["AUTH"] + "/dashboard").Press("Remove the connection to notes").Await("The connection is removed")
	agent.Get(site+"/notes").Send(t).WantRefusal(t, http.StatusForbidden, "connection_required")

	for want, caddyfile := range map[string]string{
		`expected "connection other"`:              connectedShop("other", "", ""),
		"would both send Authorization":            connectedShop("notes\nforward_credentials", "", ""),
		"added by the HTTP transport":              strings.ReplaceAll(connectedShop("notes X-Api-Key", "", ""), "reverse_proxy {$API}", "respond ok"),
		"credential needs an issuer in this Caddy": "{$SITE} {\npact_gate {" + trustIssuer + "credential notes\n}\n}",
	} {
		if err := a.Reload(caddyfile); err == nil || !strings.Contains(strings.ReplaceAll(err.Error(), `\"`, `"`), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestValidateFindsAHeaderThatNoProxyWouldSend(t *testing.T) {
	t.Parallel()
	const (
		gate  = "pact_gate {\nissuer https://auth.test\naudience shop\ncredential notes X-Api-Key\n}\n"
		proxy = "reverse_proxy localhost:1\n"
	)
	for sites, valid := range map[string]bool{
		"a.test {\n" + gate + proxy + "}":                                           true,
		"a.test {\nhandle /a {\n" + gate + "}\n" + proxy + "}":                      true,
		"&(all) {\nroute {\n" + gate + proxy + "}\n}\na.test {\ninvoke all\n}":      true,
		"&(gate) {\n" + gate + "}\na.test {\ninvoke gate\n" + proxy + "}":           false,
		"a.test {\n" + gate + "}\nb.test {\n" + proxy + "}":                         false,
		"a.test {\nroute {\n" + proxy + gate + "}\n}":                               false,
		"a.test {\n" + gate + "php_fastcgi localhost:1\n}":                          false,
		"a.test {\nroute {\n" + gate + "forward_auth localhost:1 {\nuri /\n}\n}\n}": false,
	} {
		dir := t.TempDir()
		validate := exec.Command(harness.Binary(t), "validate", "--adapter", "caddyfile", "--config", "-")
		validate.Env = []string{"HOME=" + dir}
		validate.Stdin = strings.NewReader("{\nauto_https off\npact {\nissuer https://auth.test {\nsecret " + strings.Repeat("s", 32) +
			"\nconnection notes {\napi_key\n}\n}\n}\n}\nauth.test {\npact_issuer\n}\n" + sites)
		out, err := validate.CombinedOutput()
		if valid != (err == nil) || !valid && !strings.Contains(string(out), "added by the HTTP transport") {
			t.Errorf("%s\ngot %v: %s", sites, err, out)
		}
	}
}
