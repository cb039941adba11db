package issuertest

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/net/html"

	"github.com/caddy-pact/caddy-pact/issuer"
)

// Password is that of every user from [Users].
const Password = "correct horse battery"

var passwordHash = sync.OnceValue(func() string {
	hash, err := bcrypt.GenerateFromPassword([]byte(Password), bcrypt.MinCost)
	if err != nil {
		panic(err)
	}
	return string(hash)
})

// Users makes accounts for a Config's Users field.
func Users(names ...string) (users []issuer.User) {
	for _, name := range names {
		users = append(users, issuer.User{Name: name, PasswordHash: passwordHash()})
	}
	return users
}

// Browser plays a person's browser, without scripts but for the passkey one.
type Browser struct {
	Jar http.CookieJar
	// Authenticator, if set, answers each passkey button that is pressed.
	Authenticator *Authenticator
	// Origins are where it follows redirects to; at first only the issuer's.
	Origins []string

	t         testing.TB
	issuer    *Issuer
	meanwhile func()
}

// Browser returns one with no cookies.
func (i *Issuer) Browser() *Browser {
	i.T.Helper()
	jar, err := cookiejar.New(nil)
	must(i.T, err)
	u, err := url.Parse(i.URL)
	must(i.T, err)
	return &Browser{Jar: jar, Origins: []string{origin(u)}, t: i.T, issuer: i}
}

// SignIn returns a browser in which a user from [Users] has signed in by password.
func (i *Issuer) SignIn(name string) *Browser {
	i.T.Helper()
	b := i.Browser()
	b.Open("/signin").SignIn(name).Expect(http.StatusOK, "Signed in as")
	return b
}

// SignIn fills in the sign-in page for a user from [Users].
func (p *Page) SignIn(name string) *Page {
	p.browser.t.Helper()
	return p.Submit("Sign in", "username", name, "password", Password)
}

// Invite returns a new invitation link.
func (i *Issuer) Invite(name string) string {
	i.T.Helper()
	var invitation struct {
		URL string `json:"url"`
	}
	i.Admin(http.MethodPost, "/users/"+url.PathEscape(name)+"/invitation", "").Want(http.StatusCreated).Decode(&invitation)
	return invitation.URL
}

// Enrol gives the user a passkey by invitation, on the browser's authenticator or
// a new one. The browser is then signed in, with that proof fresh.
func (b *Browser) Enrol(name string) *Browser {
	b.t.Helper()
	if b.Authenticator == nil {
		b.Authenticator = new(Authenticator)
	}
	b.Open(b.issuer.Invite(name)).Submit("Create a passkey").Expect(http.StatusOK, "Your passkey is ready")
	return b
}

// Open visits a URL, or a path under the issuer's.
func (b *Browser) Open(target string) *Page {
	b.t.Helper()
	return b.send(http.MethodGet, target, nil, "")
}

// Post sends a form that no page offered.
func (b *Browser) Post(target string, form url.Values) *Page {
	b.t.Helper()
	return b.send(http.MethodPost, target, http.Header{"Content-Type": {FormType}}, form.Encode())
}

// HoldNextBody has the next request's body arrive only after meanwhile has run.
func (b *Browser) HoldNextBody(meanwhile func()) { b.meanwhile = meanwhile }

func (b *Browser) send(method, target string, header http.Header, body string) *Page {
	b.t.Helper()
	if strings.HasPrefix(target, "/") {
		target = strings.TrimSuffix(b.issuer.URL, "/") + target
	}
	r := b.issuer.NewRequest(method, target, "", body)
	maps.Copy(r.Header, header)
	if meanwhile := b.meanwhile; meanwhile != nil {
		b.meanwhile = nil
		HoldBody(r, meanwhile)
	}
	page := &Page{browser: b}
	client := http.Client{Transport: b.issuer.transport, Jar: b.Jar, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if slices.Contains(b.Origins, origin(next.URL)) && len(via) < 20 {
			return nil
		}
		page.Location = next.URL
		return http.ErrUseLastResponse
	}}
	response, err := client.Do(r)
	must(b.t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	must(b.t, err)
	page.URL, page.Status, page.Header, page.HTML = response.Request.URL, response.StatusCode, response.Header, string(content)
	page.root, err = html.Parse(bytes.NewReader(content))
	must(b.t, err)
	return page
}
