package command

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// The outcomes of a trial.
const (
	passed    = "passed"
	answered  = "answered" // by the gate itself, and not with a refusal
	refused   = "refused"
	unguarded = "unguarded"
)

var exitStatus = map[string]int{passed: 0, answered: 0, refused: 2, unguarded: 3}

// report is what caddy pact explain prints. Its JSON is a public interface.
type report struct {
	Outcome    string          `json:"outcome"`
	Gate       string          `json:"gate,omitzero"`
	Request    string          `json:"request,omitzero"`
	Rule       string          `json:"rule,omitzero"`
	Checks     []reportedCheck `json:"checks"`
	NotChecked []string        `json:"not_checked"`
	Spends     bool            `json:"spends"`
	Asks       bool            `json:"asks,omitzero"`
	Observes   bool            `json:"observes,omitzero"`
	Handler    string          `json:"handler,omitzero"`
	Identity   http.Header     `json:"upstream_headers,omitzero"`
	Answer     *reportedAnswer `json:"answer,omitzero"`
}

type reportedCheck struct {
	Name   string          `json:"check"`
	Passed bool            `json:"passed"`
	Reason string          `json:"reason,omitzero"`
	Parts  []reportedCheck `json:"parts,omitzero"`
}

type reportedAnswer struct {
	Status int            `json:"status"`
	Header http.Header    `json:"headers"`
	Body   jsontext.Value `json:"body,omitzero"`
}

func (t *trial) report() report {
	r := report{Outcome: unguarded, NotChecked: t.unchecked, Handler: t.answeredBy}
	e := t.explanation
	if e == nil {
		return r
	}
	r.Gate, r.Request, r.Rule, r.Spends, r.Asks, r.Observes = t.gate.Source, t.seen, e.Rule, e.Spends, e.Asks, e.Observes
	r.Checks, r.NotChecked = reportChecks(e.Checks), slices.Concat(e.Unchecked, t.unchecked)
	if e.Forwarded != nil {
		r.Outcome, r.Identity = passed, e.Forwarded.Header.Clone()
		maps.DeleteFunc(r.Identity, func(name string, _ []string) bool { return !strings.HasPrefix(name, "Pact-") })
		return r
	}
	r.Outcome, r.Answer = answered, &reportedAnswer{Status: e.Answer.Code, Header: e.Answer.Header()}
	if e.Answer.Body.Len() > 0 {
		r.Answer.Body = e.Answer.Body.Bytes()
	}
	if e.Answer.Code >= http.StatusBadRequest || len(r.Checks) > 0 {
		r.Outcome = refused
	}
	return r
}

func reportChecks(checks []authz.Check) (reported []reportedCheck) {
	for _, check := range checks {
		r := reportedCheck{Name: check.Name, Passed: check.Err == nil, Parts: reportChecks(check.Parts)}
		if check.Err != nil {
			r.Reason = refusal.From(check.Err).Description
		}
		reported = append(reported, r)
	}
	return reported
}

func (c *explainCommand) print(r report) error {
	if c.json {
		return c.sayJSON(r, json.Deterministic(true), jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true))
	}
	if r.Outcome != unguarded {
		c.line("Gate     " + cmp.Or(r.Gate, "pact_gate"))
		c.line("Request  " + r.Request)
	}
	if r.Checks != nil {
		c.line("Rule     " + cmp.Or(r.Rule, "none"))
		c.line("")
		c.printChecks("", r.Checks)
	}
	if r.NotChecked != nil {
		c.line("")
		c.line("Not checked:")
		for _, text := range r.NotChecked {
			c.line("  " + text)
		}
	}
	c.line("")
	if r.Observes {
		c.line("MODE OBSERVE: the request goes on as it came. Without that mode:")
	}
	c.printOutcome(r)
	return nil
}

// line prints text that cannot steer the terminal, whatever the token or request held.
func (c *explainCommand) line(text string) { c.say("%s", strings.Map(printable, text)) }

func (c *explainCommand) printChecks(indent string, checks []reportedCheck) {
	for _, check := range checks {
		if check.Passed {
			c.line("  ok    " + indent + check.Name)
		} else {
			c.line("  FAIL  " + indent + check.Name)
		}
		if !check.Passed && check.Parts == nil {
			c.line("          " + indent + check.Reason)
		}
		c.printChecks(indent+"  ", check.Parts)
	}
}

func (c *explainCommand) printOutcome(r report) {
	handler := cmp.Or(r.Handler, "whatever follows, if anything")
	switch r.Outcome {
	case unguarded:
		c.line("UNGUARDED: no gate sees this request. It goes to " + handler + ".")
	case passed:
		if r.Spends {
			handler += ", and spends its approval"
		}
		if r.Asks {
			c.line("WOULD ASK: once a person has approved it, the request goes on to " + handler + ".")
		} else {
			c.line("PASSED: the request goes on to " + handler + ".")
		}
		c.printHeader(r.Identity)
	default:
		c.say("%s: %d %s", strings.ToUpper(r.Outcome), r.Answer.Status, http.StatusText(r.Answer.Status))
		c.printHeader(r.Answer.Header)
		if r.Answer.Body != nil {
			c.line("")
			c.line("  " + string(r.Answer.Body))
		}
	}
}

func (c *explainCommand) printHeader(header http.Header) {
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			c.line("  " + name + ": " + value)
		}
	}
}
