//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const (
	orderPath = "/orders/42"
	orderJSON = `{"id":42,"item":"Widget","total":"29.99","currency":"USD"}`

	gateBlock = `pact_gate {
		issuer %s
		audience shop
		allow GET /orders/:id {
			scope orders:read
		}
	}`
)

// rig is two Caddys, alike but for the gate, with one upstream and one client.
type rig struct {
	options
	api, issuerServer *httptest.Server
	plain, gated      server
	client            *http.Client
	key               *standin.Key
	token             string
}

func newRig(o options) *rig {
	r := &rig{options: o, key: standin.NewKey()}
	r.client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: o.connections}}
	r.api = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, orderJSON) }))
	r.issuerServer = httptest.NewUnstartedServer(nil)
	issuer := standin.NewIssuer("http://" + r.issuerServer.Listener.Addr().String())
	r.issuerServer.Config.Handler = issuer
	r.issuerServer.Start()
	r.token = issuer.Token(r.key, standin.Claims{"scope": "orders:read"})
	return r
}

func (r *rig) start(ctx context.Context) error {
	binary, err := filepath.Abs(r.binary)
	if err != nil {
		return err
	}
	if _, err := os.Stat(binary); err != nil {
		return fmt.Errorf("%w; ./xcaddy.sh builds it", err)
	}
	proxy := "reverse_proxy " + r.api.Listener.Addr().String()
	if err := r.plain.start(ctx, binary, proxy); err != nil {
		return err
	}
	if err := r.gated.start(ctx, binary, fmt.Sprintf(gateBlock, r.issuerServer.URL)+"\n"+proxy); err != nil {
		return err
	}
	if r.get(ctx, r.gated.origin+orderPath, "not a proof") == nil {
		return errors.New("the gate let a request without a proof through")
	}
	return nil
}

func (r *rig) close() error {
	r.api.Close()
	r.issuerServer.Close()
	return errors.Join(r.plain.close(), r.gated.close())
}

// measure runs one round. Swapping who goes first cancels a drift in the machine's speed.
func (r *rig) measure(ctx context.Context, plainFirst bool) (result round, err error) {
	first, second := &r.plain, &r.gated
	if !plainFirst {
		first, second = second, first
	}
	cost := map[*server]float64{}
	if cost[first], err = r.load(ctx, first); err != nil {
		return result, err
	}
	if result.check, err = signatureCheckCost(r.requests); err != nil {
		return result, err
	}
	cost[second], err = r.load(ctx, second)
	result.plain, result.gated = cost[&r.plain], cost[&r.gated]
	return result, err
}

// load sends a round's requests and returns the server's CPU time for each.
// Every request has a proof of its own, made just before it is sent.
func (r *rig) load(ctx context.Context, s *server) (float64, error) {
	before, err := s.cpuTime(ctx)
	if err != nil {
		return 0, err
	}
	url := s.origin + orderPath
	group, groupCtx := errgroup.WithContext(ctx)
	for connection := range r.connections {
		group.Go(func() error {
			for i := connection; i < r.requests; i += r.connections {
				proof := r.key.Prove(standin.Proof{Method: http.MethodGet, URL: url, Token: r.token})
				if err := r.get(groupCtx, url, proof); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return 0, err
	}
	after, err := s.cpuTime(ctx)
	return microsecondsEach(after-before, r.requests), err
}

func (r *rig) get(ctx context.Context, url, proof string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	req.Header.Set("Authorization", "DPoP "+r.token)
	req.Header.Set("DPoP", proof)
	resp, err := r.client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && (resp.StatusCode != http.StatusOK || string(body) != orderJSON) {
		err = fmt.Errorf("got %s: %s", resp.Status, body)
	}
	return err
}
