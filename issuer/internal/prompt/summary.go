package prompt

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/pages"
)

// Summary is a request in defused plain text: a line for each entry of details,
// with nothing left out, and one for each scope that says more. It omits openid.
func (p *Prompts) Summary(c *clients.Client, scopes []string, details []jsontext.Value) ([]string, error) {
	views, err := p.describe(details)
	if err != nil {
		return nil, err
	}
	var lines []string
	for _, view := range views {
		lines = append(lines, view.line())
	}
	for _, scope := range scopes {
		label, _ := p.Words(c, scope)
		if scope != oauth.ScopeOpenID && !slices.ContainsFunc(views, func(view detailView) bool { return view.Action == label }) {
			lines = append(lines, pages.Defuse(label))
		}
	}
	return lines, nil
}

func (v detailView) line() string {
	parts := []string{v.Action}
	if v.Amount != "" {
		parts = append(parts, strings.TrimSpace(v.Amount+" "+v.Currency))
	}
	for _, f := range v.Facts {
		parts = append(parts, f.Name+": "+f.Value)
	}
	return pages.Defuse(strings.Join(parts, " · "))
}
