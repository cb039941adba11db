package mcp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
)

var openOnly = Editor{Listed: func(_ Kind, name string) bool { return strings.HasSuffix(name, "open") }}

const (
	fullList     = `{"id":1,"result":{"tools":[{"name":"open"},{"name":"secret"}]}}`
	filteredList = `{"id":1,"result":{"tools":[{"name":"open"}]}}`
)

func TestEditFiltersEachListAndKeepsTheRest(t *testing.T) {
	for answer, want := range map[string]string{
		fullList: filteredList,
		`{"result":{"nextCursor":"2","prompts":[{"name":"secret"}]}}`:                                       `{"result":{"nextCursor":"2","prompts":[]}}`,
		`{"result":{"resources":[{"name":"open","uri":"a:secret"},{"uri":"a:open"}]}}`:                      `{"result":{"resources":[{"uri":"a:open"}]}}`,
		`{"result":{"resourceTemplates":[{"uriTemplate":"a:{x}"}]}}`:                                        `{"result":{"resourceTemplates":[]}}`,
		`{"result":{"t\u006fols":[null,{},{"name":7},{"name":"open","Name":"secret"}]}}`:                    `{"result":{"tools":[]}}`,
		`{"result":{"tools":[{"name":"x"},{"name":"open","s":{"z":1.7976931348623157e308,"a":"\ud83d"}}]}}`: `{"result":{"tools":[{"name":"open","s":{"z":1.7976931348623157e308,"a":"\ud83d"}}]}}`,
		`{"result":{"cacheScope":"public"}}`:                                                                `{"result":{"cacheScope":"private"}}`,

		`{ "result": {"capabilities": {"tools": {}}, "structuredContent": {"tools": [{"name": "x"}]}} }`: "",
		`{"method":"sampling/createMessage","params":{"tools":[{"name":"x"}]}}`:                          "",
		`{"id":1,"error":{"code":1}}`: "",
	} {
		if want == "" {
			want = answer
		}
		if got, err := openOnly.Edit([]byte(answer)); err != nil || string(got) != want {
			t.Errorf("%s\n got %s (%v)\nwant %s", answer, got, err, want)
		}
	}
}

func TestEditWithholdsWhatItCannotRead(t *testing.T) {
	for _, answer := range []string{
		`[` + fullList + `]`, fullList[:30], filteredList + fullList, `null`, `{"result":[]}`, `{"Result":{}}`, `{"result":{"Tools":[]}}`,
		`{"result":{"tools":[],"tools":[]}}`, `{"result":{"tools":{"secret":{}}}}`, `{"result":{"tools":["secret"]}}`,
	} {
		if _, err := openOnly.Edit([]byte(answer)); !errors.Is(err, ErrUnreadable) {
			t.Errorf("%s: got %v", answer, err)
		}
	}
}

func TestEditWrapsTheStateOfARequestForInputAlone(t *testing.T) {
	editor := Editor{Wrap: func(r Round) string { return fmt.Sprint(r.State, r.Inputs) }}
	got, err := editor.Edit([]byte(`{"result":{"resultType":"input_required","requestState":"s","inputRequests":{"b":{},"a":{}}}}`))
	if err != nil || !bytes.Contains(got, []byte(`"requestState":"s[a b]"`)) {
		t.Errorf("got %s, %v", got, err)
	}
	complete := `{"result":{"resultType":"complete","requestState":"s"}}`
	if got, err := editor.Edit([]byte(complete)); err != nil || string(got) != complete {
		t.Errorf("got %s, %v", got, err)
	}
}

func editStream(stream string, chunk int) (string, error) {
	var out bytes.Buffer
	s := EventStream{To: &out, Editor: openOnly}
	for part := range slices.Chunk([]byte(stream), chunk) {
		if _, err := s.Write(part); err != nil {
			return out.String(), err
		}
	}
	err := s.Close()
	return out.String(), err
}

var streams = map[string]string{
	"event: message\nid: 7\ndata: " + fullList + "\n\n":                 "event: message\nid: 7\ndata: " + filteredList + "\n\n",
	"\ufeffdata:" + fullList + "\r\n\r\n: alive\r\n":                    "data: " + filteredList + "\n\n: alive\n",
	"data: " + fullList[:8] + "\rid: 7\rdata: " + fullList[8:] + "\r\r": "id: 7\ndata: " + filteredList + "\n\n",
	"data: {\ndata: }\n\n":                                              "data: {\ndata: }\n\n",
	"id: 0\nretry: 5\ndata\n\n":                                         "id: 0\nretry: 5\ndata: \n\n",
	"event: other\ndata: " + fullList + "\n\n":                          "event: other\ndata: \n\n",
	"Data: " + fullList + "\n\n":                                        "\n",
	"data: " + fullList:                                                 "data: " + filteredList + "\n\n",
}

func TestNoUpdateNamesAResourceWithoutARule(t *testing.T) {
	update := func(params string) string {
		return `data: {"method":"notifications/resources/updated","params":` + params + "}\n"
	}
	for params, passes := range map[string]bool{
		`{"uri":"a:open"}`: true, `{"uri":"a:secret"}`: false, `{"uri":"a:open","URI":"a:secret"}`: false, `["a:secret"]`: false,
	} {
		want := "id: 7\n\n"
		if passes {
			want = "id: 7\n" + update(params) + "\n"
		}
		if got, err := editStream("id: 7\n"+update(params)+"\n", 16); err != nil || got != want {
			t.Errorf("%s: got %q, %v", params, got, err)
		}
	}
}

func TestEventsAreFilteredHoweverTheStreamIsCut(t *testing.T) {
	for stream, want := range streams {
		for chunk := 1; chunk <= len(stream); chunk++ {
			if got, err := editStream(stream, chunk); err != nil || got != want {
				t.Fatalf("%q in parts of %d\n got %q (%v)\nwant %q", stream, chunk, got, err, want)
			}
		}
	}
}

func TestAStreamEndsAtAnEventThatCannotBeRead(t *testing.T) {
	for event, want := range map[string]error{fullList[:30]: ErrUnreadable, strings.Repeat(" ", MaxAnswer): ErrTooLarge} {
		if got, err := editStream("data: {}\n\ndata: "+event+"\n\n", 2*MaxAnswer); !errors.Is(err, want) || got != "data: {}\n\n" {
			t.Errorf("got %q, %v; want %v", got, err, want)
		}
	}
}

// FuzzEventStream checks that a second pass, cut otherwise, finds nothing more to remove.
func FuzzEventStream(f *testing.F) {
	for stream := range streams {
		f.Add(stream)
	}
	f.Fuzz(func(t *testing.T, stream string) {
		once, _ := editStream(stream, 1<<10) // what came before a fault counts too
		if twice, err := editStream(once, 1); err != nil || twice != once {
			t.Fatalf("%q became %q, and then %q (%v)", stream, once, twice, err)
		}
	})
}
