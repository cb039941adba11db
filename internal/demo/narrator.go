package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"
)

// outcome is a status and, for a refusal, its error code and words from its reason.
type outcome struct {
	status       int
	code, reason string
}

// narrator plays scenes and prints them. After the first surprise, kept in err,
// it does nothing more.
type narrator struct {
	ctx    context.Context
	out    io.Writer
	scenes int
	err    error
}

func (n *narrator) say(format string, args ...any) {
	if n.err == nil {
		_, n.err = fmt.Fprintf(n.out, format+"\n", args...)
	}
}

// prepare makes a client's request, with body as JSON unless it is nil.
func (n *narrator) prepare(c *client, method, url string, body any) (r request) {
	var encoded []byte
	if n.err == nil && body != nil {
		encoded, n.err = json.Marshal(body)
	}
	if n.err == nil {
		r, n.err = c.prepare(method, url, "application/json", string(encoded))
	}
	return r
}

// scene sends a request, prints what came of it, and checks that against want.
func (n *narrator) scene(title string, r request, want outcome) {
	if n.err != nil {
		return
	}
	resp, err := r.send(n.ctx)
	if err != nil {
		n.err = err
		return
	}
	got := readOutcome(resp)
	n.scenes++
	n.say("\n%d. %s", n.scenes, title)
	n.say("   %s", strings.TrimSpace(r.method+" "+pathOf(r.url)+" "+r.body))
	if got.code == "" {
		n.say("   passed:  %d %s", got.status, resp.body)
	} else {
		n.say("   refused: %d %s\n            %s", got.status, got.code, got.reason)
	}
	if got.status != want.status || got.code != want.code || !strings.Contains(got.reason, want.reason) {
		n.err = fmt.Errorf("scene %d should have ended with %d %s %s", n.scenes, want.status, want.code, want.reason)
	}
}

func readOutcome(resp response) outcome {
	var refusal struct {
		Code   string `json:"error"`
		Reason string `json:"error_description"`
	}
	if resp.status >= http.StatusBadRequest && json.Unmarshal(resp.body, &refusal) != nil {
		refusal.Code, refusal.Reason = http.StatusText(resp.status), string(resp.body)
	}
	return outcome{resp.status, refusal.Code, refusal.Reason}
}

func pathOf(url string) string {
	_, path, _ := strings.Cut(strings.TrimPrefix(url, "http://"), "/")
	return "/" + path
}
