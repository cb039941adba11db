package jsonvalue

import (
	"bytes"
	stdjson "encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
)

func mustParse(t *testing.T, text string) *Value {
	t.Helper()
	v, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return v
}

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

var parseCases = map[string]error{
	` {"a":[1,-0.50,"é\n",true,null,{}]} `: nil,
	nested(64):                             nil,
	"-0." + strings.Repeat("1", 63):        nil,
	`[1e64,1E-064,1e+0]`:                   nil,

	nested(65):                     ErrTooDeep,
	"0." + strings.Repeat("1", 64): ErrDigits,
	`1e65`:                         ErrExponent,
	`[1e-65]`:                      ErrExponent,
	`1e99999999999999999999`:       ErrExponent,
	`{"secret":1,"\u0073ecret":2}`: ErrRepeatedKey,
	`{} {}`:                        ErrTrailingData,
	`{}]`:                          ErrTrailingData,
	``:                             ErrSyntax,
	`{"secret":`:                   ErrSyntax,
	`[1,]`:                         ErrSyntax,
	`[1}`:                          ErrSyntax,
	`{"a"}`:                        ErrSyntax,
	`{secret:1}`:                   ErrSyntax,
	`"\ud800"`:                     ErrSyntax,
	"\"\xff\"":                     ErrSyntax,
	`NaN`:                          ErrSyntax,
}

func TestParseIsStrictAndQuotesNothing(t *testing.T) {
	for text, want := range parseCases {
		if _, err := Parse([]byte(text)); !errors.Is(err, want) || err != nil && strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %v", text, err, want)
		}
	}
}

func FuzzParseAgreesWithEncodingJSON(f *testing.F) {
	for text := range parseCases {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := Parse(data)
		if err != nil {
			return
		}
		var read [2]any
		for i, text := range [][]byte{data, v.JSON()} {
			d := stdjson.NewDecoder(bytes.NewReader(text))
			d.UseNumber()
			if err := d.Decode(&read[i]); err != nil || !stdjson.Valid(text) {
				t.Fatalf("%q: %v", text, err)
			}
		}
		if !reflect.DeepEqual(read[0], read[1]) || !stdjson.Valid([]byte(v.Canonical())) {
			t.Fatalf("%q was read as %s", data, v.JSON())
		}
	})
}

func TestDecimalIsExactAndTakesOneSpellingOfAString(t *testing.T) {
	for text, want := range map[string]string{`29.990`: "29.99", `"-0.5"`: "-0.5", `2999e-2`: "29.99", `"0"`: "0", `9007199254740993`: "9007199254740993"} {
		if got, err := mustParse(t, text).Decimal(); err != nil || got.String() != want {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for want, texts := range map[Error][]string{
		ErrNotDecimal: {`""`, `"-"`, `" 1"`, `"+1"`, `"010"`, `".5"`, `"5."`, `"1.2.3"`, `"1e2"`, `"0x10"`, `"1_000"`, `"٣"`, `"Infinity"`, `"a,b"`, `true`, `null`, `[1]`},
		ErrComma:      {`"29,99"`, `"1.000,50"`},
		ErrDigits:     {`"` + strings.Repeat("9", 65) + `"`},
		ErrExponent:   {`"1e999999999"`},
	} {
		for _, text := range texts {
			if _, err := mustParse(t, text).Decimal(); !errors.Is(err, want) {
				t.Errorf("%s: got %v, want %v", text, err, want)
			}
		}
	}
}

func TestCanonicalFormIsPinnedAndTellsOnlyMeaningsApart(t *testing.T) {
	v := mustParse(t, ` { "b":[1.50,15e-1,-0,1E2,"1.50"], "a":{"z":null,"\u00e9":"<\/\u0009"} }`)
	if want := `{"a":{"z":null,"é":"</\t"},"b":[1.5,1.5,0,100,"1.50"]}`; v.Canonical() != want || v.Hash() != mustParse(t, want).Hash() {
		t.Errorf("got %s", v.Canonical())
	}
	if want := `{"b":[1.50,15e-1,-0,1E2,"1.50"],"a":{"z":null,"é":"</\t"}}`; string(v.JSON()) != want {
		t.Errorf("as written: %s", v.JSON())
	}
	for a, b := range map[string]string{`9007199254740993`: `9007199254740992`, `0.1`: `0.10000000000000000001`, `1`: `"1"`, `[1,2]`: `[2,1]`, `[]`: `{}`} {
		if mustParse(t, a).Hash() == mustParse(t, b).Hash() {
			t.Errorf("%s and %s share a hash", a, b)
		}
	}
}

func TestFind(t *testing.T) {
	v := mustParse(t, `{"a":{"b":null},"a.c":1,"items":[{"n":1,"x":[2,3]},{"n":4,"x":[5],"y":6}],"none":[]}`)
	for path, want := range map[string]string{
		"a.b": "null", "items.*.n": "1 4", "items.*.x.*": "2 3 5", "items.1.y": "6",
		"a.c": "", "A.b": "", "a.*": "", "items.*.y": "", "items.2": "", "items.01": "", "items.-1": "", "items.n": "", "none.*": "",
	} {
		parsed, err := ParsePath(path)
		var got []string
		for _, found := range v.Find(parsed) {
			got = append(got, string(found.JSON()))
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, %v; want %q", path, got, err, want)
		}
	}
	for _, path := range []string{"", "a.", ".a", "a*", strings.Repeat("a.", 64) + "a"} {
		if _, err := ParsePath(path); err == nil {
			t.Errorf("%q passed as a path", path)
		}
	}
}

func TestParseDetails(t *testing.T) {
	entries, err := ParseDetails([]byte(`[ {"type":"b", "n":1.50}, {"type":"a"} ]`))
	if err != nil || len(entries) != 2 || string(entries[0]) != `{"type":"b","n":1.50}` {
		t.Errorf("got %s, %v", entries, err)
	}
	many := func(n int) string { return "[" + strings.Repeat(`{"type":"a"},`, n-1) + `{"type":"a"}]` }
	for text, want := range map[string]error{
		`[]`: nil, many(64): nil, many(65): ErrManyDetails, `[{"type":"a","type":"b"}]`: ErrRepeatedKey,
		`{"type":"a"}`: ErrNotDetails, `null`: ErrNotDetails, `["a"]`: ErrNotDetails, `[{}]`: ErrNotDetails, `[{"type":1}]`: ErrNotDetails, `[{"type":""}]`: ErrNotDetails,
	} {
		if _, err := ParseDetails([]byte(text)); !errors.Is(err, want) {
			t.Errorf("%.40s: got %v, want %v", text, err, want)
		}
	}
}

func TestAnExcerptStartsLikeTheWholeAndStaysShort(t *testing.T) {
	const limit = 20
	long := strings.Repeat("é", 5000)
	for _, whole := range []string{`{"a":[1,"b"]}`, `["` + long + `"]`, `{"` + long + `":1}`, "[" + strings.Repeat("[0],", 5000) + "0]"} {
		v, err := Parse([]byte(whole))
		if err != nil {
			t.Fatal(err)
		}
		got := v.Excerpt(limit)
		if len(got) > 3*limit || !strings.HasPrefix(got, whole[:min(len(whole), limit+1)]) {
			t.Errorf("%.30s gave %q", whole, got)
		}
	}
}
