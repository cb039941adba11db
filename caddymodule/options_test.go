package caddymodule

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
)

type sample struct {
	Name, Mode string
	Tags       []string
	On         bool
	Count      int
	Depth      *int
	Wait       time.Duration
}

func parseSample(lines string) (s sample, err error) {
	d := caddyfile.NewTestDispenser("sample {\n" + lines + "\n}")
	d.Next()
	err = parseBlock(d, "sample", options{
		"name":  stringOption(&s.Name),
		"mode":  choiceOption(&s.Mode, "a", "b"),
		"tag.*": repeatedList(&s.Tags),
		"on":    flagOption(&s.On),
		"count": intOption(&s.Count, 1),
		"depth": optionalIntOption(&s.Depth),
		"wait":  durationOption(&s.Wait),
	})
	return s, err
}

func TestOptionsAreRead(t *testing.T) {
	got, err := parseSample("name x\nmode b\ntag.a 1 2\ntag.a 3\non\ncount 4\ndepth 0\nwait 1d")
	want := sample{"x", "b", []string{"1", "2", "3"}, true, 4, new(0), 24 * time.Hour}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestOptionMistakesSayWhereAndWhatWasExpected(t *testing.T) {
	for lines, want := range map[string]string{
		"nome x":          `unknown option "nome"; expected one of: count, depth, mode, name, on, tag.*, wait, at Testfile:2`,
		"name x\nname y":  "already set on line 2; expected it once, at Testfile:3",
		"name\non":        "expected: name VALUE, at Testfile:2",
		`name ""`:         "expected: name VALUE, at Testfile:2",
		"name x y":        "too many arguments; expected the end of the line, at Testfile:2",
		"on false":        "too many arguments",
		"name x {\non\n}": "takes no block; expected the end of the line, at Testfile:2",
		"mode c":          `expected one of ["a" "b"]`,
		"tag.a":           "expected: tag.a VALUE...",
		"count 0":         "expected a whole number, 1 or more",
		"count\n5":        "expected a whole number",
		"wait 30":         "expected a positive duration",
		"wait -1s":        "expected a positive duration",
	} {
		if _, err := parseSample(lines); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}
}

func TestReadyTakesNoOptions(t *testing.T) {
	for text, valid := range map[string]bool{"pact_ready": true, "pact_ready now": false, "pact_ready {\n\tredis\n}": false} {
		if err := new(Ready).UnmarshalCaddyfile(caddyfile.NewTestDispenser(text)); (err == nil) != valid {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
