package gate

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/claims"
)

var socketRule = authz.Rule{Method: "GET", Path: "/socket", WebSocket: true}

// endings are the ways in which a token stops being good.
var endings = map[string]func(f *fixture, token string){
	"expired":            func(f *fixture, _ string) { f.clock.Add(600) },
	"revoked":            func(f *fixture, token string) { f.issuer.answers.Delete(token) },
	"issuer unreachable": func(f *fixture, _ string) { f.issuer.down.Store(true) },
}

func patience(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func TestOnlyAWebSocketThatARuleAllowsIsUpgraded(t *testing.T) {
	f := newFixture(t, withRules(socketRule, publicHealth, authz.Rule{Method: "*", Path: "/plain"}))
	upgrade := func(path string, protocols ...string) *outcome {
		r := f.get(path)
		r.Header["Connection"], r.Header["Upgrade"] = []string{"Upgrade"}, protocols
		return f.send(r)
	}
	wantHeaders(t, upgrade("/socket", "WebSocket").passes().got.Header, map[string]string{"Connection": "Upgrade"})
	upgrade("/plain", "websocket").refused(403, "upgrade_not_allowed", "option websocket")
	upgrade("/health", "websocket").refused(403, "upgrade_not_allowed", "option websocket")

	connect := func(path string, version int, protocol string) *outcome {
		r := request("GET", path, "")
		r.Method, r.ProtoMajor, r.Proto = http.MethodConnect, version, protocol
		if version == 2 {
			r.Header.Set(":protocol", protocol)
		}
		return f.send(f.prove(r, f.token()))
	}
	for _, version := range []int{2, 3} {
		connect("/socket", version, "websocket").passes()
		connect("/plain", version, "websocket").refused(403, "upgrade_not_allowed", "option websocket")
		connect("/plain", version, "connect-udp").refused(403, "upgrade_not_allowed", "no tunnel but")
	}
}

func TestAnyOtherOfferToUpgradeIsDroppedAndTheRequestServed(t *testing.T) {
	f := newFixture(t, withRules(socketRule, publicHealth, authz.Rule{Method: "*", Path: "/plain"}))
	offer := func(method, path string, protocols ...string) {
		t.Helper()
		r := request(method, path, "")
		r.Header["Connection"], r.Header["Upgrade"] = []string{"Upgrade, HTTP2-Settings, keep-alive"}, protocols
		r.Header.Set("HTTP2-Settings", "AAMAAABkAAQCAAAAAAIAAAAA")
		got := f.send(f.prove(r, f.token())).passes().got
		wantHeaders(t, got.Header, map[string]string{"Upgrade": "", "HTTP2-Settings": "", "Connection": "keep-alive"})
	}
	for _, path := range []string{"/socket", "/plain", "/health"} {
		for _, protocols := range [][]string{{"h2c"}, {"TLS/1.2"}, {"websocket, h2c"}, {"websocket", "h2c"}} {
			offer("GET", path, protocols...)
		}
	}
	offer("POST", "/plain", "websocket")
}

func TestAnEventStreamFlowsUntilItsTokenEnds(t *testing.T) {
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, withIntrospection(0))
			events := make(chan string)
			f.upstream = func(w http.ResponseWriter, r *http.Request, _ *Identity) error {
				w.Header().Set("Content-Type", "text/event-stream; charset=utf-8")
				for http.NewResponseController(w).Flush() == nil {
					select {
					case event := <-events:
						must(io.WriteString(w, event))
					case <-r.Context().Done():
						return nil
					}
				}
				return nil
			}
			token := f.token()
			response, err := http.DefaultClient.Do(f.prove(must(http.NewRequestWithContext(patience(t), http.MethodGet, f.listen().URL+"/events", nil)), token))
			if err != nil || response.StatusCode != http.StatusOK {
				t.Fatal(response, err)
			}
			defer response.Body.Close()
			stream := bufio.NewReader(response.Body)
			events <- "data: 1\n"
			if line, err := stream.ReadString('\n'); line != "data: 1\n" {
				t.Fatalf("got %q, %v", line, err)
			}
			end(f, token)
			if _, err := stream.ReadByte(); !errors.Is(err, io.EOF) || f.logs.FilterMessage("stream ended").Len() != 1 {
				t.Errorf("got %v, logged %v", err, f.logs.All())
			}
		})
	}
}

func TestAWebSocketEndsWithItsToken(t *testing.T) {
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, func(f *fixture, cfg *Config) {
				withIntrospection(0)(f, cfg)
				cfg.Rules = []authz.Rule{socketRule}
			})
			f.upstream = func(w http.ResponseWriter, r *http.Request, _ *Identity) error {
				conn, err := websocket.Accept(w, r, nil)
				if err == nil {
					socket := websocket.NetConn(r.Context(), conn, websocket.MessageText)
					defer socket.Close()
					_, _ = io.Copy(socket, socket) // until the context ends
				}
				return err
			}
			ctx, token, target := patience(t), f.token(), f.listen().URL+"/socket"
			conn, _, err := websocket.Dial(ctx, target, &websocket.DialOptions{HTTPHeader: f.prove(request("GET", target, ""), token).Header}) //nolint:bodyclose // Dial owns it
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = conn.CloseNow() }()
			if err := conn.Write(ctx, websocket.MessageText, []byte("hello")); err != nil {
				t.Fatal(err)
			}
			if _, echo, err := conn.Read(ctx); string(echo) != "hello" {
				t.Fatalf("got %q, %v", echo, err)
			}
			end(f, token)
			if _, _, err := conn.Read(ctx); err == nil || ctx.Err() != nil {
				t.Errorf("the socket stayed open: %v", err)
			}
		})
	}
}

func TestWhichAnswersEndWithAnUnaskedToken(t *testing.T) {
	for contentType, wantEnded := range map[string]bool{"text/event-stream": true, "application/json": false} {
		f := newFixture(t, nil)
		f.upstream = func(w http.ResponseWriter, r *http.Request, _ *Identity) error {
			f.clock.Add(1)
			w.Header().Set("Content-Type", contentType)
			w.WriteHeader(http.StatusOK)
			wait := 20 * time.Millisecond
			if wantEnded {
				wait = 20 * time.Second
			}
			select {
			case <-r.Context().Done():
			case <-time.After(wait):
			}
			if ended := r.Context().Err() != nil; ended != wantEnded {
				t.Errorf("%s: ended is %t", contentType, ended)
			}
			return nil
		}
		f.send(f.get("/a", func(c *claims.Claims) { c.ExpiresAt = claims.At(f.now()) + 1 })).passes()
	}
}
