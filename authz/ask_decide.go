package authz

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/mcp"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// ruling is what one rule has to say of a request. An MCP message can meet several.
type ruling struct {
	needs   *needs
	demands []demand
	target  mcp.Target // empty outside MCP
}

func (ruled ruling) isResource() bool { return ruled.target.Kind == mcp.Resource }

// Asking is for this module's gate, which can ask. It is nil unless the rule has an [Ask].
func (d Decision) Asking() *asking.Need { return d.need }

// asks reports whether the request meets a rule that has an Ask.
func (r Route) asks() bool {
	if r.MCP {
		return slices.ContainsFunc(r.uses, func(u use) bool { return u.needs.asks != nil }) && !r.Message.Unsubscribes()
	}
	return r.rule.needs.asks != nil
}

func (p *Policy) rulingsOf(route Route, r Request, token *Claims) ([]ruling, error) {
	if !route.MCP {
		demands, err := p.demandsOf(route, r, token)
		return []ruling{{needs: route.rule.needs, demands: demands}}, err
	}
	if route.Message.Completes() {
		return nil, forbidden(codeNoRule, "each use of this needs a person's approval, so it offers no completions")
	}
	var rulings []ruling
	for _, u := range route.uses {
		demands, err := u.demandsOf(route, r, token)
		if err != nil {
			return nil, err
		}
		rulings = append(rulings, ruling{u.needs, demands, u.target})
	}
	return rulings, nil
}

// decideAsking is [Policy.Decide] for a route that asks. Beside a refusal that another token
// would overcome, it still tells what is to be asked, so that both can be asked for at once.
func (p *Policy) decideAsking(route Route, r Request, caller Caller) (decision Decision, err error) {
	rulings, err := p.rulingsOf(route, r, caller.Claims)
	if err != nil {
		return Decision{}, err
	}
	m, err := p.readMatter(route, r, rulings)
	if err != nil {
		return Decision{}, err
	}
	// Only an HTTP request or a tool call spends, and each has one ruling.
	calls := route.MCP && route.Message.CallsTool()
	continues := calls && r.Continues != ""
	spending := calls && !continues || !route.MCP && spends(r.Method)

	need := &asking.Need{Covered: true}
	var asked []ruling
	var refused error
	for _, ruled := range rulings {
		need.Headers = append(need.Headers, ruled.needs.namedHeaders()...)
		asks := ruled.needs.applying(m.as(ruled))
		decision, err = p.grant(ruled.needs, ruled.demands, spending, caller)
		if err != nil && (asks == nil || !slices.Contains(curable, refusal.From(err).Code)) {
			return Decision{}, route.withAllScopes(err)
		}
		if err != nil && refusal.From(err).Code != codeInsufficientDetails {
			refused = cmp.Or(refused, route.withAllScopes(err))
		}
		if asks == nil {
			continue
		}
		need.Asks, asked = append(need.Asks, asks...), append(asked, ruled)
		// An entry does not tell how it was approved, so it cannot stand for a passkey.
		if slices.ContainsFunc(asks, func(a asking.Ask) bool { return a.Passkey && a.OfPerson() }) {
			need.Covered = false
			continue
		}
		need.Covered = need.Covered && err == nil && len(ruled.demands) > 0
		// Where there is no entry to suggest, an agent cannot ask for itself.
		if err != nil && refusal.From(err).Details != nil {
			need.Unfit = cmp.Or(need.Unfit, route.withAllScopes(err))
		}
	}
	if continues && refused == nil { // its permit comes of the approval that the call has had
		decision, err = p.continueCall(r.Continues, caller)
		decision.need = &asking.Need{Headers: need.Headers}
		return decision, err
	}
	if asked != nil {
		need.Cost = asking.Cost{Choices: decision.choices, KeepUntil: keepUntil(caller.Claims, p.now()), IfSpent: decision.ifSpent}
		need.Question = func() (*asking.Question, error) { return m.question(need, asked) }
		need.Unnamed = func() error {
			return route.withAllScopes(asked[0].needs.advise(
				forbidden(codeAgentRequired, "a person approves this request for one agent, and the token names none in act.sub"), asked[0].demands))
		}
	}
	decision.need = need
	return decision, refused
}

func (n *needs) applying(m *matter) (asks []asking.Ask) {
	for _, a := range n.asks {
		if a.applies(m) {
			asks = append(asks, asking.Ask{Group: a.Group, Count: a.Count, Title: a.Title, Passkey: a.Passkey, Seconds: a.Expires})
		}
	}
	return asks
}

func (m *matter) question(need *asking.Need, rulings []ruling) (q *asking.Question, err error) {
	q = &asking.Question{
		Rule: m.route.Source, Action: m.action(rulings[0]), Asks: need.Asks, Covered: need.Covered, Cost: need.Cost, Unfit: need.Unfit,
		Footprint: footprint(m.json) + int64(len(m.form)),
	}
	var hide []reference
	for _, ruled := range rulings {
		for _, d := range ruled.demands {
			entry, fits := d.narrowest()
			if !fits {
				return nil, forbidden(codeInsufficientDetails, "no approval of type %s could allow this request", refusal.Loggable(d.Type))
			}
			q.Entries = append(q.Entries, entry)
		}
		// What one ask hides stays hidden, even if only another applies.
		for _, a := range ruled.needs.asks {
			hide = append(hide, a.hidden...)
		}
	}
	if err := m.checkHidden(hide); err != nil {
		return nil, err
	}
	q.Show = func() asking.Shown { return m.show(hide) }
	q.Digest, err = m.digest(rulings)
	return q, err
}

// plainName is too little to hold markup or a sentence.
var plainName = regexp.MustCompile(`^[A-Za-z0-9][\w./-]{0,63}$`)

func (m *matter) action(ruled ruling) string {
	switch name := ruled.target.Name; {
	case !m.route.MCP:
		return clip(m.request.Method) + " " + m.route.rule.Path
	case ruled.isResource() || !plainName.MatchString(name):
		return "Use a " + string(ruled.target.Kind)
	default:
		return "Use the " + string(ruled.target.Kind) + " " + name
	}
}
