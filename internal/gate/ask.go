package gate

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

const (
	// DefaultHold ends before the 30 seconds after which many clients and balancers give up.
	DefaultHold = 25 * time.Second
	// LongestHold bounds Config.Hold.
	LongestHold = 10 * time.Minute

	// repeatAfter is how soon a caller should send a waiting request again.
	repeatAfter = 2 * time.Second
	// heldOverhead is what a held request takes of the budget for bodies, beside its content.
	heldOverhead = 8 << 10
)

// Asks reports whether any rule has ask or group, for which the gate turns to an embedded issuer.
func (cfg *Config) Asks() bool {
	return slices.ContainsFunc(cfg.requirements(), func(r authz.Requirements) bool { return len(r.Asks)+len(r.Groups) > 0 })
}

func (cfg *Config) askingServers() (paths []string) {
	for _, m := range cfg.MCP {
		if slices.ContainsFunc(slices.Concat(m.Tools, m.Prompts, m.Resources), func(r authz.MCPRule) bool { return len(r.Asks) > 0 }) {
			paths = append(paths, m.Path)
		}
	}
	return paths
}

// inquiry is the gate's asking about one request.
type inquiry struct {
	// need is nil unless the rule has ask.
	need     *asking.Need
	approver asking.Approver // nil if none serves the token's issuer
	caller   asking.Caller
	isAgent  bool
	question *asking.Question // nil unless somebody must approve
	// refusal is for an agent that must get another token. Its question is offered first.
	refusal error
	// approval is the ID of the one under which the request has passed.
	approval string
}

// decideAsking ends [Gate.decide], after the rules have refused or not. It finds who could approve, and what they would be asked.
func (g *Gate) decideAsking(ctx context.Context, x *exchange, refused error) (err error) {
	x.inquiry = inquiry{need: x.decision.Asking()}
	in, token := &x.inquiry, x.caller.Claims
	if in.need == nil || in.need.Asks == nil {
		return refused
	}
	in.approver = g.trusted[token.Issuer].Approver
	in.caller = g.askingCaller(x)
	if in.approver != nil {
		if in.isAgent, err = in.approver.IsAgent(ctx, in.caller); err != nil {
			return err
		}
	}
	if in.isAgent && x.caller.identity.Actor == "" {
		refused = in.need.Unnamed()
	}
	switch {
	// An agent that can ask for an entry needs no more of the person than that.
	case refused != nil && (!in.isAgent || in.need.Covered || in.need.Unfit != nil || !slices.ContainsFunc(in.need.Asks, asking.Ask.OfPerson)):
		return refused
	case refused != nil:
		in.refusal = refused
	case !in.need.Open():
		return nil
	// Where a group is asked, this may be the repeat of a request that has spent its entry.
	case in.need.Unfit != nil && (in.approver == nil || in.isAgent && !slices.ContainsFunc(in.need.Asks, asking.Ask.OfGroup)):
		return in.need.Unfit
	case in.approver == nil:
		return asking.NoApprover("this token's issuer is neither the embedded one nor its upstream")
	}
	return g.frameQuestion(x)
}

// askingCaller is the caller as an issuer is told of it.
func (g *Gate) askingCaller(x *exchange) asking.Caller {
	token := x.caller.Claims
	c := asking.Caller{Token: x.caller.Token, Issuer: token.Issuer, Subject: token.Subject, ClientID: token.ClientID, Arrived: x.arrived}
	if at := slices.IndexFunc(g.audiences, func(name string) bool { return slices.Contains(token.Audience, name) }); at >= 0 {
		c.Audience = g.audiences[at]
	}
	return c
}

// addSubjectClaim returns why it cannot, or "".
func (g *Gate) addSubjectClaim(x *exchange, c *asking.Caller) (lack refusal.Loggable) {
	if claim := g.trusted[c.Issuer].SubjectClaim; claim != "" {
		if c.Claimed = stringClaim(&x.caller, claim); c.Claimed == "" {
			return refusal.Loggable("the token is no JWT with the claim " + claim)
		}
	}
	return ""
}

func (g *Gate) frameQuestion(x *exchange) (err error) {
	in := &x.inquiry
	if lack := g.addSubjectClaim(x, &in.caller); lack != "" {
		return asking.NoApprover(lack)
	}
	in.question, err = in.need.Question()
	return err
}

// stringClaim reads a claim of a verified JWT, or returns "". An address that its issuer
// calls unverified counts as absent, since anyone could have typed it.
func stringClaim(c *caller, name string) string {
	jws, err := jose.Parse(c.Token)
	if err != nil || c.Opaque || name == "email" && claims.StandingOfEmail(c.payload()) == claims.EmailUnverified {
		return ""
	}
	payload, err := jsonvalue.Parse(jws.UnverifiedPayload())
	if value := payload.Member(name); err == nil && value != nil && value.Kind == jsonvalue.String {
		return value.Text
	}
	return ""
}

// asksInstead reports whether a caller whose entry is spent can be asked for another.
func (in *inquiry) asksInstead(err error) bool {
	e, refused := errors.AsType[*refusal.Error](err)
	return refused && e.Code == asking.CodeSpent && in.approver != nil && !in.isAgent
}

// ask returns nil once the request has used up its approval.
func (g *Gate) ask(ctx context.Context, x *exchange) error {
	in := &x.inquiry
	if in.refusal != nil {
		if err := in.approver.Offer(ctx, in.caller, in.question); err != nil {
			return err
		}
		return in.refusal
	}
	defer g.crowd.join()()
	answer, err := g.askInTurn(ctx, x)
	// Nobody waits for a person who would not open the link.
	if err == nil && !answer.Passed && answer.Expected && !x.links.offers.Declined {
		answer, err = g.holdFor(ctx, x, answer)
	}
	if err != nil {
		return err
	}
	if !answer.Passed {
		return pending(answer)
	}
	in.approval, x.receipt = answer.ID, usedApproval{in.approver, answer.ID}
	return nil
}

// holdFor keeps a request open for its answer, if there is room for it.
func (g *Gate) holdFor(ctx context.Context, x *exchange, answer asking.Answer) (asking.Answer, error) {
	if g.hold == 0 || x.body.reserve(heldOverhead+x.inquiry.question.Footprint) != nil {
		return answer, nil // the caller is told to repeat it
	}
	x.dropParsed() // judgeAgain reads it anew
	holding, stop := context.WithTimeout(ctx, min(g.hold, answer.ExpiresIn))
	defer stop()
	for since := g.now(); !answer.Passed; since = g.now() {
		g.uncount(x) // a request counts when it passes, and not while it waits
		if !x.inquiry.approver.Await(holding, answer.ID) || ctx.Err() != nil {
			answer.ExpiresIn -= g.now().Sub(since)
			break
		}
		err := g.judgeAgain(ctx, x)
		if err == nil {
			err = g.count(ctx, x)
		}
		if err == nil {
			answer, err = x.inquiry.approver.Collect(ctx, x.inquiry.caller, answer.ID)
		}
		if err != nil {
			return answer, err
		}
	}
	return answer, nil
}

// judgeAgain repeats the checks that time can fail: the token's life, the rule's, and the credential's.
func (g *Gate) judgeAgain(ctx context.Context, x *exchange) (err error) {
	if x.caller.answer, err = g.checkLive(ctx, &x.caller); err != nil {
		return err
	}
	if err := g.checkGroups(ctx, x); err != nil {
		return err
	}
	if _, err = g.policy.Decide(x.route, x.judged, x.caller.forRules()); err == nil {
		x.lent.value, err = g.borrow(ctx, x)
	}
	return err
}

func pending(answer asking.Answer) error {
	who := refusal.Loggable("a person")
	if answer.Others {
		who = "other people than the requester"
	}
	// The link comes last, since terminals take a mark after it for a part of it.
	e := refusal.New(http.StatusForbidden, asking.CodePending,
		"before the same request is sent again, %s must approve it at %s", who, answer.URL)
	e.ApprovalURL, e.ExpiresIn, e.RetryAfter = answer.URL, answer.ExpiresIn, repeatAfter
	return e.After(answer.Replaces)
}

// usedApproval is the receipt for one that the gate asked for.
type usedApproval struct {
	approver asking.Approver
	id       string
}

func (u usedApproval) Refund(ctx context.Context) error { return u.approver.GiveBack(ctx, u.id) }
