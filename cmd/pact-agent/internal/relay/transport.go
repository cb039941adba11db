package relay

import (
	"bytes"
	stdjson "encoding/json"
	"io"
	"mime"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-pact/caddy-pact/internal/sendonce"
)

const (
	maxRefusal = 64 << 10
	// maxMessage is the most that is held of one message. The SDK has its own limit.
	maxMessage = 32 << 20
)

// transport stands between the SDK and the agent. It turns a refusal, on which the
// SDK would end the session, into the failure of one request. It also reads along,
// because the SDK rounds the numbers in a result and lets it overtake its progress and logs.
type transport struct {
	next    http.RoundTripper
	relay   *relay
	session *session
	// streamEnded is called when a stream of changes ends, which the SDK does not reopen.
	streamEnded func()
}

// reply is what the server said to the request that has it under replyKey.
type reply struct {
	message atomic.Pointer[message]
	status  atomic.Pointer[statusError]
}

type replyKey struct{}

type message struct {
	Method string         `json:"method"`
	Params jsontext.Value `json:"params"`
	Result members        `json:"result"`
	Error  *jsonrpc.Error `json:"error"`
}

func (t *transport) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := t.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	heard, ok := r.Context().Value(replyKey{}).(*reply)
	if !ok {
		heard = &reply{}
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		response.Header.Del("Location") // no redirect is followed
		if status := readStatus(r, response); status != nil && r.Method == http.MethodPost {
			heard.status.Store(status)
			return nil, status
		}
	}
	mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	body := &tap{ReadCloser: response.Body, events: mediaType == "text/event-stream", hear: func(data []byte) { t.hear(heard, callOf(r.Context()), data) }}
	if body.events && r.Header.Get("Mcp-Method") == "subscriptions/listen" {
		opened := time.Now()
		body.closed = func() {
			// A server that declines a subscription answers at once, and would do so again.
			declined := heard.message.Load() != nil && time.Since(opened) < time.Second
			if r.Context().Err() == nil && !declined {
				t.streamEnded()
			}
		}
	}
	response.Body = body
	return response, nil
}

// readStatus returns nil for a JSON-RPC error, and leaves the body to be read again.
func readStatus(r *http.Request, response *http.Response) *statusError {
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxRefusal)) // the status says enough without it
	response.Body.Close()
	response.Body = io.NopCloser(bytes.NewReader(body))
	status := &statusError{status: response.StatusCode, spent: response.Header.Get(sendonce.OutcomeHeader) == sendonce.OutcomeUnknown}
	status.sessionGone = response.StatusCode == http.StatusNotFound && r.Header.Get("Mcp-Session-Id") != ""
	decoded, _ := jsonrpc.DecodeMessage(body)
	if answer, ok := decoded.(*jsonrpc.Response); ok && answer.Error != nil && !status.sessionGone {
		return nil
	}
	_ = json.Unmarshal(body, status) // only the gate's refusals have these members
	return status
}

// hear leaves it to the SDK to complain of a message that cannot be read.
func (t *transport) hear(heard *reply, c *call, data []byte) {
	var m message
	var progress mcp.ProgressNotificationParams
	var log mcp.LoggingMessageParams
	switch {
	case json.Unmarshal(data, &m, asWritten) != nil:
	case m.Method == "":
		heard.message.Store(&m)
		if tools := m.Result["tools"]; tools != nil {
			t.session.noteTools(tools)
		}
	case m.Method == "notifications/progress" && stdjson.Unmarshal(m.Params, &progress) == nil:
		t.relay.progress(progress)
	case m.Method == "notifications/message" && stdjson.Unmarshal(m.Params, &log) == nil:
		t.relay.log(c, &log)
	case !strings.HasPrefix(m.Method, "notifications/"):
		t.relay.lastAsker.Store(c)
	}
}

// tap hears each message in a body before the body's reader has all of it.
type tap struct {
	io.ReadCloser
	events bool // it is a stream of events, and not one message
	hear   func([]byte)
	closed func()

	line, data []byte
	foreign    bool // the event's type is not "message"
}

func (t *tap) Read(p []byte) (int, error) {
	n, err := t.ReadCloser.Read(p)
	if len(t.line)+len(t.data)+n > maxMessage {
		return 0, &http.MaxBytesError{Limit: maxMessage}
	}
	if t.events {
		t.scan(p[:n])
	} else {
		t.data = append(t.data, p[:n]...)
	}
	if err == io.EOF {
		t.scan([]byte("\n\n"))
	}
	return n, err
}

func (t *tap) scan(chunk []byte) {
	for part := range bytes.Lines(chunk) {
		if t.line = append(t.line, part...); part[len(part)-1] != '\n' {
			return
		}
		line := bytes.TrimRight(t.line, "\r\n")
		switch field, value, _ := bytes.Cut(line, []byte(":")); {
		case len(line) == 0:
			if len(t.data) > 0 && !t.foreign {
				t.hear(t.data)
			}
			t.data, t.foreign = nil, false
		case string(field) == "data":
			t.data = append(append(t.data, value...), '\n')
		case string(field) == "event":
			name := string(bytes.TrimSpace(value))
			t.foreign = name != "" && name != "message"
		}
		t.line = t.line[:0]
	}
}

func (t *tap) Close() error {
	if t.closed != nil {
		t.closed()
	}
	return t.ReadCloser.Close()
}
