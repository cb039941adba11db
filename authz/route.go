package authz

import (
	"cmp"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Route is what the rules say of one request, before anything is known of its caller.
type Route struct {
	// Public requests need no token and no call of [Policy.Authorize].
	Public bool
	// Denied requests are refused by [Policy.Authorize], whatever their token.
	Denied bool
	// ReadsBody says that the body is checked. Otherwise it can be streamed.
	ReadsBody bool
	// WebSocket says that the rule allows one.
	WebSocket bool
	// Source is where the deciding rule was written, or "" if none matched.
	Source string
	// MCP says that this is an MCP endpoint, whose lists must pass [Route.Lists].
	MCP bool
	// Message is set by [Policy.MatchMessage].
	Message *MCPMessage
	// Scopes are those that every request on the route needs.
	Scopes []string

	rule     *rule
	uses     []use
	segments []string
}

// Match finds the most specific rule for a request. It refuses, with status
// 400, a method or path that the API behind could take for another. That no rule
// matches is for [Policy.Authorize] to say, so that strangers learn nothing of the rules.
func (p *Policy) Match(r Request) (Route, error) {
	if err := checkMethod(r); err != nil {
		return Route{}, err
	}
	found, segments, err := p.ruleFor(r.Method, cmp.Or(r.Path, "/"))
	if found == nil {
		return Route{}, err
	}
	return Route{
		Public:    found.Public,
		Denied:    found.Deny,
		ReadsBody: found.catalog != nil || found.needs.asks != nil || found.needs.readsBody(r.Header),
		MCP:       found.catalog != nil,
		Scopes:    slices.Clip(found.Scopes),
		WebSocket: found.WebSocket,
		Source:    found.Source,
		rule:      found,
		segments:  segments,
	}, nil
}

// Rule returns the rule that matched, or nil. It is the same pointer for each
// request that meets that rule, and must not be changed.
func (r Route) Rule() *Rule {
	if r.rule == nil {
		return nil
	}
	return &r.rule.Rule
}

// Groups returns the [Requirements.Groups] of each rule that the request meets and that has any.
// If the person is in one of each list, say so in [Caller.InGroups]. In MCP it follows [Policy.MatchMessage].
func (r Route) Groups() (lists [][]string) {
	if r.rule != nil && len(r.rule.Groups) > 0 {
		lists = append(lists, r.rule.Groups)
	}
	for _, u := range r.uses {
		if len(u.needs.Groups) > 0 {
			lists = append(lists, u.needs.Groups)
		}
	}
	return lists
}

// ruleFor returns the rule for an escaped path, or nil, and the path's segments.
func (p *Policy) ruleFor(method, path string) (*rule, []string, error) {
	segments, problem := splitPath(path, p.slashes)
	if problem != "" {
		return nil, nil, badRequest("the path %s", refusal.Loggable(problem))
	}
	found, err := p.routes.find(method, segments)
	switch {
	case err != nil:
		return nil, nil, err
	case found != nil && found.pattern.escapesVerb(path):
		return nil, nil, badRequest("the path has %%3A for the colon of %s, which servers read in different ways", refusal.Loggable(found.Path))
	case p.slashes && !p.decodesAlike(found, method, segments):
		return nil, nil, badRequest("the path would meet another rule if this API decoded its slashes")
	}
	return found, segments, nil
}

// decodesAlike reports whether an API that takes %2F for a slash stays clear of other rules.
func (p *Policy) decodesAlike(found *rule, method string, segments []string) bool {
	decoded := strings.Split(strings.Join(segments, "/"), "/")
	if len(decoded) == len(segments) {
		return true
	}
	other, err := p.routes.find(method, decoded)
	if other != nil || err != nil {
		return err == nil && other == found
	}
	// Nor may it come near one, or be where an open gate would ask for a token.
	_, nearMisses := p.routes.search(method, decoded)
	return found == nil || nearMisses == nil && (p.closed || !found.Public)
}
