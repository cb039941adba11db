package integration

import (
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestAWrongSecretStopsStartUpAndReplacesNothing(t *testing.T) {
	t.Parallel()
	withSecret := func(secret string) string {
		return strings.Replace(embeddedShop, "resource shop {", "secret "+secret+"\nresource shop {", 1)
	}
	right, wrong := withSecret(strings.Repeat("r", 32)), withSecret(strings.Repeat("w", 32))
	const advice = "set `secret` to the value that this database was made with"
	d := deploy(t, right)
	agent, order, jwks := d.embeddedBuyer(t), d.env["SITE"]+"/orders/1", harness.Get(d.env["AUTH"]+"/jwks")
	keys := jwks.Send(t).WantStatus(t, 200).Body

	if err := d.Reload(wrong); err == nil || !strings.Contains(err.Error(), advice) {
		t.Errorf("a reload gave %v", err)
	}
	harness.Check(t, d.Stop())
	if output, err := d.Run("run", "--config", d.WriteFile("Caddyfile.wrong", harness.Confine(wrong))); err == nil || !strings.Contains(output, advice) {
		t.Errorf("a start gave %v: %s", err, output)
	}

	d.Serve(d.WriteFile("Caddyfile", harness.Confine(right)))
	agent.Get(order).Send(t).WantOK(t)
	if now := jwks.Send(t).Body; now != keys {
		t.Errorf("the keys were %s, and are %s", keys, now)
	}
}

func TestRotatingNowEndsTheOldKeysTokensAtTheGate(t *testing.T) {
	t.Parallel()
	d := deploy(t, embeddedShop)
	order := d.env["SITE"] + "/orders/1"
	retiring := d.embeddedBuyer(t)
	runPact(t, d, "", "keys", "rotate")
	signing := d.embeddedBuyer(t)
	retiring.Get(order).Send(t).WantOK(t)
	signing.Get(order).Send(t).WantOK(t)

	runPact(t, d, "", "keys", "rotate", "--now")
	retiring.Get(order).Send(t).WantRefusal(t, 401, "invalid_token", "key")
	signing.Get(order).Send(t).WantRefusal(t, 401, "invalid_token", "key")
	d.embeddedBuyer(t).Get(order).Send(t).WantOK(t)
}

func TestTemplatesRunNothingThatACallerSent(t *testing.T) {
	t.Parallel()
	const action = "{{`SECRET`|env}}" // with nothing that URLs or HTML must escape
	d := deploy(t, embeddedIssuer+`{$AUTH} {
		templates
		pact_issuer
		header /own Content-Type text/html
		respond /own "`+action+`"
	}`)
	site, secret := d.env["AUTH"], d.env["SECRET"]
	if own := harness.Get(site + "/own").Send(t); own.Body != secret {
		t.Fatalf("the site's own template gave %q", own.Body)
	}
	escaped := url.QueryEscape(action)
	for target, shown := range map[string]bool{
		"/signin?login_hint=" + escaped:                 true,
		"/signin?return=/account?" + escaped:            true,
		"/authorize?" + escaped + "&" + escaped:         true,
		"/logout?" + escaped + "&" + escaped:            true,
		"/account?" + action:                            false,
		"//signin?" + action:                            false,
		"/x/../signin?" + action:                        false,
		"/./.well-known/openid-configuration?" + action: false,
	} {
		body := harness.Get(site + target).Send(t).Body
		if strings.Contains(body, secret) || shown && !strings.Contains(body, "&#123;&#123;`SECRET`|env}}") {
			t.Errorf("%s gave %s", target, body)
		}
	}
}
