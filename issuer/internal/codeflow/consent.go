package codeflow

import (
	"context"
	"net/http"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/connections"
	"github.com/caddy-pact/caddy-pact/issuer/internal/limits"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

func (v *visit) question() prompt.Question {
	return prompt.Question{ID: v.id(), Session: v.session, Client: v.client, Scopes: v.Scope, Details: v.Details}
}

// ask shows the consent page, with the problem of the last try if there was one.
func (f *Flow) ask(w http.ResponseWriter, r *http.Request, v *visit, problem error) error {
	form, err := f.Prompts.Form(r, v.question())
	if err != nil {
		return err
	}
	reach, err := f.reach(r.Context(), v)
	if err != nil {
		return err
	}
	silent, err := f.silentActions(r.Context(), v)
	if err != nil {
		return err
	}
	data := struct {
		prompt.Form
		Client, ClientID, RequestURI, User, Resource, ReturnHost, Problem, Action string
		SelfNamed, Agent                                                          bool
		Stock                                                                     *stockNotes
		Silent                                                                    []silentAction
		Reach                                                                     []string
		Connections                                                               []connections.Connection
	}{
		Form: form, Client: v.client.DisplayName(), ClientID: v.ClientID, RequestURI: v.uri, User: v.session.User.Name,
		ReturnHost: v.returnHost(), SelfNamed: !v.client.IsConfigured(),
		Agent: v.client.Agent && !v.Standard, Silent: silent, Reach: reach, Stock: v.stockNotes(), Action: f.Site.Path(consentPath),
	}
	if v.Audience != f.Site.Issuer && v.Audience != v.ClientID {
		data.Resource = v.Audience
	}
	// A provider's own consent page names only us, so ours must say whom it serves (MCP, "Confused Deputy Problem").
	if data.Resource != "" || len(reach) > 0 {
		data.Connections = f.Connections
	}
	view := web.View{Title: "Allow " + data.Client + "?", Data: &data, FormLeaves: true}
	data.Problem, view.Status = f.Pages.Explain(w, r, problem)
	return f.page.Render(w, view)
}

// reach lists where else the client could go with what it gets, an agent's own requests included.
func (f *Flow) reach(ctx context.Context, v *visit) ([]string, error) {
	if v.Standard {
		return nil, nil
	}
	answers, err := f.Consents.Read(ctx, v.session.User.ID, v.ClientID)
	return f.Consents.Reach(answers, f.Clients.Parties, v.client, v.Audience, v.client.Agent), err
}

// silentAction is a host policy in words.
type silentAction struct {
	Title  string
	Limits []limits.Rule
	// Shared marks limits that count what all of the person's apps do.
	VerifiedOnly, Shared bool
}

// silentActions describes what host policies would let an agent do silently. Any
// sign-in lets it register a host, however few scopes it asks for.
func (f *Flow) silentActions(ctx context.Context, v *visit) (actions []silentAction, err error) {
	granted, err := f.Agents.SilentByPolicy(ctx, agents.Owner{UserID: v.session.User.ID, ClientID: v.client.ID}, v.Standard)
	for _, g := range granted {
		if v.client.MayAskFor(f.Capabilities, g.Capability) {
			actions = append(actions, silentAction{f.Capabilities.Get(g.Capability).Description, limits.All(g.Terms), g.NeedsAttestation(), g.SharedByApps()})
		}
	}
	return actions, err
}

// decide takes the consent page's form.
func (f *Flow) decide(w http.ResponseWriter, r *http.Request, _ *people.Session) error {
	ctx := r.Context()
	approves, err := prompt.Approves(r)
	if err != nil {
		return err
	}
	var v *visit
	location, err := f.step(w, r, r.PostForm, func(tx *database.Tx, admitted *visit) (string, error) {
		if v = admitted; approves {
			return "", nil
		}
		if !v.Standard {
			if err := f.Consents.Deny(ctx, tx, v.consentKey()); err != nil {
				return "", err
			}
		}
		return f.refuse(ctx, tx, v, web.Invalid("access_denied", "the person said no"))
	})
	if err != nil {
		return err
	}
	if location == "" {
		decision, err := f.Prompts.Judge(r, v.question())
		if err != nil {
			return f.ask(w, r, v, err)
		}
		if location, err = f.approve(ctx, v, decision); err != nil {
			f.Disclosure.Discard(ctx, decision.Disclosure)
			return err
		}
	}
	web.Redirect(w, location)
	return nil
}

func (f *Flow) approve(ctx context.Context, v *visit, decision prompt.Decision) (location string, err error) {
	grant := v.grant(decision.Scopes)
	grant.Details, grant.Person.Disclosure = decision.Details, decision.Disclosure
	err = f.DB.Write(ctx, func(tx *database.Tx) error {
		if location, err = f.issueCode(ctx, tx, v, grant, audit.Verdict{Approved: true, By: audit.ByPerson, Strength: decision.Strength}); err != nil {
			return err
		}
		given := agents.Action{Owner: agents.Owner{UserID: v.session.User.ID, ClientID: v.ClientID}, Scopes: decision.Scopes, Details: decision.Details}
		if err := f.Agents.RecordConsent(ctx, tx, given); err != nil {
			return err
		}
		return f.remember(ctx, tx, v, decision.Scopes)
	})
	return location, err
}
