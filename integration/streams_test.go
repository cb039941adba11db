package integration

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

// serveEvents sends headers, and then an event for each text from the channel.
func serveEvents(events <-chan string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for http.NewResponseController(w).Flush() == nil {
			select {
			case event := <-events:
				fmt.Fprintf(w, "data: %s\n", event)
			case <-r.Context().Done():
				return
			}
		}
	}
}

func serveEcho(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer func() { _ = conn.CloseNow() }() // it may be closed already
	for {
		kind, message, err := conn.Read(r.Context())
		if err != nil || conn.Write(r.Context(), kind, message) != nil {
			return
		}
	}
}

// wantEnd reads a stream until the server ends it, which must be no sooner than earliest.
func wantEnd(t *testing.T, stream io.Reader, earliest time.Time) {
	t.Helper()
	ended := make(chan struct{})
	go func() {
		_, _ = io.Copy(io.Discard, stream) // a stream that is cut off ends with an error
		close(ended)
	}()
	select {
	case <-ended:
		if early := time.Until(earliest); early > 0 {
			t.Errorf("the stream ended %v before its token", early)
		}
	case <-time.After(harness.Patience / 2):
		t.Error("the stream outlived its token")
	}
}

func openStream(t *testing.T, r harness.Request) *bufio.Reader {
	t.Helper()
	resp, err := harness.Client.Do(r.Build(t))
	harness.Check(t, err)
	t.Cleanup(func() { resp.Body.Close() })
	if resp.StatusCode != http.StatusOK {
		t.Fatalf("the stream did not open: %s", resp.Status)
	}
	return bufio.NewReader(resp.Body)
}

func openWebSocket(t *testing.T, r harness.Request) io.ReadWriter {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	t.Cleanup(cancel)
	conn, _, err := websocket.Dial(ctx, r.URL, &websocket.DialOptions{HTTPHeader: r.Build(t).Header}) //nolint:bodyclose // the library closes it
	harness.Check(t, err)
	socket := websocket.NetConn(ctx, conn, websocket.MessageText)
	t.Cleanup(func() { socket.Close() })
	return socket
}

func wantEcho(t *testing.T, socket io.ReadWriter) {
	t.Helper()
	_, err := io.WriteString(socket, "ping\n")
	harness.Check(t, err)
	if line, err := bufio.NewReader(socket).ReadString('\n'); err != nil || line != "ping\n" {
		t.Fatalf("read %q, %v; want the echo", line, err)
	}
}

func TestStreams(t *testing.T) {
	t.Parallel()
	d := deploy(t, `{$SITE} {
		pact_gate {`+trustIssuer+`
			allow GET /events
			allow GET /socket {
				websocket
			}
		}`+proxyToAPI+`
	}`)
	site, events := d.env["SITE"], make(chan string)
	d.api.Mux.Handle("/events", serveEvents(events))
	d.api.Mux.HandleFunc("/socket", serveEcho)

	upgrade := func(path, protocol string) harness.Request {
		return d.agent().Get(site+path).With("Connection", "Upgrade").With("Upgrade", protocol)
	}
	upgrade("/events", "websocket").Send(t).WantRefusal(t, 403, "upgrade_not_allowed")
	d.api.WantNothing(t)

	end := time.Now().Add(5 * time.Second).Truncate(time.Second)
	agent := harness.NewAgent(d.issuer, standin.Claims{"exp": end.Unix()})

	// The API sends nothing until asked, so whatever is held back never arrives.
	stream := openStream(t, agent.Get(site+"/events"))
	for _, event := range []string{"one", "two"} {
		events <- event
		if line, err := stream.ReadString('\n'); err != nil || line != "data: "+event+"\n" {
			t.Fatalf("read %q, %v; want event %s", line, err, event)
		}
	}

	socket := openWebSocket(t, agent.Get(site+"/socket"))
	wantEcho(t, socket)

	wantEnd(t, socket, end)
	wantEnd(t, stream, end)
}
