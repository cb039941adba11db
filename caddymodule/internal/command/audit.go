package command

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

var auditCommand = command{
	usage: "audit [ID]", short: "Shows who approved a request, and through which agents it passed", run: runAudit, flags: auditFlags,
	long: "Shows who approved a request, what they approved, every token that came of it, and what has been revoked.\n" +
		"ID is a trace id (the auth_req_id or Pact-Approval), or a token's jti, root_jti or grant_id;\n" +
		"or the ID of a revoked agent session, host or agent's grant.\n" +
		"A gate's access log has the jti as pact_token_id.\n\n" +
		"With --since in place of ID, lists the requests that have passed a gate under an approval.",
}

type auditTrail struct {
	TraceID  string           `json:"trace_id"`
	GrantID  string           `json:"grant_id"`
	User     string           `json:"user"`
	Decision *auditedDecision `json:"decision"`
	Request  string           `json:"request"`
	Approval *auditedApproval `json:"approval"`
	Uses     []struct {
		Capability string `json:"capability"`
		Grant      string `json:"grant"`
		Source     string `json:"grant_source"`
	} `json:"uses"`
	Tokens      []auditedToken      `json:"tokens"`
	Omitted     int                 `json:"tokens_omitted"`
	Chain       []string            `json:"chain"`
	Revocations []auditedRevocation `json:"revocations"`
}

type auditedRevocation struct {
	Kind  string    `json:"kind"`
	ID    string    `json:"id"`
	Cause string    `json:"cause"`
	At    time.Time `json:"at"`
}

type auditedDecision struct {
	Approved bool             `json:"approved"`
	By       string           `json:"by"`
	Strength string           `json:"strength"`
	At       time.Time        `json:"at"`
	ClientID string           `json:"client_id"`
	Agent    auditedAgent     `json:"agent"`
	Scope    []string         `json:"scope"`
	Details  []jsontext.Value `json:"authorization_details"`
}

type auditedAgent struct {
	SessionID string `json:"session_id"`
	Name      string `json:"name"`
	HostID    string `json:"host_id"`
}

type auditedToken struct {
	JTI       string       `json:"jti"`
	Depth     int          `json:"depth"`
	GrantType string       `json:"grant_type"`
	IssuedAt  time.Time    `json:"issued_at"`
	ClientID  string       `json:"client_id"`
	Agent     auditedAgent `json:"agent"`
	Audience  string       `json:"audience"`
}

const auditTime = "2006-01-02 15:04:05 UTC"

func showTrail(c *invocation, args []string) error {
	var trail auditTrail
	return c.call(http.MethodGet, "/audit/"+url.PathEscape(args[0]), nil, &trail, func() {
		if a := trail.Approval; a != nil {
			table(c, []string{"Approval", a.ID}, a.facts(), func(row []string) []string { return row })
			if !a.Silent && a.TokenGrant == "" || trail.GrantID == "" {
				return
			}
			c.say("")
		}
		if trail.GrantID == "" {
			c.say("User  %s", cmp.Or(trail.User, "-"))
		} else {
			table(c, []string{"Trace", trail.TraceID}, trail.facts(), func(row []string) []string { return row })
			trail.showTokens(c, args[0])
		}
		if len(trail.Revocations) > 0 {
			c.say("")
			table(c, []string{"REVOKED", "WHAT", "CAUSE", "ID"}, trail.Revocations, func(r auditedRevocation) []string {
				return []string{r.At.Format(auditTime), r.Kind, r.Cause, r.ID}
			})
		}
	})
}

func (t *auditTrail) showTokens(c *invocation, asked string) {
	if len(t.Tokens) == 0 {
		c.say("\nNo token was issued.")
		return
	}
	c.say("")
	table(c, []string{"ISSUED", "BY", "DEPTH", "CLIENT", "AGENT SESSION", "HOST", "AUDIENCE", "JTI"}, t.Tokens, t.row)
	if len(t.Chain) > 0 {
		c.say("\n* %s and the tokens that it was exchanged from", asked)
	}
	if t.Omitted > 0 {
		c.say("%d earlier tokens are left out; ask for one by its jti.", t.Omitted)
	}
}

func (t *auditTrail) facts() [][]string {
	facts := [][]string{{"User", cmp.Or(t.User, "none: the client acts for itself")}}
	d := t.Decision
	if d == nil {
		return append(facts, []string{"Decision", "no longer on record"})
	}
	facts = append(facts, []string{"Asked by", d.Agent.of(d.ClientID)}, []string{"Decision", d.inWords() + ", " + d.At.Format(auditTime)})
	if t.Request != "" {
		facts = append(facts, []string{"Request", t.Request})
	}
	for _, use := range t.Uses {
		if use.Grant != "" {
			facts = append(facts, []string{"Grant", fmt.Sprintf("%s %s, for %s", use.Source, use.Grant, use.Capability)})
		}
	}
	facts = append(facts, []string{"Scope", cmp.Or(strings.Join(d.Scope, " "), "-")})
	for _, detail := range d.Details {
		facts = append(facts, []string{"Detail", string(detail)})
	}
	return facts
}

func (d *auditedDecision) inWords() string {
	switch {
	case d.By == "group" && d.Approved:
		return "approved by the groups that the rule asks"
	case d.By == "group":
		return "denied by an approver"
	case !d.Approved:
		return "denied by the user"
	case d.By == "person":
		return "approved by the user, at strength " + d.Strength
	case d.By == "grant":
		return "approved silently, under a grant"
	case d.By == "consent":
		return "approved silently, under the user's earlier consent"
	}
	return "allowed by the client's configuration"
}

func (t *auditTrail) row(token auditedToken) []string {
	jti := token.JTI
	if slices.Contains(t.Chain, jti) {
		jti += " *"
	}
	return []string{
		token.IssuedAt.Format(auditTime), token.GrantType, strconv.Itoa(token.Depth), token.ClientID,
		cmp.Or(token.Agent.SessionID, "-"), cmp.Or(token.Agent.HostID, "-"), token.Audience, jti,
	}
}

// of names a client, with its agent if it has one.
func (a auditedAgent) of(clientID string) string {
	if a.SessionID == "" {
		return "client " + clientID
	}
	return fmt.Sprintf("client %s, agent %q, session %s, host %s", clientID, a.Name, a.SessionID, a.HostID)
}
