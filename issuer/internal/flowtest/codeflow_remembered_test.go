package flowtest

import (
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// asks reports whether a request would have to be put to the person.
func (f codeFixture) asks(c issuertest.Client, b *issuertest.Browser, pairs ...string) bool {
	f.T.Helper()
	page := b.Open(c.Push(append(pairs, "prompt", "none")...).URL)
	if page.Location.Query().Has("code") {
		return false
	}
	f.wantError(page, "consent_required")
	return true
}

func TestWhatConsentIsRememberedFor(t *testing.T) {
	f := startCodeFlow(t, func(cfg *issuer.Config) {
		cfg.Capabilities = append(cfg.Capabilities, issuer.Capability{Name: "purchase", Approval: "none"})
	})
	f.alice.Enrol("alice")
	f.app.Login(f.alice, "resource", shopURI, "scope", "openid orders:read order purchase proof:age identity.name", "authorization_details", "["+orderedWidget+"]")
	for _, c := range []struct {
		name, value string
		asks        bool
	}{
		{"scope", "orders:read openid proof:age", false},
		{"scope", "openid orders:write", true},
		{"scope", "openid offline_access", true},
		{"scope", "openid order", true},    // a session capability
		{"scope", "openid purchase", true}, // none, falling back on biometric
		{"scope", "openid identity.name", true},
		{"authorization_details", "[" + orderedWidget + "]", true},
	} {
		if got := f.asks(f.app, f.alice, "resource", shopURI, c.name, c.value); got != c.asks {
			t.Errorf("%s=%s: asks is %t", c.name, c.value, got)
		}
	}
	if !f.asks(f.app, f.alice, "resource", "https://bank.test") || !f.asks(f.app, f.SignIn("bob"), "resource", shopURI) ||
		!f.asks(f.Client("native", ""), f.alice, "resource", shopURI) {
		t.Error("the consent covered another resource, user or client")
	}

	form := f.alice.Open(f.app.Push("resource", shopURI, "scope", "orders:read orders:write", "prompt", "consent").URL).Form("decision=approve", "scope", "orders:write")
	form.Submit().Code()
	if !f.asks(f.app, f.alice, "resource", shopURI, "scope", "orders:read") || f.asks(f.app, f.alice, "resource", shopURI, "scope", "orders:write proof:age") {
		t.Error("want the unticked scope forgotten, and the others kept")
	}
}

func TestUmbrellaChoiceIsRemembered(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push("scope", "openid proof:identity")
	first := a.Redeem(f.alice.Open(a.URL).Submit("decision=approve", "scope", "proof:document").Code()).Tokens()
	wantScope(t, first, "openid proof:document")
	wantScope(t, f.refresh(first.RefreshToken).Tokens(), "openid proof:document")
	a = f.app.Push("scope", "openid proof:identity", "prompt", "none")
	wantScope(t, a.Redeem(f.alice.Open(a.URL).Code()).Tokens(), "openid proof:document")
}

func TestConsentToNativeAppIsForItsKey(t *testing.T) {
	f := startCodeFlow(t)
	native, imitator, keyless := f.Client("native", ""), f.Client("native", ""), f.Client("native", "")
	keyless.Key = nil
	native.Login(f.alice)
	if f.asks(native, f.alice) || !f.asks(imitator, f.alice) || !f.asks(keyless, f.alice) {
		t.Error("want only the key that was approved to pass unasked")
	}
	const web = "https://app.test/cb?tenant=a%20b"
	native.Login(f.alice, "redirect_uri", web)
	if f.asks(imitator, f.alice, "redirect_uri", web) || !f.asks(keyless, f.alice) {
		t.Error("want a consent given by https to hold for any key, and only by https")
	}
}

func TestTamperedConsentIsDeleted(t *testing.T) {
	f := startCodeFlow(t)
	bob := f.SignIn("bob")
	for change, asksNow := range map[string]func() bool{
		`scopes = 'openid orders:write'`:      func() bool { return f.asks(f.app, f.alice) },
		`mac = ''`:                            func() bool { return f.asks(f.app, f.alice, "authorization_details", "["+orderedWidget+"]") },
		`holder = 'x'`:                        func() bool { return f.asks(f.app, f.alice) },
		`audience = 'bank'`:                   func() bool { return f.asks(f.app, f.alice, "resource", "https://bank.test") },
		`client_id = 'native'`:                func() bool { return f.asks(f.Client("native", ""), f.alice) },
		`user_id = '` + f.UserID("bob") + `'`: func() bool { return f.asks(f.app, bob) },
	} {
		f.app.Login(f.alice)
		f.Exec(`UPDATE consents SET ` + change)
		if !asksNow() || f.Rows("consents") != 0 {
			t.Errorf("%s: the consent was honoured or kept", change)
		}
	}
}
