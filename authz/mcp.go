package authz

import (
	"crypto/sha256"
	"errors"
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/mcp"
)

// use is one thing that an MCP message names, with a rule that decides on it.
type use struct {
	*offering
	target mcp.Target
}

// MatchMessage reads the message of a request whose route says MCP, and finds the
// rules for what it names. [Policy.Authorize] does so itself for a route that has
// not been through here. Call it only for a verified caller: its refusals tell of the rules.
func (p *Policy) MatchMessage(route Route, r Request) (_ Route, err error) {
	if !route.MCP || route.Message != nil {
		return route, nil
	}
	message, err := p.readMessage(r)
	if err == nil {
		err = message.CheckHeaders(r.Header)
	}
	if err != nil {
		return route, err
	}
	var uses []use
	for _, target := range message.Targets {
		rules, err := route.rule.catalog.rulesFor(target)
		if err != nil {
			return route, err
		}
		if len(rules) == 0 {
			return route, noRuleFor(target)
		}
		for _, o := range rules {
			uses = append(uses, use{o, target})
			for _, path := range o.needs.boundHeaders() {
				message.Headers = append(message.Headers, r.Header.Get(path[0]))
			}
		}
	}
	if route.Message, route.uses = message, uses; len(uses) > 0 {
		route.Source = uses[0].source
	}
	if message.CallsTool() && route.asks() {
		message.Approved = settled(message)
	}
	return route, nil
}

func (p *Policy) readMessage(r Request) (_ *mcp.Message, err error) {
	var body []byte
	if r.Body != nil {
		if body, err = r.Body(); err != nil {
			return nil, err
		}
	}
	switch {
	case r.Method != http.MethodPost && r.Method != http.MethodGet && r.Method != http.MethodDelete:
		return nil, forbidden(codeNoRule, "an MCP endpoint takes POST, GET and DELETE, not %s", clip(r.Method))
	case r.Method != http.MethodPost && len(body) > 0:
		return nil, badRequest("an MCP message must be sent by POST")
	case r.Method != http.MethodPost:
		return &mcp.Message{}, nil
	case int64(len(body)) > p.maxBody:
		return nil, tooLarge("the body", p.maxBody)
	}
	isForm, err := readContentType(r.Header, body)
	if err != nil {
		return nil, err
	}
	if _, packed, err := soleHeader(r.Header, "Content-Encoding"); isForm || packed || err != nil {
		return nil, unreadable("an MCP message must be application/json, without a Content-Encoding")
	}
	return mcp.Read(body)
}

func (c catalog) rulesFor(target mcp.Target) (_ []*offering, err error) {
	var found *offering
	switch target.Kind {
	case mcp.Template:
		return c.template(target.Name)
	case mcp.Resource:
		found, err = c.resource(target.Name)
	case mcp.Tool:
		found, err = c.match(mcp.Tool, target.Name, looseTool)
	default:
		found = c[target.Kind][target.Name]
	}
	if found == nil {
		return nil, err
	}
	return []*offering{found}, nil
}

// Server returns the block that an MCP route comes from, or nil. It must not be changed.
func (r Route) Server() *MCP {
	if !r.MCP {
		return nil
	}
	return r.rule.server
}

// Lists reports whether an MCP route's server may list a "tool", "prompt",
// "resource" or "resource template". It does not depend on the caller, who may
// yet ask for what the rule needs.
func (r Route) Lists(kind MCPKind, name string) bool {
	if !r.MCP || name == "" {
		return false
	}
	if kind == mcp.Template {
		return r.rule.catalog.reaches(name)
	}
	rules, _ := r.rule.catalog.rulesFor(mcp.Target{Kind: kind, Name: name}) // what would be refused is not listed
	return len(rules) > 0
}

// decideMessage is [Policy.Decide] for a route whose message has been matched.
func (p *Policy) decideMessage(route Route, r Request, caller Caller) (decision Decision, err error) {
	if len(route.uses) == 0 {
		// Keeping up a session, and listing what it offers, uses nothing up.
		endpoint := route.rule.needs
		return Decision{}, endpoint.advise(endpoint.checkCaller(caller.Claims, p.now()), nil)
	}
	if route.asks() {
		return p.decideAsking(route, r, caller)
	}
	// Only a tool call spends, and it has one use.
	calls := route.Message.CallsTool()
	for _, u := range route.uses {
		demands, err := u.demandsOf(route, r, caller.Claims)
		if err != nil {
			return Decision{}, err
		}
		if decision, err = p.grant(u.needs, demands, calls && r.Continues == "", caller); err != nil {
			return Decision{}, route.withAllScopes(err)
		}
	}
	if calls && r.Continues != "" {
		return p.continueCall(r.Continues, caller)
	}
	return decision, nil
}

func (u use) demandsOf(route Route, r Request, token *Claims) ([]demand, error) {
	if len(u.needs.details) == 0 {
		return nil, nil
	}
	in, err := u.read(route, r)
	if err != nil {
		return nil, err
	}
	return u.needs.demandsOf(in, token)
}

// read gathers the values of an MCP message for a rule that has details or a require.
func (u use) read(route Route, r Request) (*input, error) {
	header, err := readHeaders(r.Header, u.needs.checked[sourceHeader])
	if err != nil {
		return nil, err
	}
	query, err := parseForm(sourceQuery, r.Query, u.needs.repeatsIn(sourceQuery))
	if err != nil {
		return nil, err
	}
	args := document{source: sourceArgs, root: u.target.Arguments}
	if u.target.Kind == mcp.Resource && len(u.needs.checked[sourceArgs]) > 0 {
		args.root = object(text(uriArgument, u.target.Name))
	}
	return &input{target: u.needs.targetOf(r), documents: []document{args, query, header, readPath(route)}}, nil
}

// withAllScopes has a refusal name the scopes of everything that the message uses.
func (r Route) withAllScopes(err error) error {
	if e, refused := errors.AsType[*Refusal](err); refused && slices.Contains(curable, e.Code) {
		for _, u := range r.uses {
			e.Scope = union(e.Scope, u.needs.Scopes)
		}
	}
	return err
}

// continueCall has a retry spend its permit in place of an approval.
func (p *Policy) continueCall(permit string, caller Caller) (Decision, error) {
	if p.ledger == nil {
		return Decision{}, errors.New("continuing a call needs a ledger")
	}
	key := EntryKey(sha256.Sum256([]byte("permit:" + permit))) // no entry has this key: what is hashed for one starts with a digit
	return Decision{policy: p, token: caller.Claims, choices: [][]EntryKey{{key}}, ifSpent: func() error {
		return forbidden(codeApprovalSpent, "this requestState is already used: each continues its call once")
	}}, nil
}
