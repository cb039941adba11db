package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"
)

// The story is set in two columns: who speaks, and what they say.
const speakerWidth, textWidth = 8, 76

// answer is what came back through a gate. A refusal has a code and a reason.
type answer struct {
	status       int
	code, reason string
	body         []byte
}

func readAnswer(response *http.Response) (answer, error) {
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	var refusal struct {
		Code   string `json:"error"`
		Reason string `json:"error_description"`
	}
	if response.StatusCode >= http.StatusBadRequest && json.Unmarshal(body, &refusal) != nil {
		refusal.Code, refusal.Reason = http.StatusText(response.StatusCode), string(body)
	}
	return answer{response.StatusCode, refusal.Code, refusal.Reason, body}, err
}

// narrator prints the story and checks it. After the first surprise, kept in
// err, it says nothing more.
type narrator struct {
	out    io.Writer
	scenes int
	err    error
}

func (n *narrator) say(format string, args ...any) {
	if n.err == nil {
		_, n.err = fmt.Fprintf(n.out, format+"\n", args...)
	}
}

func (n *narrator) scene(title string) {
	n.scenes++
	n.say("\n%2d. %s", n.scenes, title)
}

// quote wraps its text under the speaker's name.
func (n *narrator) quote(speaker, format string, args ...any) {
	for paragraph := range strings.Lines(fmt.Sprintf(format, args...)) {
		var line string
		for word := range strings.FieldsSeq(paragraph) {
			if line != "" && len(line)+len(word) >= textWidth {
				n.say("    %-*s%s", speakerWidth, speaker, line)
				speaker, line = "", ""
			}
			line += " " + word
		}
		n.say("    %-*s%s", speakerWidth, speaker, line)
		speaker = ""
	}
}

// check ends the story on an error, and reports whether it goes on.
func (n *narrator) check(err error) bool {
	if n.err == nil && err != nil {
		n.err = fmt.Errorf("scene %d: %w", n.scenes, err)
	}
	return n.err == nil
}

// expect ends the story unless it went as told.
func (n *narrator) expect(asTold bool, format string, args ...any) {
	if n.err == nil && !asTold {
		n.err = fmt.Errorf("scene %d should have %s", n.scenes, fmt.Sprintf(format, args...))
	}
}

func (n *narrator) report(got answer) {
	if got.code == "" {
		n.quote("shop", "%d %s", got.status, got.body)
	} else {
		n.quote("gate", "%d %s: %s", got.status, got.code, got.reason)
	}
}

// refused reports an answer that must be this refusal, with words in its reason.
func (n *narrator) refused(got answer, status int, code, words string) {
	n.report(got)
	n.expect(got.status == status && got.code == code && strings.Contains(got.reason, words),
		"ended with %d %s (%q)", status, code, words)
}
