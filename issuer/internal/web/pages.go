package web

import (
	"bytes"
	"cmp"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"slices"
	"sync"
)

//go:embed *.html *.js pages.css
var files embed.FS

// PagesConfig describes an issuer's pages.
type PagesConfig struct {
	Site *Site
	// Name is the operator's. The default is the issuer's host.
	Name string
	// Logo is optional.
	Logo *Logo
}

// Pages renders one issuer's pages. Templates, assets and routes are added while
// wiring; after that it is safe for concurrent use.
type Pages struct {
	site           *Site
	name           string
	logo, manifest string
	sheet          Asset
	scripts        []string // of every page
	message        *Template
}

// NewPages serves the stylesheet and the logo.
func NewPages(cfg PagesConfig) *Pages {
	p := &Pages{site: cfg.Site, name: cmp.Or(cfg.Name, cfg.Site.Origin.Hostname())}
	if cfg.Logo != nil {
		p.logo = p.serve("logo", cfg.Logo.mediaType, cfg.Logo.content)
	}
	p.manifest = p.serveManifest()
	p.sheet = p.Asset(files, "pages.css")
	p.scripts = []string{p.Asset(files, "forms.js").Path, p.Asset(files, "times.js").Path}
	p.message = p.Template(files, "message.html")
	return p
}

// Name is what the pages call the operator.
func (p *Pages) Name() string { return p.name }

// Template is one kind of page. It is parsed when it is first shown, which most never are between two reloads.
type Template struct {
	pages           *Pages
	html            func() (*template.Template, error)
	sheets, scripts []string
}

// Template takes an embedded file as the contents of <main>. Its pages load the given assets.
func (p *Pages) Template(fsys fs.FS, file string, assets ...Asset) *Template {
	content := string(mustRead(fsys, file))
	t := &Template{pages: p, sheets: []string{p.sheet.Path}, scripts: slices.Clone(p.scripts)}
	t.html = sync.OnceValues(func() (*template.Template, error) {
		html, err := template.New("layout.html").Funcs(Formats).Funcs(template.FuncMap{
			"path": p.site.Path,
			"site": p.Name,
		}).ParseFS(files, "layout.html")
		if err == nil {
			_, err = html.New("content").Parse(content)
		}
		return html, err
	})
	for _, asset := range assets {
		if asset.script {
			t.scripts = append(t.scripts, asset.Path)
		} else {
			t.sheets = append(t.sheets, asset.Path)
		}
	}
	return t
}

// With adds the definitions in further embedded files.
func (t *Template) With(fsys fs.FS, files ...string) *Template {
	before := t.html
	t.html = sync.OnceValues(func() (*template.Template, error) {
		html, err := before()
		if err != nil {
			return nil, err
		}
		return html.ParseFS(fsys, files...)
	})
	return t
}

// View is one showing of a template.
type View struct {
	Title string
	// Data is the template's dot.
	Data any
	// Status is 200 unless set.
	Status int
	// Wide makes room for a dashboard.
	Wide bool
	// FormLeaves must be set if posting a form may end, by redirects, at another
	// site. Chromium holds every hop to form-action, and nobody knows where a
	// client's redirect URI sends the browser next, so the directive is left out.
	FormLeaves bool
}

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"manifest-src 'self'; base-uri 'none'; frame-ancestors 'none'"

// Render sends the page, or nothing if it returns an error.
func (t *Template) Render(w http.ResponseWriter, view View) error {
	html, err := t.html()
	if err != nil {
		return fmt.Errorf("parsing a page: %w", err)
	}
	var page bytes.Buffer
	err = html.Execute(&page, struct {
		View
		Name, Logo, Manifest string
		Sheets, Scripts      []string
	}{view, t.pages.name, t.pages.logo, t.pages.manifest, t.sheets, t.scripts})
	if err != nil {
		return fmt.Errorf("rendering a page: %w", err)
	}
	policy := contentPolicy
	if !view.FormLeaves {
		policy += "; form-action 'self'"
	}
	h := w.Header()
	private(h)
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", policy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
	w.WriteHeader(cmp.Or(view.Status, http.StatusOK))
	// Caddy's templates directive would run whatever stands between braces. With
	// no inline script or style, an entity means the same everywhere in a page.
	_, _ = w.Write(bytes.ReplaceAll(page.Bytes(), []byte("{"), []byte("&#123;"))) // fails only if the browser has gone
	return nil
}

// Redirect sends the browser on with a GET. Unlike [http.Redirect] it writes no
// HTML, so the location cannot reach Caddy's templates.
func Redirect(w http.ResponseWriter, location string) {
	private(w.Header())
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusSeeOther)
}

func private(h http.Header) {
	h.Set("Cache-Control", "no-store")
	// Other sites learn nothing. Under no-referrer our own forms would send Origin: null.
	h.Set("Referrer-Policy", "same-origin")
}

func mustRead(fsys fs.FS, file string) []byte {
	content, err := fs.ReadFile(fsys, file)
	if err != nil {
		panic(err)
	}
	return content
}
