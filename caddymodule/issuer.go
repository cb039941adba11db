package caddymodule

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// Issuer serves the endpoints and pages of an issuer that the [App] defines.
// Requests for other paths go to the next handler.
type Issuer struct {
	// Which issuer to serve. It may be left out when there is only one.
	URL string `json:"url,omitempty"`

	// Where the handler was written, such as "Caddyfile:12", for errors.
	Source string `json:"source,omitempty"`

	app      *App
	embedded *embeddedIssuer
}

// CaddyModule implements [caddy.Module].
func (*Issuer) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.pact_issuer", New: func() caddy.Module { return new(Issuer) }}
}

// UnmarshalCaddyfile reads "pact_issuer [URL]".
func (i *Issuer) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	i.Source = source(d)
	d.Args(&i.URL)
	if err := endOfLine(d, "pact_issuer"); err != nil {
		return fmt.Errorf("%w (an issuer's options go in the global option pact)", err)
	}
	return nil
}

// Provision finds the issuer.
func (i *Issuer) Provision(ctx caddy.Context) (err error) {
	if i.app, err = appOf(ctx); err != nil {
		return err
	}
	i.embedded, err = i.find()
	return at(i.Source, err)
}

func (i *Issuer) find() (*embeddedIssuer, error) {
	e, defined := i.app.choose(i.URL)
	switch {
	case e != nil:
		return e, nil
	case defined == "":
		return nil, errors.New("no issuer is defined: expected one in the global options, as in: pact { issuer https://auth.example.com }")
	}
	return nil, fmt.Errorf("expected pact_issuer URL, with one of: %s", defined)
}

// ServeHTTP implements [caddyhttp.MiddlewareHandler].
func (i *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	if i.answer(w, r) {
		return nil
	}
	err := next.ServeHTTP(w, r)
	// Caddy sets this variable where the request has passed every handler, and would get a blank page.
	if blank, _ := caddyhttp.GetVar(r.Context(), "unhandled").(bool); blank && err == nil {
		i.leadIn(w, r)
	}
	return err
}

// leadIn sends a browser from the issuer's own address to the dashboard, and from a page's
// with a slash at its end to that page. These are no routes, since the site may have its own there.
func (i *Issuer) leadIn(w http.ResponseWriter, r *http.Request) {
	to, err := url.Parse(i.embedded.config.URL)
	if err != nil || r.Method != http.MethodGet || !strings.Contains(r.Header.Get("Accept"), "text/html") {
		return
	}
	sent := arrivalOf(r).URL
	page := strings.TrimSuffix(sent.Path, "/")
	if page == strings.TrimSuffix(to.Path, "/") {
		page += "/dashboard"
	}
	if i.embedded.server.Owns(page) {
		to.Path, to.RawQuery = page, sent.RawQuery
		w.Header().Set("Location", to.String())
		w.WriteHeader(http.StatusSeeOther)
		caddyhttp.SetVar(r.Context(), "unhandled", false)
	}
}

// answer reports whether the request has been answered.
func (i *Issuer) answer(w http.ResponseWriter, r *http.Request) bool {
	if !i.app.enter(w, r) {
		return true
	}
	defer i.app.leave()
	server := i.embedded.server
	if !server.Owns(r.URL.Path) {
		// The issuer needs the path that it published, which handle_path cuts short.
		sent := arrivalOf(r).URL
		if !server.Owns(sent.Path) {
			return false
		}
		r = r.WithContext(r.Context())
		r.URL = sent
	}
	// This keeps net/http from quoting the query in HTML when it redirects //path
	// to /path. Caddy's templates directive would run that, with env and readFile.
	w.Header()["Content-Type"] = nil
	server.ServeHTTP(w, r)
	return true
}
