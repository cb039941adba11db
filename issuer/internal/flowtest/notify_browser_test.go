package flowtest

import (
	"net/http"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/notify"
)

func TestWhoseABrowserIsAfterItsSignInRanOut(t *testing.T) {
	signIn := func(b *issuertest.Browser, name string) {
		b.Open("/signin").SignIn(name).Expect(http.StatusOK, "Signed in as")
	}
	for name, c := range map[string]struct {
		then   func(*issuertest.Issuer, *issuertest.Browser)
		pushed int
	}{
		"nobody comes": {func(*issuertest.Issuer, *issuertest.Browser) {}, 1},
		"she signs in": {func(_ *issuertest.Issuer, b *issuertest.Browser) {
			signIn(b, "alice")
			b.Open(notify.PushPath).Expect(http.StatusOK, "This browser")
		}, 1},
		"she signs out elsewhere": {func(i *issuertest.Issuer, _ *issuertest.Browser) { i.SignIn("alice").SignOut() }, 1},
		"she signs in and out": {func(_ *issuertest.Issuer, b *issuertest.Browser) {
			signIn(b, "alice")
			b.SignOut()
		}, 0},
		"another signs in": {func(_ *issuertest.Issuer, b *issuertest.Browser) { signIn(b, "bob") }, 0},
		"it was stored without its browser": {func(i *issuertest.Issuer, b *issuertest.Browser) {
			i.Exec(`UPDATE push_subscriptions SET browser = ''`)
			signIn(b, "alice")
			b.SignOut()
		}, 0},
		"she removes a passkey elsewhere": {func(i *issuertest.Issuer, _ *issuertest.Browser) {
			i.Browser().Enrol("alice").Open("/account").Submit("Remove Passkey").Expect(http.StatusOK, "has been removed")
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			i, shared, _ := startPush(t)
			service := shared.Subscribe()
			i.Advance(25 * time.Hour)
			c.then(i, shared)
			i.Client("assistant", "").LoginAgent(i.SignIn("alice")).Buy("120")
			i.DrainOutbox()
			if got := service.Unread(); got != c.pushed {
				t.Errorf("%d messages were pushed, want %d", got, c.pushed)
			}
		})
	}
}
