package openid

import (
	"context"
	"embed"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/outbox"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

//go:embed *.html
var files embed.FS

const logoutPath = "/logout"

// signOutAnyway keeps a client's mistake from leaving the person signed in.
var signOutAnyway = web.Link{Label: "Sign out anyway", Path: logoutPath}

// LogoutConfig describes signing out. All of it is required.
type LogoutConfig struct {
	Site     *web.Site
	Tokens   *tokens.Service
	Pages    *web.Pages
	Sessions *people.Sessions
	OIDC     *Provider
	Outbox   *outbox.Outbox
	// Fetch must be the guarded client, and follow no redirect.
	Fetch   *http.Client
	Clients *clients.Registry
	Keys    *keyring.Keyring
	Now     func() time.Time
}

// Logout signs a person out, at their own wish or a client's (RP-Initiated Logout), and tells
// their clients (Back-Channel Logout). It is safe for concurrent use.
type Logout struct {
	cfg          LogoutConfig
	page, nobody *web.Template
}

// MountLogout serves the page.
func MountLogout(cfg LogoutConfig) *Logout {
	l := &Logout{cfg, cfg.Pages.Template(files, "logout.html"), cfg.Pages.Template(files, "nobody.html")}
	cfg.Pages.Handle("GET "+logoutPath, l.open)
	cfg.Pages.Handle("POST "+logoutPath, l.open)
	cfg.Pages.Handle("POST "+logoutPath+"/confirm", l.confirm)
	cfg.Outbox.Handle(logoutKind, l.deliver)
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

func (b wayBack) location() string { return WithParams(b.URI, url.Values{"state": {b.State}}) }

func (b wayBack) params() url.Values {
	return url.Values{"client_id": {b.ClientID}, "post_logout_redirect_uri": {b.URI}, "state": {b.State}}
}

func (l *Logout) wayBack(ctx context.Context, params url.Values) (wayBack, error) {
	back := wayBack{ClientID: params.Get("client_id"), URI: params.Get("post_logout_redirect_uri"), State: params.Get("state")}
	if token := params.Get("id_token_hint"); token != "" {
		hint, err := l.cfg.OIDC.ReadHint(ctx, token, back.ClientID)
		if err != nil {
			return wayBack{}, err
		}
		back.ClientID = hint.ClientID
	}
	client, err := l.cfg.Clients.Find(ctx, back.ClientID)
	if errors.Is(err, clients.ErrUnknown) || err == nil && !IsRegistered(client.PostLogoutRedirectURIs, back.URI) {
		return wayBack{}, nil
	} else if err != nil || client.IsOperators() {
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
	params, err := BrowserParams(r)
	if err != nil {
		return l.cfg.Pages.ShowError(w, r, err, signOutAnyway)
	}
	back, err := l.wayBack(r.Context(), params.Values)
	if err != nil {
		return l.cfg.Pages.ShowError(w, r, err, signOutAnyway)
	}
	if r.Method == http.MethodPost {
		// A post from another site brings no cookies; the GET that follows does.
		web.Redirect(w, WithParams(l.cfg.Site.URL(logoutPath), back.params()))
		return nil
	}
	session, err := l.cfg.Sessions.Current(r)
	if err != nil {
		return err
	}
	if session == nil {
		return l.withNobody(w, back)
	}
	stranded, err := l.cfg.Sessions.Stranded(r.Context(), session.User)
	if err != nil {
		return err
	}
	return l.page.Render(w, web.View{Title: "Sign out?", FormLeaves: back.URI != "", Data: struct {
		Back            wayBack
		User, CSRF      string
		Stock, Stranded bool
	}{back, session.User.Name, session.CSRF, l.cfg.Clients.HasStandard(), stranded}})
}

// withNobody does not say that the person is signed out: a sign-in that runs out pauses no agent.
func (l *Logout) withNobody(w http.ResponseWriter, back wayBack) error {
	if back.URI != "" && back.Stranger == "" {
		return l.leave(w, back)
	}
	return l.nobody.Render(w, web.View{Title: "Sign in to sign out", Data: struct {
		SignIn, Stranger string
		Location         template.URL
	}{
		l.cfg.Sessions.SignInURL(WithParams(l.cfg.Site.Path(logoutPath), back.params())), back.Stranger,
		template.URL(back.location()), //nolint:gosec // registration admits no scheme that runs scripts
	}})
}

func (l *Logout) confirm(w http.ResponseWriter, r *http.Request) error {
	session, err := l.cfg.Sessions.Current(r)
	if err != nil {
		return err
	}
	if session != nil {
		return l.cfg.Sessions.Form(w, r, session, l.decide)
	}
	if repeated, err := l.cfg.Sessions.Repeat(w, r); repeated || err != nil {
		return err
	}
	// Not the page itself: this may be a post from another site, without its cookies.
	web.Redirect(w, l.cfg.Site.URL(logoutPath))
	return nil
}

func (l *Logout) decide(w http.ResponseWriter, r *http.Request, session *people.Session) error {
	if approves, err := prompt.Approves(r); err != nil {
		return err
	} else if !approves {
		return l.cfg.Pages.Show(w, web.Message{
			Title: "You are still signed in", Text: "Nothing has changed.", Link: web.Link{Label: "Your account", Path: people.AccountPath},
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
		return l.cfg.Pages.Show(w, web.Message{
			Title: "You are signed out", Text: "You can close this page.", Link: web.Link{Label: "Sign in", Path: people.SignInPath},
		})
	}
	web.Redirect(w, back.location())
	return nil
}
