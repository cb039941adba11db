package harness

import (
	"html"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
)

// Visitor is a person who uses the issuer's pages without scripts, for tests that
// are not about the pages. It follows redirects within one site.
type Visitor struct{ client http.Client }

// NewVisitor has no cookies yet.
func NewVisitor(t testing.TB) *Visitor {
	t.Helper()
	jar, err := cookiejar.New(nil)
	Check(t, err)
	return &Visitor{http.Client{Transport: Client.Transport, Timeout: Patience, Jar: jar, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if next.URL.Host != via[0].URL.Host || len(via) > 10 {
			return http.ErrUseLastResponse
		}
		return nil
	}}}
}

// Page is where a visitor has got to.
type Page struct {
	Response
	url     *url.URL
	visitor *Visitor
}

// Open visits a URL.
func (v *Visitor) Open(t testing.TB, url string) Page {
	t.Helper()
	return v.send(t, Get(url))
}

func (v *Visitor) send(t testing.TB, r Request) Page {
	t.Helper()
	req, client := r.Build(t), v.client
	page := Page{url: req.URL, visitor: v}
	client.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		err := v.client.CheckRedirect(next, via)
		if err == nil {
			page.url = next.URL
		}
		return err
	}
	page.Response = Do(t, &client, req)
	return page
}

var (
	formElement = regexp.MustCompile(`(?s)(<form\b[^>]*>).*?</form>`)
	inputTag    = regexp.MustCompile(`<input\b[^>]*>`)
	attributes  = regexp.MustCompile(`([\w-]+)="([^"]*)"`)
)

// Submit sends the form whose HTML holds marker, with its hidden and ticked
// inputs, and with further names and values in turn.
func (p Page) Submit(t testing.TB, marker string, fields ...string) Page {
	t.Helper()
	for _, form := range formElement.FindAllStringSubmatch(p.Body, -1) {
		if !strings.Contains(form[0], marker) {
			continue
		}
		values := url.Values{}
		for _, tag := range inputTag.FindAllString(form[0], -1) {
			if input := attributesOf(tag); input["type"] == "hidden" || strings.Contains(tag, " checked") {
				values.Add(input["name"], input["value"])
			}
		}
		action, err := p.url.Parse(attributesOf(form[1])["action"])
		Check(t, err)
		return p.visitor.send(t, postValues(action.String(), values, fields))
	}
	t.Fatalf("%s has no form with %q: %d %s", p.url, marker, p.Status, p.Body)
	return Page{}
}

// Approve presses that button.
func (p Page) Approve(t testing.TB) Page {
	t.Helper()
	return p.Submit(t, `value="approve"`, "decision", "approve")
}

func attributesOf(tag string) map[string]string {
	found := map[string]string{}
	for _, match := range attributes.FindAllStringSubmatch(tag, -1) {
		found[match[1]] = html.UnescapeString(match[2])
	}
	return found
}
