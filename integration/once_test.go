package integration

import (
	"context"
	"net"
	"net/http"
	"strconv"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

// troubledAPI reads a request for /jobs/ and hangs up, or for /orders and stalls. It speaks h2c too.
func troubledAPI(t *testing.T) *harness.Upstream {
	api := &harness.Upstream{Address: harness.NewAddress(t), Mux: http.NewServeMux()}
	api.Mux.HandleFunc("/jobs/", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	api.Mux.HandleFunc("/orders", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	server := &http.Server{Handler: api, Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	listener, err := net.Listen("tcp", api.Address)
	harness.Check(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return api
}

const jobsGate = `
	pact_gate {` + trustIssuer + purchaseRule + `
		public GET /health
		allow * /jobs/:id {
			detail job {
				path.id eq id
			}
		}
	}
`

func (d *deployment) jobRequest(method, site string) harness.Request {
	approved := harness.NewAgent(d.issuer, standin.Claims{"authorization_details": jsontext.Value(`[{"type":"job","id":"7"}]`)})
	return approved.Sign(harness.Request{Method: method, URL: d.env[site] + "/jobs/7"})
}

func TestOneApprovalArrivesOnce(t *testing.T) {
	t.Parallel()
	api := troubledAPI(t)
	const retries = `
			lb_retries 3
			fail_duration 1m
			max_fails 2
			lb_retry_match {
				method POST
			}`
	d := deploy(t, `
	{$PLAIN} {`+jobsGate+`
		reverse_proxy {$TROUBLED_API}
	}
	{$BUFFERED} {`+jobsGate+`
		reverse_proxy {$TROUBLED_API} {
			request_buffers 4KiB
			header_up Idempotency-Key the-operators
		}
	}
	{$RETRYING} {`+jobsGate+`
		reverse_proxy h2c://{$TROUBLED_API} {`+retries+`
		}
	}
	{$ASKING_FIRST} {
		route {`+jobsGate+`
			forward_auth {$API} {
				uri /check
			}
			reverse_proxy {$API}
		}
	}`, harness.Env{"TROUBLED_API": api.Address})

	for _, c := range []struct{ site, method, header string }{
		{"PLAIN", http.MethodPost, "Idempotency-Key"},
		{"PLAIN", http.MethodPost, "X-Idempotency-Key"},
		{"PLAIN", http.MethodDelete, "Idempotency-Key"},
		{"PLAIN", http.MethodOptions, "X-Other"},
		{"BUFFERED", http.MethodPut, "X-Other"},
		{"RETRYING", http.MethodPost, "X-Other"},
	} {
		t.Run(c.site+" "+c.method+" "+c.header, func(t *testing.T) {
			harness.Get(d.env[c.site] + "/health").Send(t).WantOK(t) // leaves a connection to reuse
			api.Take()
			got := d.jobRequest(c.method, c.site).With(c.header, "k1").Send(t)
			wantHeader(t, api.TakeOne(t).Header, c.header, "k1")
			got.WantRefusal(t, http.StatusBadGateway, "outcome_unknown")
			harness.Get(d.env[c.site] + "/health").Send(t).WantOK(t) // the retries that were stopped count as no failures
		})
	}

	t.Run("a request that was answered may be followed by another", func(t *testing.T) {
		d.jobRequest(http.MethodPost, "ASKING_FIRST").Send(t).WantOK(t)
		if got := d.api.Take(); len(got) != 2 || got[1].Header.Get("Content-Length") != "0" {
			t.Errorf("the API got %v", got)
		}
	})
}

func TestTheGateSaysThatARequestMayHaveBeenMade(t *testing.T) {
	t.Parallel()
	api := troubledAPI(t)
	const proxy = `
		reverse_proxy {$TROUBLED_API} {
			transport http {
				response_header_timeout 1s
			}
		}`
	d := deploy(t, `
	{$PLAIN} {`+jobsGate+proxy+`
	}
	{$HANDLED} {`+jobsGate+proxy+`
		handle_errors {
			respond "Sorry: {err.status_code}"
		}
	}`, harness.Env{"TROUBLED_API": api.Address})

	for status, request := range map[int]func(site string) harness.Request{
		http.StatusBadGateway: func(site string) harness.Request {
			return d.jobRequest(http.MethodPost, site).With("Idempotency-Key", "1")
		},
		http.StatusGatewayTimeout: func(site string) harness.Request { return d.buyer().Post(d.env[site]+"/orders", widgetOrder) },
	} {
		got := request("PLAIN").Send(t).WantRefusal(t, status, "outcome_unknown", "approval is spent", "may have been made")
		wantHeader(t, got.Header, "Pact-Outcome", "unknown")

		harness.Get(d.env["HANDLED"] + "/health").Send(t).WantOK(t)
		got = request("HANDLED").Send(t).WantStatus(t, status)
		if wantHeader(t, got.Header, "Pact-Outcome", "unknown"); got.Body != "Sorry: "+strconv.Itoa(status) {
			t.Errorf("the operator's page was %q", got.Body)
		}
	}
}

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
