package integration

import (
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

var logBlock = regexp.MustCompile(`(?ms)^\tlog \{$.*?^\t\}$`)

// deployPeople serves an issuer on localhost, under the log filter that the docs give.
func deployPeople(t *testing.T, options string) (d *deployment, site string) {
	site = onLocalhost(harness.NewOrigin(t))
	return deploy(t, `{
		pact {
			issuer {$SITE} {
				`+options+`
			}
		}
	}
	{$SITE} {
		`+logBlock.FindString(readFile(t, "docs/reference/monitoring.md"))+`
		pact_issuer
	}`, harness.Env{"SITE": site}), site
}

func TestPasskeysInChromium(t *testing.T) {
	t.Parallel()
	browser := harness.StartChromium(t)
	d, site := deployPeople(t, "")
	runPact(t, d, password+"\n", "users", "add", "alice")
	browser.Open(site+"/account").Type("username", "alice").Type("password", password).Press("Sign in").Await("You have none yet")

	link := runPact(t, d, "", "users", "invite", "alice")
	browser.Open(link).Type("label", "Phone").Press("Create a passkey").Await("Your passkey is ready")

	runPact(t, d, "another password\n", "users", "password", "alice") // which signs her out
	browser.Open(site + "/account").Press("Use a passkey").Await("Signed in as alice")

	browser.Press("Add a passkey").Await("Name this passkey")
	browser.Press("Create a passkey").Await("This device already has a passkey")
	browser.ReplaceAuthenticator()
	browser.Type("label", "Laptop").Press("Create a passkey").Await("Laptop")
	browser.Press("Remove Phone").Await("The passkey has been removed")

	browser.SetUserVerified(false)
	browser.Press("Remove your last passkey").Press("Remove Laptop").Await("The passkey was cancelled")
	if list := runPact(t, d, "", "users", "list", "--json"); !strings.Contains(list, `"passkeys": 1`) {
		t.Error(list)
	}

	d.AwaitLog("handled request", `"uri":"/invitation"`, `"method":"GET"`)
	_, token, _ := strings.Cut(link, "=")
	for line := range strings.Lines(d.Log()) {
		if strings.Contains(line, token) || strings.Contains(line, "Chrome") || strings.Contains(line, "handled request") && strings.Contains(line, "127.0.0.1") {
			t.Errorf("logged %s", line)
		}
	}
}

func TestOIDCProviderAsUpstream(t *testing.T) {
	t.Parallel()
	provider, browser := harness.StartPeer(t, "upstream.js"), harness.StartChromium(t)
	d, site := deployPeople(t, `upstream {$PROVIDER} {
		client pact {env.SECRET}
		name Staff
	}`)
	browser.Open(site + "/account").Await("Continue with Staff").Inspect("sign-in-provider")
	browser.Enter("Continue with Staff").Await("Signing in with Staff is unavailable").Inspect("sign-in-provider-away")

	provider.Call(t, "start", map[string]string{"issuer": d.env["PROVIDER"], "secret": d.env["SECRET"], "redirectURI": site + "/signin/callback"}, nil)
	signIn := func(wantLogins int) {
		t.Helper()
		browser.Press("Continue with Staff").Await("Signed in as 127.0.0.1:staff-7")
		var logins int
		if provider.Call(t, "logins", nil, &logins); logins != wantLogins {
			t.Errorf("the provider has asked %d times, want %d", logins, wantLogins)
		}
	}
	signIn(1)
	runPact(t, d, "", "users", "remove", "127.0.0.1:staff-7")
	browser.Open(site + "/account")
	signIn(1)
	runPact(t, d, password+"\n", "users", "add", "alice") // so that the page has both ways
	browser.Open(site + "/signin?fresh=1").Await("Username").Inspect("sign-in-provider-or-password")
	signIn(2)

	d.AwaitLog("handled request", `"uri":"/signin/callback"`)
	if log := d.Log(); strings.Contains(log, "code=") || strings.Contains(log, "state=") {
		t.Errorf("the log holds a code or a state:\n%s", log)
	}
}
