package integration

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/quic-go/quic-go/http3"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// everyListener has a site for each way in which Caddy can listen.
const everyListener = `{
	default_bind 127.0.0.1
	skip_install_trust
	http_port {$HTTP_PORT}
	metrics
	servers {$PROXIED} {
		listener_wrappers {
			proxy_protocol {
				allow 127.0.0.1/32
			}
		}
	}
}
(shop) {
	log
	header Seen-From {remote_host}` + shopGate + proxyToAPI + `
}
https://{$TLS} {
	tls internal
	import shop
}
http://{$PROXIED} {
	import shop
}
http://{$RANGE} {
	import shop
}
http://:0 {
	import shop
}
` + unixSite + `
http://fd.test {
	bind fd/3
	import shop
}
http://{$UNGATED} {` + proxyToAPI + `
}
`

const unixSite = `http://unix.test {
	bind unix/{$UNIX}
	import shop
}`

// listening is a Caddy that serves everyListener.
type listening struct {
	*harness.Caddy
	process *process
	env     harness.Env
}

func portOf(address string) uint16 { return netip.MustParseAddrPort(address).Port() }

func isFree(address string) bool {
	listener, err := net.Listen("tcp", address)
	return err == nil && listener.Close() == nil
}

func startListening(t *testing.T) *listening {
	env := harness.Env{"ISSUER": harness.NewIssuer(t).URL, "API": harness.NewUpstream(t).Address, "UNIX": filepath.Join(t.TempDir(), "s")}
	for _, name := range []string{"HTTP", "TLS", "PROXIED", "FD", "UNGATED"} {
		env[name] = harness.NewAddress(t)
	}
	env["HTTP_PORT"] = fmt.Sprint(portOf(env["HTTP"]))
	harness.Eventually(t, "two free ports in a row", func() bool {
		env["RANGE"] = harness.NewAddress(t)
		env["RANGE_END"] = fmt.Sprint("127.0.0.1:", portOf(env["RANGE"])+1)
		return isFree(env["RANGE_END"])
	})
	socket, err := net.Listen("tcp", env["FD"])
	harness.Check(t, err)
	defer socket.Close()
	inherited, err := socket.(*net.TCPListener).File()
	harness.Check(t, err)
	defer inherited.Close()

	l := &listening{Caddy: harness.NewCaddy(t, env), env: env}
	cmd := l.Command("run", "--config", l.WriteFile("caddy.json", l.adapt(t, everyListener)))
	cmd.ExtraFiles = []*os.File{inherited}
	l.process = startProcess(t, cmd)
	l.process.await(regexp.MustCompile("serving initial configuration"))
	return l
}

// adapt adds the port range, which a Caddyfile cannot express.
func (l *listening) adapt(t *testing.T, caddyfile string) string {
	config, err := l.Command("adapt", "--config", l.WriteFile("Caddyfile", caddyfile)).Output()
	harness.Check(t, err)
	return strings.Replace(string(config), l.env["RANGE"], fmt.Sprint(l.env["RANGE"], "-", portOf(l.env["RANGE_END"])), 1)
}

func (l *listening) load(t *testing.T, config string) error {
	defer l.AwaitOldListeners()
	_, err := l.Admin(t.Context(), http.MethodPost, "/load", "application/json", config)
	return err
}

// through dials one address whatever the URL, and sends a preamble.
func through(network, address, preamble string) *http.Transport {
	return &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
		conn, err := net.Dial(network, address)
		if err == nil {
			_, err = conn.Write([]byte(preamble))
		}
		return conn, err
	}}
}

// wantServing tries every listener, and wants the admin API to give the config as it was loaded.
func (l *listening) wantServing(t *testing.T, config string) {
	gated := strings.Contains(config, "pact_gate")
	visit := func(transport http.RoundTripper, origin string) http.Header {
		t.Helper()
		client := &http.Client{Transport: transport, Timeout: harness.Patience}
		defer client.CloseIdleConnections()
		if answer := harness.Do(t, client, harness.Get(origin+"/orders/1").Build(t)); gated {
			wantNoToken(t, answer)
		} else {
			answer.WantOK(t)
		}
		return harness.Do(t, client, harness.Get(origin+"/health").Build(t)).WantOK(t).Header
	}

	secure, trust := "https://"+l.env["TLS"], trustOnly(t, l.Caddy, l.env["TLS"])
	var onlyHTTP2 http.Protocols
	onlyHTTP2.SetHTTP2(true)
	offer := fmt.Sprintf(`h3=":%d"; ma=2592000`, portOf(l.env["TLS"]))
	wantHeader(t, visit(&http.Transport{TLSClientConfig: trust.Clone()}, secure), "Alt-Svc", offer)
	wantHeader(t, visit(&http.Transport{TLSClientConfig: trust.Clone(), Protocols: &onlyHTTP2}, secure), "Alt-Svc", offer)
	quic := &http3.Transport{TLSClientConfig: trust.Clone()}
	defer quic.Close()
	visit(quic, secure)
	wantHeader(t, harness.Get("http://"+l.env["HTTP"]+"/a").Send(t).WantStatus(t, http.StatusPermanentRedirect).Header, "Location", secure+"/a")

	balancer := through("tcp", l.env["PROXIED"], "PROXY TCP4 127.0.0.7 127.0.0.1 1000 80\r\n")
	wantHeader(t, visit(balancer, "http://"+l.env["PROXIED"]), "Seen-From", "127.0.0.7")
	visit(through("unix", l.env["UNIX"], ""), "http://unix.test")
	visit(through("tcp", l.env["FD"], ""), "http://fd.test")
	chosen := regexp.MustCompile(`"actual_address":"(.*?)"`).FindAllStringSubmatch(l.process.output(), -1)
	for _, address := range []string{l.env["RANGE"], l.env["RANGE_END"], chosen[len(chosen)-1][1]} {
		visit(harness.Client.Transport, "http://"+address)
	}
	harness.Get("http://" + l.env["UNGATED"]).Send(t).WantOK(t)

	shown, err := l.Admin(t.Context(), http.MethodGet, "/config/", "", "")
	got, want := jsontext.Value(shown), jsontext.Value(config)
	if err != nil || got.Canonicalize() != nil || want.Canonicalize() != nil || string(got) != string(want) {
		t.Errorf("the admin API gave %s, %v\nwant %s", got, err, want)
	}
}

// The plugin takes over the TCP listeners of its servers. The same checks pass without it.
func TestEveryWayToListenWorksAsWithoutThePlugin(t *testing.T) {
	t.Parallel()
	l := startListening(t)
	with, without := l.adapt(t, everyListener), l.adapt(t, strings.Replace(everyListener, shopGate, "", 1))
	t.Run("at the start", func(t *testing.T) { l.wantServing(t, with) })

	for _, step := range [][2]string{{"a reload", with}, {"to a config without the plugin", without}, {"and back", with}} {
		t.Run(step[0], func(t *testing.T) {
			harness.Check(t, l.load(t, step[1]))
			l.wantServing(t, step[1])
		})
	}

	t.Run("reloads that fail", func(t *testing.T) {
		// Caddy cannot listen again on a Unix socket that a failed config had, with or without the plugin.
		failing := l.adapt(t, strings.Replace(everyListener, unixSite, "", 1))
		added := harness.NewAddress(t)
		for reason, address := range map[string]string{"address already in use": l.env["API"], "listener address repeated": l.env["TLS"]} {
			config := strings.Replace(failing, `"`+l.env["UNGATED"]+`"`, `"`+added+`","`+address+`"`, 1)
			if err := l.load(t, config); err == nil || !strings.Contains(err.Error(), reason) || !strings.Contains(err.Error(), address) {
				t.Errorf("got %v, want %s", err, reason)
			}
			harness.Eventually(t, "the failed config's port to close", func() bool { return isFree(added) })
			l.wantServing(t, with)
		}
	})

	t.Run("validate beside the server", func(t *testing.T) {
		if output, err := l.Run("validate", "--config", "caddy.json"); err != nil {
			t.Errorf("%v: %s", err, output)
		}
		l.wantServing(t, with)
	})

	t.Run("a changed port", func(t *testing.T) {
		old := l.env["UNGATED"]
		l.env["UNGATED"] = harness.NewAddress(t)
		moved := strings.Replace(with, old, l.env["UNGATED"], 1)
		harness.Check(t, l.load(t, moved))
		harness.Eventually(t, "the old port to close", func() bool { return isFree(old) })
		l.wantServing(t, moved)
	})

	t.Run("metrics and access logs do not show the plugin's networks", func(t *testing.T) {
		metrics, err := l.Admin(t.Context(), http.MethodGet, "/metrics", "", "")
		harness.Check(t, err)
		accesses := strings.Join(regexp.MustCompile(`.*"http\.log\.access.*`).FindAllString(l.process.output(), -1), "\n")
		wantText(t, metrics, `server="srv0"`, `server="remaining_auto_https_redirects"`)
		wantText(t, accesses, `"proto":"HTTP/3.0"`, `"remote_ip":"127.0.0.7"`)
		if strings.Contains(metrics+accesses, "pact-tcp") {
			t.Errorf("got %s\n%s", metrics, accesses)
		}
	})

	if output, err := l.Run("stop"); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	l.process.wantExit(0, "shutdown complete")
}
