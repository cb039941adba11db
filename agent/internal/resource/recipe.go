package resource

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"regexp"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// Recipe foresees the need of a request from that of an earlier one on its route. A gate
// makes its details of the request's values, so where each of them was copied from a JSON
// body, the recipe copies it from the same place. Otherwise they hold for the very same request alone.
type Recipe struct {
	Agent   bool             `json:"agent,omitzero"`
	Scopes  []string         `json:"scopes,omitempty"`
	Details []jsontext.Value `json:"details,omitempty"`
	// Sources has, for each field of Details, all the body's values that it may have come from.
	Sources [][]int `json:"sources,omitempty"`
	// Fits is a digest of what a request must have in common with the earlier one.
	Fits string `json:"fits,omitzero"`
}

// Learn returns nil if the need may depend on more than a recipe follows: the
// time of a sign-in, or which tool a JSON-RPC message calls.
func Learn(need Need, r *http.Request, body []byte) *Recipe {
	parsed, _ := jsonvalue.Parse(body) // any other body has no values
	if need.ACRValues != "" || need.MaxAge != "" || parsed.Member("jsonrpc") != nil {
		return nil
	}
	recipe := &Recipe{Agent: need.Agent, Scopes: need.Scopes, Details: need.Details}
	if len(need.Details) == 0 {
		return recipe
	}
	values := leaves(parsed)
	entries, fields := recipe.fields()
	// An order is known by the text of its details, so a guess must be able to write them as the gate does.
	if !slices.EqualFunc(textsOf(entries), need.Details, func(a, b jsontext.Value) bool { return bytes.Equal(a, b) }) {
		return nil
	}
	for _, field := range fields {
		var sources []int
		for n, value := range values {
			if field.Kind != jsonvalue.Array && value.Text == field.Text && value.Text != "" {
				sources = append(sources, n)
			}
		}
		if recipe.Sources = append(recipe.Sources, sources); sources == nil {
			recipe.Sources = nil
			break
		}
	}
	recipe.Fits = recipe.digest(r, body, parsed)
	return recipe
}

// plainNumber matches a number as a gate writes it in details.
var plainNumber = regexp.MustCompile(`^(0|[1-9][0-9]*)(\.[0-9]+)?$`)

// Foresee reports false if it cannot tell. recipe may be nil.
func (recipe *Recipe) Foresee(r *http.Request, body []byte) (need Need, ok bool) {
	if recipe == nil {
		return need, false
	}
	need = Need{Agent: recipe.Agent, Scopes: recipe.Scopes, Details: recipe.Details}
	if len(need.Details) == 0 {
		return need, true
	}
	parsed, _ := jsonvalue.Parse(body)
	values := leaves(parsed)
	entries, fields := recipe.fields()
	if recipe.Fits != recipe.digest(r, body, parsed) || entries == nil || recipe.Sources != nil && len(fields) != len(recipe.Sources) {
		return need, false
	}
	for i, sources := range recipe.Sources {
		if !copyInto(fields[i], values, sources) {
			return need, false
		}
	}
	need.Details = textsOf(entries) // even if nothing was copied, since the recipe's file is indented
	return need, true
}

func textsOf(entries []*jsonvalue.Value) (texts []jsontext.Value) {
	for _, entry := range entries {
		texts = append(texts, entry.JSON())
	}
	return texts
}

// copyInto reports false unless the sources agree on a value that a gate would copy as it is.
func copyInto(field *jsonvalue.Value, values []*jsonvalue.Value, sources []int) bool {
	if len(sources) == 0 || slices.Min(sources) < 0 || slices.Max(sources) >= len(values) {
		return false
	}
	text := values[sources[0]].Text
	switch {
	case slices.ContainsFunc(sources, func(n int) bool { return values[n].Text != text }):
		return false
	case field.Name == "currency" && text != field.Text: // its amounts may have other decimals
		return false
	case (field.Kind == jsonvalue.Number || plainNumber.MatchString(field.Text)) && !plainNumber.MatchString(text):
		return false
	}
	field.Text = text
	return true
}

// fields returns the details, and the values in them that vary from request to request. A list counts as one.
func (recipe *Recipe) fields() (entries, fields []*jsonvalue.Value) {
	var gather func(v *jsonvalue.Value)
	gather = func(v *jsonvalue.Value) {
		if v.Kind != jsonvalue.Object {
			fields = append(fields, v)
			return
		}
		for _, member := range v.Children {
			gather(member)
		}
	}
	for _, raw := range recipe.Details {
		entry, err := jsonvalue.Parse(raw)
		if err != nil {
			return nil, nil
		}
		entries = append(entries, entry)
		for _, member := range entry.Children {
			if member.Name != "type" && member.Name != "locations" {
				gather(member)
			}
		}
	}
	return entries, fields
}

func leaves(v *jsonvalue.Value) (all []*jsonvalue.Value) {
	if v == nil {
		return nil
	}
	if v.Kind != jsonvalue.Object && v.Kind != jsonvalue.Array {
		return []*jsonvalue.Value{v}
	}
	for _, child := range v.Children {
		all = append(all, leaves(child)...)
	}
	return all
}

// digest is of the URL and the body's shape, or of the whole request for a recipe that copies nothing.
func (recipe *Recipe) digest(r *http.Request, body []byte, parsed *jsonvalue.Value) string {
	hash := sha256.New()
	fmt.Fprintf(hash, "%q", r.URL)
	var shape func(v *jsonvalue.Value)
	shape = func(v *jsonvalue.Value) {
		fmt.Fprintf(hash, "%q %d %d", v.Name, v.Kind, len(v.Children))
		for _, child := range v.Children {
			shape(child)
		}
	}
	if recipe.Sources != nil && parsed != nil {
		shape(parsed)
	} else {
		fmt.Fprintf(hash, "%q %q", r.Header, body)
	}
	return fmt.Sprintf("%x", hash.Sum(nil))
}
