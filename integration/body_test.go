package integration

import (
	"bytes"
	"compress/gzip"
	"io"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text) // a buffer takes everything
	w.Close()
	return packed.String()
}

func utf16LE(ascii string) string {
	return "\xff\xfe" + strings.Join(strings.Split(ascii, ""), "\x00") + "\x00"
}

func orderWith(member string) string {
	return strings.TrimSuffix(widgetOrder, "}") + "," + member + "}"
}

func sendChunked(t *testing.T, r harness.Request) harness.Response {
	t.Helper()
	req := r.Build(t)
	req.ContentLength = -1
	return harness.Do(t, harness.Client, req)
}

func TestBodiesAndLimits(t *testing.T) {
	t.Parallel()
	d := deploy(t, `
	{$SITE} {
		pact_gate {`+trustIssuer+purchaseRule+`
			max_body 4KiB
			allow POST /upload
		}`+proxyToAPI+`
	}
	{$CAPPED} {
		request_body {
			max_size 100
		}`+shopGate+proxyToAPI+`
	}`)
	orders := d.env["SITE"] + "/orders"
	longOrder := orderWith(`"note":"` + strings.Repeat("x", 5000) + `"`)

	for _, c := range []struct{ name, body, header, value string }{
		{"gzip", gzipped(widgetOrder), "Content-Encoding", "gzip"},
		{"a byte-order mark", "\ufeff" + widgetOrder, "Content-Type", "application/json"},
		{"CRLF", strings.ReplaceAll(widgetOrder, ",", ",\r\n") + "\r\n", "Content-Type", "application/json"},
		{"a charset", widgetOrder, "Content-Type", "application/json; charset=UTF-8"},
		{"a vendor's type", widgetOrder, "Content-Type", "application/vnd.x+json"},
		{"a form", "item=Widget&total=29.99&currency=USD", "Content-Type", "application/x-www-form-urlencoded"},
		{"100-continue", widgetOrder, "Expect", "100-continue"},
	} {
		d.run(t, "the API gets the checked bytes of a body with "+c.name, func(t *testing.T) {
			for _, send := range []func(harness.Request) harness.Response{
				func(r harness.Request) harness.Response { return r.Send(t) },
				func(r harness.Request) harness.Response { return sendChunked(t, r) },
			} {
				send(d.buyer().Post(orders, c.body).With(c.header, c.value)).WantOK(t)
				if got := d.api.TakeOne(t).Body; got != c.body {
					t.Errorf("the API got %q, want %q", got, c.body)
				}
			}
		})
	}

	buyer := d.buyer()
	for _, c := range []struct {
		name    string
		request harness.Request
		status  int
		code    string
		reason  string
	}{
		{"too long", buyer.Post(orders, longOrder), 413, "invalid_request", "max_body"},
		{"too long once unpacked", buyer.Post(orders, gzipped(longOrder)).With("Content-Encoding", "gzip"), 413, "invalid_request", "max_body"},
		{"too deep", buyer.Post(orders, orderWith(`"note":`+strings.Repeat("[", 65)+strings.Repeat("]", 65))), 400, "invalid_request", "64"},
		{"with a huge exponent", buyer.Post(orders, `{"item":"Widget","total":1e-999999999,"currency":"USD"}`), 400, "invalid_request", "64"},
		{"in UTF-16", buyer.Post(orders, utf16LE(widgetOrder)), 415, "invalid_request", "UTF-16"},
		{"with a decimal comma", buyer.Post(orders, strings.Replace(widgetOrder, ".", ",", 1)), 403, "insufficient_authorization_details", "comma"},
		{"with a repeated key", buyer.Post(orders, orderWith(`"total":"999"`)), 400, "invalid_request", "repeated"},
		{"with a method override", buyer.Post(orders, widgetOrder).With("X-HTTP-Method-Override", "DELETE"), 400, "invalid_request", "method"},
		{"with a field nobody approved", buyer.Post(orders, orderWith(`"quantity":100`)), 403, "unapproved_field", "quantity"},
		{"that is dearer", buyer.Post(orders, strings.Replace(widgetOrder, "29.99", "30", 1)), 403, "insufficient_authorization_details", "body.total"},
		{"with an oversized proof", buyer.Post(orders, widgetOrder).With("DPoP", strings.Repeat("a", 4097)), 401, "invalid_dpop_proof", "4 KiB"},
		{"with an oversized token", buyer.Post(orders, widgetOrder).With("Authorization", "DPoP "+strings.Repeat("a", 16385)), 401, "invalid_token", "16 KiB"},
	} {
		d.run(t, "refuses an order "+c.name, func(t *testing.T) {
			c.request.Send(t).WantRefusal(t, c.status, c.code, c.reason)
			d.api.WantNothing(t)
		})
	}
	d.run(t, "refuses a chunked order that is too long", func(t *testing.T) {
		sendChunked(t, buyer.Post(orders, longOrder)).WantRefusal(t, 413, "invalid_request", "max_body")
		sendChunked(t, buyer.Post(d.env["CAPPED"]+"/orders", longOrder)).WantRefusal(t, 413, "invalid_request", "100 bytes")
		d.api.WantNothing(t)
	})
	d.run(t, "no refusal spent the approval", func(t *testing.T) {
		buyer.Post(orders, widgetOrder).Send(t).WantOK(t)
	})

	d.run(t, "a body that no rule reads has no limit", func(t *testing.T) {
		upload := strings.Repeat("x", 2<<20)
		d.agent().Post(d.env["SITE"]+"/upload", upload).Send(t).WantOK(t)
		if got := d.api.TakeOne(t).Body; got != upload {
			t.Errorf("the API got %d bytes, want %d", len(got), len(upload))
		}
	})

	d.run(t, "a token near its limit fits under Caddy's cap on headers", func(t *testing.T) {
		large := harness.NewAgent(d.issuer, standin.Claims{"padding": strings.Repeat("x", 8700)})
		large.Post(d.env["SITE"]+"/upload", "{}").Send(t).WantOK(t)
	})

	d.run(t, "of simultaneous orders on one approval, one passes", func(t *testing.T) {
		buyer := d.buyer()
		wantWinners(t, together(16, func(int) harness.Response { return buyer.Post(orders, widgetOrder).Send(t) }), 1, 403, "approval_spent")
		d.api.TakeOne(t)
	})
}
