package approval

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"html/template"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/limits"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

//go:embed *.html approval.css watch.js
var files embed.FS

// maxReasonRunes is twice the form's own limit, in which a line break counts once.
const maxReasonRunes = 1000

func (s *Requests) mountPages() {
	cfg := &s.cfg
	own := []web.Asset{cfg.Pages.Asset(files, "approval.css"), cfg.Pages.Asset(files, "watch.js")}
	page := func(file string, assets ...web.Asset) *web.Template {
		return cfg.Pages.Template(files, file, slices.Concat(own, assets)...).With(files, "parts.html")
	}
	s.question, s.referred = page("question.html", cfg.Prompts.Assets...), page("referred.html", cfg.Prompts.Assets...)
	s.inbox, s.outcome = page("inbox.html"), limits.AddTo(page("outcome.html")).With(files, "standing_offer.html")
	s.standing = limits.AddTo(cfg.Pages.Template(files, "standing.html", cfg.Passkeys.Script)).With(files, "standing_offer.html")
	s.handle("GET /approve/{id}", true, s.show)
	s.handle("POST /approve/{id}", true, s.decide)
	s.handle("GET /approve/{id}/news", true, s.sendNews)
	s.handle("GET /approve/{id}/standing", false, s.serveStanding)
	s.handle("POST /approve/{id}/standing", false, s.serveStanding)
	cfg.Pages.Handle("GET /approvals", cfg.Sessions.Require(s.showInbox))
	cfg.Site.Handle("POST /approve/{id}/inline", cfg.Site.Serve(s.decideInline))
}

// visit is a signed-in person's look at a request of their own, or at one that they can answer for a group.
type visit struct {
	*Request
	Session *people.Session
	Client  *clients.Client
	// groups are those for which they answer. It is nil for the requester.
	groups []string
}

func (s *Requests) handle(pattern string, forGroups bool, e func(http.ResponseWriter, *http.Request, *visit) error) {
	s.cfg.Pages.Handle(pattern, s.cfg.Sessions.Require(func(w http.ResponseWriter, r *http.Request, session *people.Session) error {
		v, err := s.visit(r, session, forGroups)
		if err != nil {
			return err
		}
		return e(w, r, v)
	}))
}

func (s *Requests) visit(r *http.Request, session *people.Session, forGroups bool) (v *visit, err error) {
	ctx, v := r.Context(), &visit{Session: session}
	if v.Request, err = s.Read(ctx, r.PathValue("id")); err != nil {
		return nil, err
	}
	if forGroups && v.WasReferred() {
		if v.groups, err = s.answersFor(ctx, s.cfg.DB, v.Request, session.User.ID); err != nil {
			return nil, err
		}
	}
	if v.UserID != session.User.ID && v.groups == nil {
		return nil, ErrNotFound
	}
	if err := s.CheckAgent(ctx, v.Request); err != nil {
		return nil, err
	}
	v.Client, err = s.clientOf(ctx, v.Request)
	return v, err
}

func (s *Requests) clientOf(ctx context.Context, r *Request) (*clients.Client, error) {
	if r.Gate != nil && r.Gate.Outside {
		return &clients.Client{ID: r.ClientID}, nil
	}
	client, err := s.cfg.Clients.Find(ctx, r.ClientID)
	if errors.Is(err, clients.ErrUnknown) {
		return nil, ErrNotFound
	}
	return client, err
}

func (v *visit) selfNamed() bool {
	return !v.Client.IsOperators() && (v.Gate == nil || !v.Gate.Outside)
}

func (v *visit) prompt() prompt.Question {
	q := prompt.Question{ID: v.ID, Session: v.Session, Client: v.Client, Scopes: v.Scopes, Details: v.Details, Backchannel: true}
	q.StaleSignIn = v.Session.AuthTime.Before(v.SignedInSince)
	if v.Gate.NeedsPasskey() {
		q.AtLeast = policy.BiometricApproval
	}
	return q
}

// trust is how far the asker is known to be what it says (PACT, "Trust Gradation").
type trust struct {
	Label    string
	Verified bool
}

func trustIn(r *Request) trust {
	switch {
	case r.Gate != nil && r.Gate.NoPerson:
		return trust{Label: "No person is behind it"}
	case r.Agent == nil:
		return trust{Label: "Not a registered agent"}
	case r.Agent.Tier == agents.Attested:
		return trust{"Verified by " + cmp.Or(r.Agent.AttestedBy, "its vendor"), true}
	}
	return trust{Label: "Unverified agent"}
}

func (s *Requests) show(w http.ResponseWriter, r *http.Request, v *visit) error {
	if v.WasReferred() {
		return s.showReferred(w, r, v, nil)
	}
	if v.Status == Pending {
		return s.ask(w, r, v, nil)
	}
	return s.showOutcome(w, r, v)
}

// requestView is what parts.html shows on each page of a request.
type requestView struct {
	*visit
	Trust           trust
	SelfNamed, Open bool
	// Requester is set where others see the request.
	Requester, Problem string
	// Entries are its authorization_details, Shown is all of a gate's request, and Permissions are its scopes in words.
	Entries, Shown template.HTML
	Permissions    []string
	// Form is nil unless this person can answer.
	Form *prompt.Form
}

func (s *Requests) view(ctx context.Context, v *visit, scopes []string, details []jsontext.Value) (view requestView, err error) {
	view = requestView{visit: v, Trust: trustIn(v.Request), SelfNamed: v.selfNamed(), Open: v.Status.open()}
	summary, err := s.cfg.Prompts.Summary(v.Client, scopes, details)
	if err != nil {
		return view, err
	}
	view.Permissions = summary[len(details):]
	if view.Entries, err = s.cfg.Prompts.Details(details); err != nil {
		return view, err
	}
	view.Shown, err = s.shown(ctx, v.Request)
	return view, err
}

// shown renders all of a gate's request, and nothing of another.
func (s *Requests) shown(ctx context.Context, r *Request) (template.HTML, error) {
	if r.Gate == nil {
		return "", nil
	}
	var shown asking.Shown
	err := s.cfg.DB.QueryRow(ctx, selectShown, s.cfg.Site.Issuer, cmp.Or(r.Gate.Offer, r.ID)).Scan(database.JSON(&shown))
	if err != nil {
		return "", err
	}
	return prompt.Request(shown)
}

func (s *Requests) ask(w http.ResponseWriter, r *http.Request, v *visit, problem error) (err error) {
	data := struct {
		requestView
		Where string
		// SignIn is set if the request's max_age is not met, and no passkey will meet it.
		SignIn string
	}{Where: s.where(v.Request)}
	// The form has the scopes too, but after the asker's own words.
	if data.requestView, err = s.view(r.Context(), v, v.Scopes, v.Details); err != nil {
		return err
	}
	question := v.prompt()
	form, err := s.cfg.Prompts.Form(r, question)
	if err != nil {
		return err
	}
	if data.Form = &form; question.StaleSignIn && (!form.Passkey || errors.Is(problem, ErrStaleSignIn)) {
		data.SignIn = s.cfg.Sessions.ReauthenticateURL(s.cfg.Site.Path(v.Path()))
	}
	view := web.View{Title: "Approve this request?", Data: &data}
	data.Problem, view.Status = s.cfg.Pages.Explain(w, r, problem)
	return s.question.Render(w, view)
}

// where says whom the token is for, unless that is the asker or this issuer, and what else an approval opens.
func (s *Requests) where(r *Request) string {
	var audience, reach, lifted string
	lead := "It can also be used at "
	switch {
	case r.AtGate():
		return ""
	case r.Audience == r.ClientID || r.Audience == s.cfg.Site.Issuer:
		lead = "It can be used at "
	case s.cfg.Clients.Resource(r.Audience) == nil:
		audience = "To be handed to " + r.Audience
	default:
		audience, lead = "For use at "+r.Audience, "Its permissions also hold at "
	}
	if len(r.Reach) > 0 {
		reach = lead + strings.Join(r.Reach, ", ")
	}
	if r.DeniedBefore {
		lifted = "Approving lifts your earlier denial of " + r.Audience
	}
	return strings.Join(slices.DeleteFunc([]string{audience, reach, lifted}, func(sentence string) bool { return sentence == "" }), ". ")
}

func (s *Requests) decide(w http.ResponseWriter, r *http.Request, v *visit) error {
	if v.WasReferred() {
		return s.decideReferred(w, r, v)
	}
	if v.Status != Pending {
		return s.showOutcome(w, r, v)
	}
	decision, err := s.cfg.Prompts.Judge(r, v.prompt())
	if err != nil {
		return s.ask(w, r, v, err)
	}
	reason, err := readReason(r)
	if err != nil {
		return s.ask(w, r, v, err)
	}
	switch err := s.record(r.Context(), v, decision, reason); {
	case errors.Is(err, ErrStaleSignIn):
		return s.ask(w, r, v, err)
	case isRefusal(err): // it may have ended this very moment
		if v, failed := s.visit(r, v.Session, true); failed == nil && v.Status != Pending {
			return s.decide(w, r, v)
		}
		return err
	case err != nil:
		return err
	}
	web.Redirect(w, s.cfg.Site.Path(v.Path()))
	return nil
}

func readReason(r *http.Request) (string, error) {
	reason := r.PostForm.Get("reason")
	if !web.IsText(reason) || utf8.RuneCountInString(reason) > maxReasonRunes {
		return "", web.Invalid("invalid_request", "a reason is text of up to %d characters", maxReasonRunes)
	}
	return reason, nil
}

func (s *Requests) record(ctx context.Context, v *visit, d prompt.Decision, reason string) error {
	if !d.Approved {
		return s.Deny(ctx, v.Request, reason)
	}
	return s.Approve(ctx, v.Request, Approval{
		Scopes: d.Scopes, Strength: d.Strength, LoginSessionID: v.Session.ID, AuthTime: v.Session.AuthTime, Disclosure: d.Disclosure,
	})
}
