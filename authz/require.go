package authz

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// ClaimCondition compares a claim of the token with constants.
type ClaimCondition struct {
	// The claim's name, or a path into one such as realm_access.roles. Of a list, one
	// element is enough under eq and in; under the other operators each must pass.
	Claim string `json:"claim"`

	// As in a [Condition].
	Operator string           `json:"op"`
	Values   []jsontext.Value `json:"values"`
}

const subjectPlaceholder, usernamePlaceholder = "{pact.subject}", "{pact.username}"

var placeholders = regexp.MustCompile(`\{[a-z]+\.[^{}\s]+\}`)

// checkPlaceholders refuses what would be taken as plain text, and so exclude or match nothing.
func checkPlaceholders(constants []*jsonvalue.Value, known ...string) error {
	for _, constant := range constants {
		for _, name := range placeholders.FindAllString(constant.Text, -1) {
			if !slices.Contains(known, name) {
				return fmt.Errorf("%s is not filled in here: only require and claim take %s and %s", name, subjectPlaceholder, usernamePlaceholder)
			}
		}
	}
	return nil
}

// limit is a require or a claim, made ready to check.
type limit struct {
	condition
	name string // of the value
	line string // as the operator wrote it
}

func newLimit(word, name, op string, values []jsontext.Value) (l limit, err error) {
	l = limit{name: name, line: word + " " + name + " " + op}
	for _, v := range values {
		l.line += " " + string(v)
	}
	if l.condition, err = compileTest(op, values); err != nil {
		return l, err
	}
	return l, checkPlaceholders(l.constants, subjectPlaceholder, usernamePlaceholder)
}

func (n *needs) compileLimits() error {
	for _, c := range n.Require {
		l, err := newLimit("require", c.Request, c.Operator, c.Values)
		if err == nil {
			l.from, err = parseReference(c.Request)
		}
		if err != nil {
			return err
		}
		n.required = append(n.required, l)
		n.checked[l.from.source], n.sole = append(n.checked[l.from.source], l.from.path), append(n.sole, l.from)
		// Where the caller has no choice, there is nothing to approve.
		if l.op == opEq && !slices.Contains(l.from.path, jsonvalue.Every) {
			n.free[l.from.source] = append(n.free[l.from.source], l.from.path)
		}
	}
	for _, c := range n.Claims {
		l, err := newLimit("claim", c.Claim, c.Operator, c.Values)
		if err == nil && c.Claim == "" {
			err = errors.New("a claim needs a name")
		}
		if err != nil {
			return err
		}
		n.claimed = append(n.claimed, l)
	}
	return nil
}

// checkRequired makes each require of a route, whose MCP message must have been matched.
func (p *Policy) checkRequired(route Route, r Request, caller Caller) (checks []Check) {
	check := func(n *needs, read func(Route, Request) (*input, error)) {
		if n.required == nil {
			return
		}
		in, err := read(route, r)
		if err == nil {
			err = n.checkSpellings(in)
		}
		if err != nil {
			checks = append(checks, Check{Name: "the values under require can be read in one way only", Err: err})
			return
		}
		for _, l := range n.required {
			checks = append(checks, verdict(l.line, l.checkRequest(in.document(l.from.source), r, caller)))
		}
	}
	check(route.rule.needs, p.read)
	for _, u := range route.uses {
		check(u.needs, u.read)
	}
	return checks
}

func (l limit) checkRequest(doc document, r Request, caller Caller) *Refusal {
	if l.from.source == sourcePath && hasParameter(r.Query, looseName(l.from.path[0])) {
		return badRequest("%s is in both the path and the query", refusal.Loggable(l.from.path[0]))
	}
	found := doc.root.Find(l.from.path)
	if found == nil {
		return forbidden(codeConstraintViolated, "the request lacks %s, and the rule says: %s", refusal.Loggable(l.name), refusal.Loggable(l.line))
	}
	holds := l.test(caller, comparison{op: l.op, name: l.from.path.String(), untyped: doc.untyped, anyCase: true})
	if i := slices.IndexFunc(found, func(v *jsonvalue.Value) bool { return !holds(v) }); i >= 0 {
		return forbidden(codeConstraintViolated, "%s (%s) is outside the rule's limit: %s", refusal.Loggable(l.name), show(found[i]), refusal.Loggable(l.line))
	}
	return nil
}

// checkClaim names no constant: which tenant or role would do is not the caller's business.
func (l limit) checkClaim(caller Caller) *Refusal {
	claim := claims.Find(caller.Payload, l.name)
	if claim == nil {
		return forbidden(codeConstraintViolated, "the token lacks the claim %s", refusal.Loggable(l.name))
	}
	values, holds := []*jsonvalue.Value{claim}, l.test(caller, comparison{op: l.op})
	if claim.Kind == jsonvalue.Array {
		values = claim.Children
	}
	passes := slices.ContainsFunc(values, holds)
	if l.op != opEq && l.op != opIn {
		passes = (passes || l.op == opNotIn) && !slices.ContainsFunc(values, func(v *jsonvalue.Value) bool { return !holds(v) })
	}
	if !passes {
		return forbidden(codeConstraintViolated, "the token's claim %s does not meet the rule", refusal.Loggable(l.name))
	}
	return nil
}

// test returns whether the limit holds for a value, however the API reads it.
func (l limit) test(caller Caller, how comparison) func(*jsonvalue.Value) bool {
	constants := l.constantsFor(caller)
	list := array(constants...)
	never := func(*jsonvalue.Value) bool { return false }
	switch {
	case constants == nil, l.op == opNotIn && len(constants) < len(l.constants):
		return never
	case l.op == opNotIn:
		listed := condition{op: opIn, constants: constants}
		return func(v *jsonvalue.Value) bool { return !mayBeSeveral(v) && listed.surelyFailsFor(v, how.untyped) }
	case l.op == opPrefix:
		return func(v *jsonvalue.Value) bool {
			starts := func(constant *jsonvalue.Value) bool { return strings.HasPrefix(v.Text, constant.Text) }
			return v.Kind == jsonvalue.String && slices.ContainsFunc(constants, starts) && !mayBeSeveral(v) && !isDoubtfulText(v.Text)
		}
	case l.op != opIn:
		list = constants[0]
	}
	passes, err := how.against(list, 0)
	if err != nil {
		return never
	}
	return func(v *jsonvalue.Value) bool {
		value := how.operand(v, 0)
		return how.admits(value) == nil && passes(value)
	}
}

// constantsFor fills in the placeholders, and leaves out a constant that the caller has no name for.
func (l limit) constantsFor(caller Caller) (filled []*jsonvalue.Value) {
	for _, constant := range l.constants {
		known := true
		content := placeholders.ReplaceAllStringFunc(constant.Text, func(placeholder string) string {
			name := caller.Claims.Subject
			if placeholder == usernamePlaceholder {
				name = caller.Username
			}
			// The folder of a/b would lie in that of a.
			known = known && name != "" && (l.op != opPrefix || !strings.ContainsAny(name, `/\`))
			return name
		})
		if known {
			filled = append(filled, &jsonvalue.Value{Kind: constant.Kind, Text: content})
		}
	}
	return filled
}
