package harness

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/storage"
	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"
)

// Chromium is a real browser, the size of a phone, that can reach only loopback.
type Chromium struct {
	t      testing.TB
	ctx    context.Context
	device webauthn.AuthenticatorID

	scriptsOff bool
}

// StartChromium runs one until the test ends, with a virtual authenticator. It
// skips the test when Chromium is missing.
func StartChromium(t testing.TB) *Chromium {
	t.Helper()
	program, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("needs Chromium: chromium is not in PATH")
	}
	ctx, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.StartTimeout(2*Patience), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	Check(t, chromedp.Do(ctx, chromedp.EmulateViewport(390, 760)))
	c := call(&Chromium{t: t, ctx: ctx}, webauthn.Enable, webauthn.EnableParams{})
	c.ReplaceAuthenticator()
	return c
}

// ReplaceAuthenticator gives the browser an empty one that verifies its user and supports PRF.
func (c *Chromium) ReplaceAuthenticator() { c.replaceAuthenticator(true) }

// ReplaceAuthenticatorWithoutPRF gives it an empty one that derives no keys.
func (c *Chromium) ReplaceAuthenticatorWithoutPRF() { c.replaceAuthenticator(false) }

func (c *Chromium) replaceAuthenticator(prf bool) {
	c.t.Helper()
	if c.device != "" {
		call(c, webauthn.RemoveVirtualAuthenticator, webauthn.RemoveVirtualAuthenticatorParams{AuthenticatorID: c.device})
	}
	added, err := chromedp.Call(c.ctx, webauthn.AddVirtualAuthenticator, webauthn.AddVirtualAuthenticatorParams{Options: &webauthn.VirtualAuthenticatorOptions{
		Protocol: webauthn.AuthenticatorProtocolCtap2, Ctap2version: webauthn.Ctap2versionCtap21, Transport: webauthn.AuthenticatorTransportInternal,
		HasResidentKey: true, HasUserVerification: true, HasPrf: prf, IsUserVerified: true, AutomaticPresenceSimulation: true,
	}})
	Check(c.t, err)
	c.device = added.AuthenticatorID
}

// SetUserVerified decides whether the authenticator recognises its user.
func (c *Chromium) SetUserVerified(verified bool) {
	c.t.Helper()
	call(c, webauthn.SetUserVerified, webauthn.SetUserVerifiedParams{AuthenticatorID: c.device, IsUserVerified: verified})
}

// ClearCookies signs the browser out everywhere, without telling any site.
func (c *Chromium) ClearCookies() {
	c.t.Helper()
	call(c, storage.ClearCookies, storage.ClearCookiesParams{})
}

// For returns the same browser for a subtest, which its failures then end.
func (c *Chromium) For(t testing.TB) *Chromium {
	return &Chromium{t: t, ctx: c.ctx, device: c.device, scriptsOff: c.scriptsOff}
}

// Do runs chromedp actions.
func (c *Chromium) Do(actions ...chromedp.Action[chromedp.Void]) *Chromium {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.ctx, Patience)
	defer cancel()
	Check(c.t, chromedp.Do(ctx, actions...))
	return c
}

func call[P, R any](c *Chromium, command cdp.Command[P, R], params P) *Chromium {
	c.t.Helper()
	_, err := chromedp.Call(c.ctx, command, params)
	Check(c.t, err)
	return c
}

// Evaluate runs a script in the page and returns its value, which is a string or the promise of one.
func (c *Chromium) Evaluate(script string) string {
	c.t.Helper()
	return evaluate(c.ctx, c.t, script)
}

func evaluate(ctx context.Context, t testing.TB, script string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
	Check(t, err)
	return value
}

// Open visits a URL.
func (c *Chromium) Open(url string) *Chromium {
	c.t.Helper()
	return c.Do(chromedp.Navigate(url))
}

// Type types into the field of that name.
func (c *Chromium) Type(name, text string) *Chromium {
	c.t.Helper()
	return c.Do(chromedp.SendKeys(fmt.Sprintf(`//input[@name=%q]`, name), text))
}

// Press clicks the button or link with this text.
func (c *Chromium) Press(text string) *Chromium {
	c.t.Helper()
	return c.Do(chromedp.Click(pressable(text)))
}

func pressable(text string) string {
	return fmt.Sprintf(`//*[self::button or self::a or self::summary][normalize-space()=%q]`, text)
}

// Await waits until a fully loaded page says the phrase.
func (c *Chromium) Await(phrase string) *Chromium {
	c.t.Helper()
	const read = `document.readyState == "complete" ? document.body.innerText : ""`
	for deadline := time.Now().Add(Patience); ; time.Sleep(50 * time.Millisecond) {
		said, err := chromedp.Run(c.ctx, chromedp.Evaluate[string](read)) // fails between two pages
		if strings.Contains(said, phrase) {
			return c
		}
		if time.Now().After(deadline) {
			c.t.Fatalf("waited for %q, and the page says %q (%v)", phrase, said, err)
		}
	}
}
