package prompt_test

import (
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
)

func TestAGlimpseIsTheStartOfARequestInOneLine(t *testing.T) {
	query := asking.Part{Name: "query", Pairs: []asking.Pair{{Name: "to", Value: "a·b"}, {Name: "odd name", Value: "x\ny"}}}
	for body, want := range map[string]string{
		`{"items": [{"sku": "a"}, {}], "total": 1e2}`: ` · items › #1 › sku: a · items › #2: {} · total: 100`,
		`"text"`: ` · all: text`,
		`{"note": "` + strings.Repeat("n", 500) + `", "total": 5}`: ` · note: ` + strings.Repeat("n", 361) + `…`,
	} {
		got := prompt.Glimpse(asking.Shown{Method: "POST", URL: "/orders", Parts: []asking.Part{query, {Name: "body", JSON: []byte(body)}}})
		if want = `POST /orders · to: a[U+00B7]b · "odd name": x…` + want; got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
