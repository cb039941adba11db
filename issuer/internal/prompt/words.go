package prompt

import (
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/issuer/internal/assurance"
	"github.com/caddy-pact/caddy-pact/issuer/internal/capability"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
)

// Words says what a scope lets a client do or see. The hint may be empty.
func (p *Prompts) Words(c *clients.Client, scope string) (label, hint string) {
	switch {
	case scope == oauth.ScopeOpenID && c.SubjectType == clients.Public:
		return "Recognize you when you return", "By a code, not your name. Some other apps get the same code."
	case scope == oauth.ScopeOpenID:
		return "Recognize you when you return", "By a code made for this app, not your name."
	case scope == oauth.ScopeOfflineAccess:
		return "Keep this access after you sign out", ""
	case assurance.IsIdentityScope(scope):
		return assurance.Label(scope), "Shared once. You will be asked again next time."
	case assurance.Label(scope) != "":
		return assurance.Label(scope), ""
	}
	if known := p.describedBy(scope); known != nil {
		return known.Description, scope
	}
	return plainScope(scope), scope
}

// describedBy returns the capability whose description stands for a scope, or nil.
func (p *Prompts) describedBy(scope string) *capability.Capability {
	for _, known := range p.cfg.Capabilities.All() {
		if slices.Contains(known.Scopes, scope) && known.Description != known.Name {
			return known
		}
	}
	return nil
}

// verbs are the actions that scopes are commonly named after.
var verbs = map[string]string{
	"read": "See", "view": "See", "list": "List", "write": "Change", "update": "Change", "edit": "Change",
	"create": "Create", "delete": "Delete", "send": "Send", "manage": "Manage", "admin": "Manage",
}

// plainScope reads "orders:read" and "read:orders" as "See orders". It guesses
// at nothing longer.
func plainScope(scope string) string {
	words := strings.FieldsFunc(scope, func(r rune) bool { return r == ':' || r == '.' })
	if len(words) == 2 {
		for i, word := range words {
			if verb := verbs[word]; verb != "" {
				return verb + " " + strings.ReplaceAll(words[1-i], "_", " ")
			}
		}
	}
	return "Use the permission “" + scope + "”"
}
