// Package logout signs a person out, at their own wish or a client's (OpenID
// Connect RP-Initiated Logout), and tells their clients (Back-Channel Logout).
package logout

import (
	"context"
	"embed"
	"errors"
	"html/template"
	"net/http"
	"net/url"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oidc"
	"github.com/caddy-pact/caddy-pact/issuer/internal/outbox"
	"github.com/caddy-pact/caddy-pact/issuer/internal/pages"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/sessions"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

//go:embed *.html
var files embed.FS

const logoutPath = "/logout"

// signOutAnyway keeps a client's mistake from leaving the person signed in.
var signOutAnyway = pages.Link{Label: "Sign out anyway", Path: logoutPath}

// Config describes signing out. All of it is required.
type Config struct {
	Site     *oauth.Site
	Tokens   *tokens.Service
	Pages    *pages.Pages
	Sessions *sessions.Sessions
	OIDC     *oidc.Provider
	Outbox   *outbox.Outbox
	// Fetch must be the guarded client, and follow no redirect.
	Fetch *http.Client
}

// Logout is safe for concurrent use.
type Logout struct {
	cfg          Config
	page, onward *pages.Template
}

// Mount serves the page, and follows up the end of every session.
func Mount(cfg Config) *Logout {
	l := &Logout{cfg, cfg.Pages.Template(files, "logout.html"), cfg.Pages.Template(files, "onward.html")}
	cfg.Pages.Handle("GET "+logoutPath, l.open)
	cfg.Pages.Handle("POST "+logoutPath, l.open)
	cfg.Pages.Handle("POST "+logoutPath+"/confirm", l.confirm)
	cfg.Sessions.OnEnd(l.sessionEnded)
	cfg.Outbox.Handle(jobKind, l.deliver)
	m := &cfg.Site.Metadata
	m.EndSessionEndpoint = cfg.Site.URL(logoutPath)
	m.BackchannelLogout, m.BackchannelLogoutSession = true, true
	return l
}

// wayBack is where a client wants the person afterwards. It is empty unless the
// client has registered that URI.
type wayBack struct {
	ClientID, URI, State string
	// Stranger, if set, names the destination of a client that registered itself.
	// Anyone may have, so nobody is sent there unasked (OAuth 2.1 section 7.12).
	Stranger string
}

func (b wayBack) location() string { return oidc.WithParams(b.URI, url.Values{"state": {b.State}}) }

func (l *Logout) wayBack(ctx context.Context, params url.Values) (wayBack, error) {
	back := wayBack{ClientID: params.Get("client_id"), URI: params.Get("post_logout_redirect_uri"), State: params.Get("state")}
	if token := params.Get("id_token_hint"); token != "" {
		hint, err := l.cfg.OIDC.ReadHint(ctx, token, back.ClientID)
		if err != nil {
			return wayBack{}, err
		}
		back.ClientID = hint.ClientID
	}
	client, err := l.cfg.Tokens.Clients.Find(ctx, back.ClientID)
	if errors.Is(err, clients.ErrUnknown) || err == nil && !oidc.IsRegistered(client.PostLogoutRedirectURIs, back.URI) {
		return wayBack{}, nil
	} else if err != nil || client.Origin != clients.Registered {
		return back, err
	}
	u, err := url.Parse(back.URI)
	if err != nil {
		return wayBack{}, err
	}
	if back.Stranger = "an app on this device"; u.Scheme == "https" {
		back.Stranger = u.Host
	}
	return back, nil
}

// open always asks: a hint shows which client sent the person, not that they want to go.
func (l *Logout) open(w http.ResponseWriter, r *http.Request) error {
	params, err := oidc.BrowserParams(r)
	if err != nil {
		return l.cfg.Pages.ShowError(w, r, err, signOutAnyway)
	}
	back, err := l.wayBack(r.Context(), params.Values)
	if err != nil {
		return l.cfg.Pages.ShowError(w, r, err, signOutAnyway)
	}
	if r.Method == http.MethodPost {
		// A post from another site brings no cookies; the GET that follows does.
		pages.Redirect(w, oidc.WithParams(l.cfg.Site.URL(logoutPath), url.Values{
			"client_id": {back.ClientID}, "post_logout_redirect_uri": {back.URI}, "state": {back.State},
		}))
		return nil
	}
	session, err := l.cfg.Sessions.Current(r)
	if err != nil {
		return err
	}
	if session == nil && back.Stranger != "" {
		return l.onward.Render(w, pages.View{Title: "You are signed out", Data: struct {
			Stranger string
			Location template.URL
		}{back.Stranger, template.URL(back.location())}}) //nolint:gosec // registration admits no scheme that runs scripts
	}
	if session == nil {
		return l.leave(w, back)
	}
	return l.page.Render(w, pages.View{Title: "Sign out?", FormLeaves: back.URI != "", Data: struct {
		Back       wayBack
		User, CSRF string
	}{back, session.User.Name, session.CSRF}})
}

func (l *Logout) confirm(w http.ResponseWriter, r *http.Request) error {
	session, err := l.cfg.Sessions.Current(r)
	if err != nil {
		return err
	}
	if session == nil {
		// Not the message itself: this may be a post from another site, without its cookies.
		pages.Redirect(w, l.cfg.Site.URL(logoutPath))
		return nil
	}
	if err := l.cfg.Sessions.CheckForm(r, session.CSRF); err != nil {
		return err
	}
	if approves, err := prompt.Approves(r); err != nil {
		return err
	} else if !approves {
		return l.cfg.Pages.Show(w, pages.Message{
			Title: "You are still signed in", Text: "Nothing has changed.", Link: pages.Link{Label: "Your account", Path: sessions.AccountPath},
		})
	}
	back, err := l.wayBack(r.Context(), r.PostForm)
	if err != nil {
		return err
	}
	if err := l.cfg.Sessions.SignOut(r.Context(), w, session); err != nil {
		return err
	}
	return l.leave(w, back)
}

func (l *Logout) leave(w http.ResponseWriter, back wayBack) error {
	if back.URI == "" {
		return l.cfg.Pages.Show(w, pages.Message{
			Title: "You are signed out", Text: "You can close this page.", Link: pages.Link{Label: "Sign in", Path: sessions.SignInPath},
		})
	}
	pages.Redirect(w, back.location())
	return nil
}
