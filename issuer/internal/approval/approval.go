// Package approval is the person's side of a backchannel request: the messages
// that tell them of it, the page where they decide, and the standing grant that
// they can make of an approval.
package approval

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/capability"
	"github.com/caddy-pact/caddy-pact/issuer/internal/ciba"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/pages"
	"github.com/caddy-pact/caddy-pact/issuer/internal/passkeys"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/push"
	"github.com/caddy-pact/caddy-pact/issuer/internal/sessions"
	"github.com/caddy-pact/caddy-pact/issuer/internal/webhook"
)

//go:embed *.html approval.css
var files embed.FS

// Config describes an issuer's approvals. All but Webhooks are required.
type Config struct {
	Site         *oauth.Site
	Secret       *secret.Root
	Clients      *clients.Registry
	Pages        *pages.Pages
	Sessions     *sessions.Sessions
	Passkeys     *passkeys.Passkeys
	Capabilities *capability.Registry
	Prompts      *prompt.Prompts
	Requests     *ciba.Service
	Push         *push.Service
	Webhooks     []*webhook.Sender
}

type approvals struct {
	cfg                         Config
	question, outcome, standing *pages.Template
}

// Mount serves the pages, and has each waiting request announced.
func Mount(cfg Config) {
	a := &approvals{
		cfg:      cfg,
		question: cfg.Pages.Template(files, "question.html", append([]pages.Asset{cfg.Pages.Asset(files, "approval.css")}, cfg.Prompts.Assets...)...),
		outcome:  cfg.Pages.Template(files, "outcome.html"),
		standing: cfg.Pages.Template(files, "standing.html", cfg.Passkeys.Script),
	}
	a.handle("GET /approve/{id}", a.show)
	a.handle("POST /approve/{id}", a.decide)
	a.handle("GET /approve/{id}/standing", a.showStanding)
	a.handle("POST /approve/{id}/standing", a.grantStanding)
	cfg.Site.Handle("POST /approve/{id}/inline", cfg.Site.Serve(a.decideInline))
	cfg.Requests.OnPending(a.announce)
}

// visit is a signed-in person's look at a request of their own.
type visit struct {
	*ciba.Request
	Session *sessions.Session
	Client  *clients.Client
}

func (a *approvals) handle(pattern string, e func(http.ResponseWriter, *http.Request, *visit) error) {
	a.cfg.Pages.Handle(pattern, a.cfg.Sessions.Require(func(w http.ResponseWriter, r *http.Request, session *sessions.Session) error {
		v, err := a.visit(r, session)
		if err != nil {
			return err
		}
		return e(w, r, v)
	}))
}

func (a *approvals) visit(r *http.Request, session *sessions.Session) (*visit, error) {
	request, err := a.cfg.Requests.Get(r.Context(), session.User.ID, r.PathValue("id"))
	if err != nil {
		return nil, err
	}
	client, err := a.cfg.Clients.Find(r.Context(), request.ClientID)
	if errors.Is(err, clients.ErrUnknown) {
		return nil, ciba.ErrNotFound
	}
	return &visit{request, session, client}, err
}

func (v *visit) prompt() prompt.Request {
	return prompt.Request{ID: v.ID, Session: v.Session, Client: v.Client, Scopes: v.Scopes, Details: v.Details, Backchannel: true}
}

// trust is how far the asker is known to be what it says (PACT, "Trust Gradation").
type trust struct {
	Label    string
	Verified bool
}

func trustIn(r *ciba.Request) trust {
	switch {
	case r.Agent == nil:
		return trust{Label: "Not a registered agent"}
	case r.Agent.Tier == agents.Attested:
		return trust{"Verified by " + cmp.Or(r.Agent.AttestedBy, "its vendor"), true}
	}
	return trust{Label: "Unverified agent"}
}

func (a *approvals) show(w http.ResponseWriter, r *http.Request, v *visit) error {
	if v.Status == ciba.Pending {
		return a.ask(w, r, v, nil)
	}
	return a.showOutcome(w, v, http.StatusOK)
}

func (a *approvals) ask(w http.ResponseWriter, r *http.Request, v *visit, problem error) (err error) {
	data := struct {
		*visit
		Trust          trust
		SelfNamed      bool
		Form           prompt.Form
		Scopes         []string
		Where, Problem string
		// SignIn is set if the request's max_age is not met, and no passkey will meet it.
		SignIn string
	}{visit: v, Trust: trustIn(v.Request), SelfNamed: v.Client.Origin == clients.Registered, Where: a.where(v.Request)}
	if data.Form, err = a.cfg.Prompts.Form(r, v.prompt()); err != nil {
		return err
	}
	if v.Session.AuthTime.Before(v.SignedInSince) && (!data.Form.Passkey || errors.Is(problem, ciba.ErrStaleSignIn)) {
		data.SignIn = a.cfg.Sessions.ReauthenticateURL(a.cfg.Site.Path(v.Path()))
	}
	summary, err := a.cfg.Prompts.Summary(v.Client, v.Scopes, v.Details)
	if err != nil {
		return err
	}
	// The form has the scopes too, but after the asker's own words.
	data.Scopes = summary[len(v.Details):]
	view := pages.View{Title: "Approve this request?", Data: &data}
	data.Problem, view.Status = a.cfg.Pages.Explain(w, r, problem)
	return a.question.Render(w, view)
}

// where says whom the token is for, unless that is the asker or this issuer. It
// promises no more than is enforced: details stay with a resource, but scopes go
// wherever the token is exchanged for.
func (a *approvals) where(r *ciba.Request) string {
	switch {
	case r.Audience == r.ClientID || r.Audience == a.cfg.Site.Issuer:
		return ""
	case a.cfg.Clients.Resource(r.Audience) == nil:
		return "To be handed to " + r.Audience
	case slices.ContainsFunc(r.Scopes, func(scope string) bool { return scope != oauth.ScopeOpenID }):
		return "For use at " + r.Audience + ", and wherever else these permissions hold"
	}
	return "For use at " + r.Audience
}

func (a *approvals) decide(w http.ResponseWriter, r *http.Request, v *visit) error {
	if v.Status != ciba.Pending {
		return a.showOutcome(w, v, http.StatusConflict)
	}
	decision, err := a.cfg.Prompts.Judge(r, v.prompt())
	if err != nil {
		return a.ask(w, r, v, err)
	}
	if err := a.record(r.Context(), v, decision); errors.Is(err, ciba.ErrStaleSignIn) {
		return a.ask(w, r, v, err)
	} else if err != nil {
		return err
	}
	pages.Redirect(w, a.cfg.Site.Path(v.Path()))
	return nil
}

func (a *approvals) record(ctx context.Context, v *visit, d prompt.Decision) error {
	if !d.Approved {
		return a.cfg.Requests.Deny(ctx, v.Request)
	}
	return a.cfg.Requests.Approve(ctx, v.Request, ciba.Approval{
		Scopes: d.Scopes, Strength: d.Strength, LoginSessionID: v.Session.ID, AuthTime: v.Session.AuthTime, Disclosure: d.Disclosure,
	})
}
