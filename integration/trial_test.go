package integration

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const trialSite = `{
	log console {
		output file {$CONSOLE}
		format console
	}
}
{$SITE} {
	pact_ready /ready
	pact_gate {` + trustIssuer + purchaseRule + `
		issuer {$NOBODY}
		mode observe
		rate 1/1h
		max_body 1KiB
		allow GET /orders/:id
	}
	reverse_proxy {$API} {
		header_up X-User "[{http.pact.subject}]"
	}
}`

func TestRulesOnTrialBreakNothing(t *testing.T) {
	t.Parallel()
	console := filepath.Join(t.TempDir(), "console.log")
	d := deploy(t, trialSite, harness.Env{"CONSOLE": console})
	site, buyer := d.env["SITE"], d.buyer()
	d.AwaitLog(`"level":"warn"`, "mode observe")
	awaitReady(t, d) // with one issuer away

	purchase := buyer.Post(site+"/orders", widgetOrder).With("Pact-Subject", "admin")
	for _, r := range []harness.Request{
		purchase, purchase, buyer.Post(site+"/orders", strings.Repeat("x", 3<<20)), harness.Get(site + "/orders/7?card=4111-1111"),
		harness.Get(site + "/carts/1"), buyer.Get(site + "/carts/2"),
		harness.NewAgent(standin.NewIssuer(d.env["NOBODY"]), nil).Get(site + "/orders/8"),
	} {
		r.Send(t).WantOK(t)
		got := d.api.TakeOne(t)
		if got.Body != r.Body {
			t.Errorf("the API got %d bytes of %d", len(got.Body), len(r.Body))
		}
		wantHeader(t, got.Header, "Authorization", r.Header["Authorization"])
		wantHeader(t, got.Header, "Pact-Subject", "")
		wantHeader(t, got.Header, "X-User", "[]")
	}

	// The rest of this body comes only once the gate has stopped waiting for it.
	conn, err := net.Dial("tcp", strings.TrimPrefix(site, "http://"))
	harness.Check(t, err)
	defer conn.Close()
	slow := buyer.Post(site+"/orders", widgetOrder)
	fmt.Fprintf(conn, "POST /orders HTTP/1.1\r\nHost: %s\r\nAuthorization: %s\r\nDPoP: %s\r\nContent-Length: %d\r\n\r\n%s",
		conn.RemoteAddr(), slow.Header["Authorization"], slow.Header["DPoP"], len(widgetOrder), widgetOrder[:9])
	d.AwaitLog("could not judge")
	_, _ = io.WriteString(conn, widgetOrder[9:])
	answer, err := http.ReadResponse(bufio.NewReader(conn), nil)
	harness.Check(t, err)
	defer answer.Body.Close()
	if got := d.api.TakeOne(t); answer.StatusCode != http.StatusOK || got.Body != widgetOrder {
		t.Errorf("a slow body got %d, and arrived as %q", answer.StatusCode, got.Body)
	}

	if metrics := pactMetrics(t, d.Caddy); strings.Contains(metrics, "decisions_total") || !strings.Contains(metrics, `caddy_pact_gate_observed_total{audience="shop",reason="unauthorized"} 2`) {
		t.Errorf("the metrics are\n%s", metrics)
	}
	harness.Eventually(t, "the console log", func() bool {
		text, _ := os.ReadFile(console)
		return strings.Contains(string(text), "could not judge")
	})
	want := regexp.MustCompile(`(?s)^Requests: 8\..*\nallow POST /orders \(\S+\) +4 .*\nallow GET /orders/:id \(\S+\) +2 +0 .*\nNO RULE.*\nGET /carts/:id +2 +0 +0 +2 +no_matching_rule 1, unauthorized 1\n$`)
	for _, log := range []string{d.WriteFile("json.log", d.Log()), console} {
		if summary, err := d.Run("pact", "rules", "--from-log", log); err != nil || !want.MatchString(summary) {
			t.Errorf("%s: %v\n%s", log, err, summary)
		}
	}
	for _, private := range []string{buyer.Token, standin.Subject, "4111-1111"} {
		if strings.Contains(d.Log(), private) {
			t.Errorf("the log holds %q", private)
		}
	}

	harness.Check(t, d.Reload(strings.Replace(trialSite, "mode observe", "", 1)))
	buyer.Post(site+"/orders", widgetOrder).Send(t).WantOK(t) // neither approval nor rate was used
}
