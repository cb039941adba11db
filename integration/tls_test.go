package integration

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/net/http2"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// trustOnly returns TLS settings that trust this Caddy's own CA, once it has
// issued the certificate for address.
func trustOnly(t *testing.T, c *harness.Caddy, address string) *tls.Config {
	t.Helper()
	root, err := os.ReadFile(filepath.Join(c.DataDir(), "data/caddy/pki/authorities/local/root.crt"))
	harness.Check(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(root)
	harness.Eventually(t, "a certificate", func() bool {
		conn, err := tls.Dial("tcp", address, config)
		return err == nil && conn.Close() == nil
	})
	return config
}

func TestOverTLSAndHTTP2(t *testing.T) {
	t.Parallel()
	address := harness.NewAddress(t)
	site := "https://" + address
	d := deploy(t, `{$SITE} {
		pact_gate {`+trustIssuer+purchaseRule+`
			allow GET /plain
			allow GET /socket {
				websocket
			}
		}`+proxyToAPI+`
	}`, harness.Env{"SITE": site, "GODEBUG": "http2xconnect=1"})
	d.api.Mux.HandleFunc("/socket", serveEcho)
	transport := &http2.Transport{TLSClientConfig: trustOnly(t, d.Caddy, address)} //nolint:staticcheck // net/http's refuses the :protocol of an extended CONNECT
	client := &http.Client{Transport: transport, Timeout: harness.Patience}
	defer client.CloseIdleConnections()

	d.run(t, "proofs name the https URL", func(t *testing.T) {
		buyer := d.buyer()
		harness.Do(t, client, buyer.Post("http://"+address+"/orders", widgetOrder).To(site+"/orders").Build(t)).
			WantRefusal(t, 401, "invalid_dpop_proof", site+"/orders")
		harness.Do(t, client, buyer.Post(site+"/orders", widgetOrder).Build(t)).WantOK(t)
		if got := d.api.TakeOne(t).Body; got != widgetOrder {
			t.Errorf("the API got %q", got)
		}
	})

	// RFC 8441: the gate sees CONNECT, and the API a GET.
	connect := func(t *testing.T, path string) (*http.Request, io.Writer) {
		req := d.agent().Sign(harness.Request{Method: http.MethodConnect, URL: site + path}).
			With(":protocol", "websocket").With("Sec-WebSocket-Version", "13").Build(t)
		reader, writer := io.Pipe()
		t.Cleanup(func() { writer.Close() })
		req.Body, req.ContentLength = reader, -1
		return req, writer
	}
	d.run(t, "a WebSocket needs a rule that allows it", func(t *testing.T) {
		req, _ := connect(t, "/plain")
		harness.Do(t, client, req).WantRefusal(t, 403, "upgrade_not_allowed")
		d.api.WantNothing(t)
	})
	d.run(t, "a WebSocket echoes", func(t *testing.T) {
		req, socket := connect(t, "/socket")
		resp, err := client.Do(req)
		harness.Check(t, err)
		defer resp.Body.Close()
		_, err = io.WriteString(socket, "\x81\x82\x00\x00\x00\x00hi") // a text frame, masked with zeros
		harness.Check(t, err)
		echo := make([]byte, 4)
		if _, err := io.ReadFull(resp.Body, echo); err != nil || string(echo) != "\x81\x02hi" {
			t.Errorf("got %s and read %q, %v; want the echo", resp.Status, echo, err)
		}
	})
}
