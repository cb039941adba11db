package people

import (
	"net/http"
	"net/url"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// SignInConfig describes the page. All but Upstream are required.
type SignInConfig struct {
	Pages    *web.Pages
	Users    *Users
	Sessions *Sessions
	Passkeys *Passkeys
	Upstream *Upstream
	Now      func() time.Time
}

type signInPage struct {
	SignInConfig
	page *web.Template
}

// MountSignIn adds the routes.
func MountSignIn(cfg SignInConfig) {
	h := &signInPage{cfg, cfg.Pages.Template(files, "signin.html", cfg.Passkeys.Script)}
	cfg.Pages.Handle("GET "+SignInPath, h.open)
	h.form(SignInPath, h.withPassword)
	h.form(SignInPath+"/passkey", h.withPasskey)
	if cfg.Upstream != nil {
		h.form(SignInPath+"/upstream", h.leaveForUpstream)
		h.form(SignInPath+"/confirm", h.confirmWithPasskey)
		cfg.Pages.Handle("GET "+upstreamCallbackPath, h.returnFromUpstream)
	}
}

// signInVisit is what the page carries from one try to the next.
type signInVisit struct {
	// CSRF also identifies the browser.
	CSRF   string
	Return string
	Fresh  bool
	// Switch is set, with Fresh, for someone who wants another account.
	Switch   bool
	Username string
}

func (h *signInPage) visit(browser string, params url.Values) signInVisit {
	return signInVisit{CSRF: browser, Return: h.Sessions.ReturnPath(params.Get("return")), Fresh: params.Get("fresh") != "", Switch: params.Get("switch") != ""}
}

func (h *signInPage) open(w http.ResponseWriter, r *http.Request) error {
	v := h.visit(h.Sessions.Browser(w, r), r.URL.Query())
	session, err := h.Sessions.Current(r)
	if err != nil {
		return err
	}
	if session != nil && !v.Fresh {
		web.Redirect(w, v.Return)
		return nil
	}
	v.Username = r.URL.Query().Get("login_hint")
	if v.Username == "" && !v.Switch && session != nil && session.User.HasPassword() {
		v.Username = session.User.Name
	}
	if h.Upstream != nil && session != nil && r.URL.Query().Has(unconfirmedParameter) {
		return h.show(w, r, v, h.Upstream.unconfirmed())
	}
	return h.show(w, r, v, nil)
}

// form routes one way of signing in. Whatever goes wrong, the person gets the page back.
func (h *signInPage) form(path string, try func(http.ResponseWriter, *http.Request, signInVisit) error) {
	h.Pages.Handle("POST "+path, h.Sessions.browserForm(func(w http.ResponseWriter, r *http.Request) error {
		v := h.visit(h.Sessions.Browser(w, r), r.PostForm)
		v.Username = r.PostForm.Get("username")
		if err := try(w, r, v); err != nil {
			return h.show(w, r, v, err)
		}
		return nil
	}))
}

func (h *signInPage) show(w http.ResponseWriter, r *http.Request, v signInVisit, problem error) (err error) {
	data := struct {
		signInVisit
		Title, Notice, Problem, Provider, Passkey, Confirm string
		Local, Stranded                                    bool
	}{signInVisit: v, Title: "Sign in", Notice: h.Sessions.Notice(w, r), Local: true}
	view := web.View{Data: &data, FormLeaves: true}
	if v.Switch {
		data.Title = "Switch account"
		if data.Stranded, err = h.stranded(r); err != nil {
			return err
		}
	} else if v.Fresh {
		data.Title = "Sign in again"
	}
	data.Problem, view.Status = h.Pages.Explain(w, r, problem)
	if h.Upstream != nil {
		data.Provider = h.Upstream.Name()
		if data.Confirm, err = h.offerConfirmation(r); err != nil {
			return err
		}
		if data.Local, err = h.Users.AnyLocal(r.Context()); err != nil {
			return err
		}
	}
	if data.Passkey, err = h.Passkeys.AskAnyone(v.CSRF); err != nil {
		return err
	}
	view.Title = data.Title
	return h.page.Render(w, view)
}

// stranded reports whether whoever is signed in here could not do so again.
func (h *signInPage) stranded(r *http.Request) (bool, error) {
	session, err := h.Sessions.Current(r)
	if err != nil || session == nil {
		return false, err
	}
	return h.Sessions.Stranded(r.Context(), session.User)
}

func (h *signInPage) withPassword(w http.ResponseWriter, r *http.Request, v signInVisit) error {
	user, err := h.Users.Authenticate(r.Context(), v.Username, r.PostForm.Get("password"))
	if err != nil {
		return err
	}
	return h.finish(w, r, v, SignIn{
		UserID: user.ID, Method: ByPassword, AuthTime: h.Now(),
		Along: func(tx *database.Tx) error { return h.Users.StillValid(r.Context(), tx, user) },
	})
}

func (h *signInPage) withPasskey(w http.ResponseWriter, r *http.Request, v signInVisit) error {
	in, err := h.Passkeys.SignIn(r, v.CSRF)
	if err != nil {
		return err
	}
	return h.finish(w, r, v, in)
}

func (h *signInPage) leaveForUpstream(w http.ResponseWriter, r *http.Request, v signInVisit) error {
	location, err := h.Upstream.Begin(r.Context(), v.CSRF, Trip{Return: v.Return, Fresh: v.Fresh && !v.Switch, Switch: v.Switch})
	if err != nil {
		return err
	}
	web.Redirect(w, location)
	return nil
}

func (h *signInPage) returnFromUpstream(w http.ResponseWriter, r *http.Request) error {
	browser := h.Sessions.Browser(w, r)
	trip, in, err := h.Upstream.Finish(r, browser)
	v := signInVisit{CSRF: browser, Return: h.Sessions.ReturnPath(trip.Return), Fresh: trip.Fresh}
	if err == nil && trip.unconfirmed {
		err = h.finishUnconfirmed(w, r, v, in)
	} else if err == nil {
		err = h.finish(w, r, v, in)
	}
	if err != nil {
		return h.show(w, r, v, err)
	}
	return nil
}

func (h *signInPage) finish(w http.ResponseWriter, r *http.Request, v signInVisit, in SignIn) error {
	if err := h.Sessions.Start(w, r, in); err != nil {
		return err
	}
	web.Redirect(w, v.Return)
	return nil
}
