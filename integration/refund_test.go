package integration

import (
	"context"
	"net/http"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestApprovalsComeBackOnlyIfTheAPIWasNeverReached(t *testing.T) {
	t.Parallel()
	troubled, arrived := harness.NewUpstream(t), make(chan struct{}, 1)
	troubled.Mux.HandleFunc("/orders", func(w http.ResponseWriter, r *http.Request) {
		switch r.Header.Get("X-Trouble") {
		case "hang up":
			panic(http.ErrAbortHandler)
		case "break off":
			w.Header().Set("Content-Length", "100")
			w.WriteHeader(http.StatusOK)
		case "stall":
			arrived <- struct{}{}
			<-r.Context().Done()
		default:
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	d := deploy(t, `
	{$HEALTHY} {`+shopGate+proxyToAPI+`}
	{$DOWN} {`+shopGate+`
		reverse_proxy {$NOBODY}
	}
	{$TROUBLED} {`+shopGate+`
		reverse_proxy {$TROUBLED_API}
	}
	{$RETRYING} {`+shopGate+`
		reverse_proxy {$TROUBLED_API} {$NOBODY} {
			lb_policy first
			fail_duration 1m
			lb_retries 1
			request_buffers 4KiB
			lb_retry_match {
				method POST
			}
		}
	}`, harness.Env{"NOBODY": harness.NewAddress(t), "TROUBLED_API": troubled.Address})
	order := func(buyer harness.Agent, site string) harness.Request {
		return buyer.Post(d.env[site]+"/orders", widgetOrder)
	}

	t.Run("the API is down", func(t *testing.T) {
		buyer := d.buyer()
		order(buyer, "DOWN").Send(t).WantStatus(t, http.StatusBadGateway)
		order(buyer, "HEALTHY").Send(t).WantOK(t)
		wantSpent(t, order(buyer, "HEALTHY").Send(t))
	})

	for _, trouble := range []string{"answer 502", "hang up"} {
		t.Run("the API is told to "+trouble, func(t *testing.T) {
			buyer := d.buyer()
			order(buyer, "TROUBLED").With("X-Trouble", trouble).With("Idempotency-Key", "1").Send(t).WantStatus(t, http.StatusBadGateway)
			troubled.TakeOne(t)
			wantSpent(t, order(buyer, "HEALTHY").Send(t))
		})
	}

	t.Run("the API's answer breaks off", func(t *testing.T) {
		buyer := d.buyer()
		if resp, err := harness.Client.Do(order(buyer, "TROUBLED").With("X-Trouble", "break off").Build(t)); err == nil {
			resp.Body.Close()
		}
		troubled.TakeOne(t)
		wantSpent(t, order(buyer, "HEALTHY").Send(t))
	})

	t.Run("the client leaves while the API works", func(t *testing.T) {
		buyer := d.buyer()
		ctx, leave := context.WithCancel(t.Context())
		go func() {
			defer leave()
			select {
			case <-arrived:
			case <-ctx.Done():
			}
		}()
		if resp, err := harness.Client.Do(order(buyer, "TROUBLED").With("X-Trouble", "stall").Build(t).WithContext(ctx)); err == nil {
			resp.Body.Close()
			t.Fatalf("got %s from an API that stalls", resp.Status)
		}
		troubled.TakeOne(t)
		wantSpent(t, order(buyer, "HEALTHY").Send(t))
	})

	t.Run("the first try arrived and the retry could not dial", func(t *testing.T) {
		buyer := d.buyer()
		if got := order(buyer, "RETRYING").With("X-Trouble", "hang up").Send(t); got.Status < http.StatusBadGateway {
			t.Fatalf("got %d %s, want the proxy's failure", got.Status, got.Body)
		}
		troubled.TakeOne(t)
		wantSpent(t, order(buyer, "HEALTHY").Send(t))
	})
}
