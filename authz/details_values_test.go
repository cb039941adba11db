package authz

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

func TestAnArrayPassesExactlyWhenEachElementWouldAlone(t *testing.T) {
	value := rapid.SampledFrom([]string{
		`1`, `1.0`, `"1"`, `"1.00"`, `"01"`, `2`, `100`, `"100"`, `-1`, `true`, `"true"`, `"a"`, `"b"`, `"a1"`, `null`, `[1]`, `[1.0]`, `{"a":"1"}`,
	})
	list := func(t *rapid.T) string {
		return "[" + strings.Join(rapid.SliceOfN(value, 0, 5).Draw(t, "list"), ",") + "]"
	}
	for _, how := range []string{"eq n", "min n", "max n", "in n", "not_in n", "not_in n minor_units"} {
		p := guarding(t, detailOf("t", "body.* "+how, "reusable"))
		rapid.Check(t, func(t *rapid.T) {
			elements := rapid.SliceOfN(value, 2, 5).Draw(t, "elements")
			var entries []string
			anyFits := false
			for range 2 {
				limit := value.Draw(t, "limit")
				if strings.Contains(how, "in n") && how != "min n" {
					limit = list(t)
				}
				entry := `{"type":"t","n":` + limit + `}`
				entries = append(entries, entry)
				anyFits = anyFits || !slices.ContainsFunc(elements, func(element string) bool {
					_, err := call{body: "[" + element + "]"}.send(p, holding(t, entry))
					return err != nil
				})
			}
			if _, err := (call{body: "[" + strings.Join(elements, ",") + "]"}).send(p, holding(t, entries...)); (err == nil) != anyFits {
				t.Fatalf("%s: %v against %v gave %v", how, elements, entries, err)
			}
		})
	}
}

func TestOnlyTheValuesThatDecideMeetTheEntries(t *testing.T) {
	var counting, respelled []*jsonvalue.Value
	for i := range 60 {
		counting = append(counting, &jsonvalue.Value{Kind: jsonvalue.Number, Text: fmt.Sprint(i)})
		respelled = append(respelled, &jsonvalue.Value{Kind: jsonvalue.Number, Text: "7.0" + strings.Repeat("0", i)})
	}
	entries, err := readEntries(holding(t, `{"type":"t","n":[7]}`, `{"type":"t","n":[8]}`).Claims)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		op    string
		found []*jsonvalue.Value
		want  string
	}{{"min", counting, "0"}, {"max", counting, "59"}, {"not_in", counting, "0 7 8"}, {"in", respelled, "7.0"}, {"eq", respelled, "7.0"}} {
		b, err := compileBinding(Binding{Request: "body.*", Operator: c.op, Field: "n"})
		if err != nil {
			t.Fatal(err)
		}
		kept, err := b.decidingValues(c.found, entries)
		var got []string
		for _, v := range kept {
			got = append(got, v.Text)
		}
		if err != nil || strings.Join(got, " ") != c.want {
			t.Errorf("%s kept %v, %v; want %s", c.op, got, err, c.want)
		}
	}
}

func TestMoreDifferentValuesThanAnyListHoldsAreRefused(t *testing.T) {
	var numbers strings.Builder
	for i := range maxDifferent {
		fmt.Fprint(&numbers, i, ",")
	}
	atLimit, pastLimit := call{body: "[" + numbers.String() + "0]"}, call{body: "[" + numbers.String() + "-1]"}
	under := func(op string) *Policy { return guarding(t, detailOf("t", "body.* "+op+" n", "reusable")) }
	caller := holding(t, `{"type":"t","n":[-2]}`)
	if e := atLimit.expect(t, under("in"), caller, insufficient, "is not in"); e.Details != nil {
		t.Error("an entry too long for any token was suggested")
	}
	pastLimit.expect(t, under("in"), caller, ambiguous, "limit of 10000 different values")
	pastLimit.expect(t, under("not_in"), caller, "", "")
}
