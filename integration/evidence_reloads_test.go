package integration

import (
	"context"
	"flag"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

var reloads = flag.Int("reloads", 4, "how many reloads each part of TestReloadsUnderLoad makes")

// sender makes one attempt, and returns the answer if it is a 200.
type sender func(harness.Request) (harness.Response, bool)

// underReloads has eight clients, each with a transport of its own, repeat a job
// until the last reload. Every request must get a 200.
func underReloads(t *testing.T, transport *http.Transport, reload func(i int), job func(sender)) {
	var requests, failures atomic.Int64
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer func() {
		cancel()
		clients.Wait()
		t.Logf("%d reloads, %d requests, %d failed", *reloads, requests.Load(), failures.Load())
	}()
	for range 8 {
		client := &http.Client{Transport: transport.Clone(), Timeout: harness.Patience}
		send := func(r harness.Request) (harness.Response, bool) {
			requests.Add(1)
			answer, err := sendOnce(client, r.Build(t))
			if err != nil || answer.Status != http.StatusOK {
				if failures.Add(1) <= 5 {
					t.Errorf("got %d %s, %v", answer.Status, answer.Body, err)
				}
				return answer, false
			}
			return answer, true
		}
		clients.Go(func() {
			defer client.CloseIdleConnections()
			for job(send); ctx.Err() == nil; {
				job(send)
			}
		})
	}
	for i := range *reloads {
		reload(i)
	}
}

func sendOnce(client *http.Client, post *http.Request) (harness.Response, error) {
	post.GetBody = nil // without which Go cannot send it again
	resp, err := client.Do(post)
	if err != nil {
		return harness.Response{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return harness.Response{Status: resp.StatusCode, Body: string(body)}, err
}

func TestReloadsUnderLoad(t *testing.T) {
	t.Parallel()
	t.Run("two nodes", func(t *testing.T) {
		c := deployNodes(t)
		reload := func(i int) { harness.Check(t, c.node[i%2].Reload(clusterNode)) }
		underReloads(t, &http.Transport{DisableKeepAlives: true}, reload, func(send sender) {
			key := standin.NewKey()
			if granted, ok := send(c.grantRequest(key)); ok {
				send(harness.Agent{Key: key, Token: member(t, granted, "access_token")}.Post(c.site+"/orders", widgetOrder))
			}
		})
	})

	address := harness.NewAddress(t)
	d := deploy(t, shopSite, harness.Env{"SITE": "https://" + address})
	trust := trustOnly(t, d.Caddy, address)
	order := func(send sender) { send(d.buyer().Post(d.env["SITE"]+"/orders", widgetOrder)) }
	reload := func(int) { harness.Check(t, d.Reload(shopSite)) }
	t.Run("new TLS connections", func(t *testing.T) {
		underReloads(t, &http.Transport{TLSClientConfig: trust.Clone(), DisableKeepAlives: true}, reload, order)
	})
	t.Run("kept connections", func(t *testing.T) {
		underReloads(t, &http.Transport{TLSClientConfig: trust.Clone()}, reload, order)
	})
	t.Run("HTTP2", func(t *testing.T) {
		underReloads(t, &http.Transport{TLSClientConfig: trust.Clone(), ForceAttemptHTTP2: true}, reload, order)
	})
	t.Run("a site without the plugin", func(t *testing.T) {
		const file = shopSite + "\n{$OTHER} {" + proxyToAPI + "}"
		site := harness.NewOrigin(t) // whose port, and so whose server, the other site shares
		d := deploy(t, file, harness.Env{"SITE": site, "OTHER": onLocalhost(site)})
		underReloads(t, &http.Transport{}, func(int) { harness.Check(t, d.Reload(file)) }, func(send sender) {
			send(d.buyer().Post(d.env["OTHER"]+"/orders", widgetOrder))
		})
	})
	t.Run("a server that loses its gate and gets it back", func(t *testing.T) {
		const elsewhere = "\n{$OTHER} {" + plainGate + "}"
		files := []string{"{$SITE} {" + proxyToAPI + "}" + elsewhere, shopSite + elsewhere}
		d := deploy(t, files[1])
		underReloads(t, &http.Transport{DisableKeepAlives: true}, func(i int) { harness.Check(t, d.Reload(files[i%2])) }, func(send sender) {
			send(d.buyer().Post(d.env["SITE"]+"/orders", widgetOrder))
		})
	})
	// The plugin refuses this config only when it starts, which may be after its servers have.
	t.Run("reloads that fail", func(t *testing.T) {
		underReloads(t, &http.Transport{TLSClientConfig: trust.Clone(), DisableKeepAlives: true}, func(int) {
			err := d.Reload("{\npact {\ndatabase postgres://" + harness.NewAddress(t) + "\n}\n}\n" + shopSite)
			if err == nil || !strings.Contains(err.Error(), "cannot be changed by a reload") {
				t.Fatalf("got %v", err)
			}
		}, order)
	})
}
