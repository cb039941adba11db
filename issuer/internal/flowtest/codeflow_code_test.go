package flowtest

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestCodeFlow(t *testing.T) {
	f := startCodeFlow(t, func(cfg *issuer.Config) { cfg.URL = "/tenant" })
	a := f.app.Push("resource", shopURI, "scope", "openid orders:read", "authorization_details", "["+orderedWidget+"]", "redirect_uri", "https://app.test/cb?tenant=a%20b")
	page := f.Browser().Open(a.URL).SignIn("alice").
		Expect(http.StatusOK, "Allow app to use shop for you?", "signed in as alice", "Place an order 29.99 USD", "See orders", "goes to app.test").
		Submit("decision=approve")
	if q := page.Location.Query(); !strings.HasPrefix(page.Location.String(), "https://app.test/cb?tenant=a%20b&") || q.Get("iss") != f.URL || q.Get("state") != "xyz" {
		t.Errorf("sent to %v", page.Location)
	}
	got := a.Redeem(page.Code(), "redirect_uri", "https://app.test/cb?tenant=a%20b").Tokens()
	c := f.Claims(got.AccessToken)
	if c.Audience[0] != "shop" || c.Scope.String() != "openid orders:read" || c.Confirmation.JKT != f.app.Key.Public().Thumbprint() ||
		len(c.Details) != 1 || string(c.Details[0]) != orderedWidget || c.ACR != "urn:assurance:none" {
		t.Errorf("claims: %+v", c)
	}
	if got.TokenType != "DPoP" || got.IDToken == "" || got.RefreshToken == "" {
		t.Errorf("response: %+v", got)
	}
}

func TestPKCEVectorOfRFC7636(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push("code_challenge", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM")
	a.Verifier = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	a.Redeem(a.Approve(f.alice)).Want(http.StatusOK)
}

func TestRefusedRedemptionUsesNothingUp(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push("resource", shopURI, "scope", "orders:read")
	code := a.Approve(f.alice)
	refuseThieves := func() {
		for reason, change := range map[string]func(*issuertest.Authorization){
			"does not match": func(a *issuertest.Authorization) { a.Verifier = secret.Random() },
			"43 to 128":      func(a *issuertest.Authorization) { a.Verifier = "short" },
			"another key":    func(a *issuertest.Authorization) { a.Client.Key = issuertest.NewKey(t) },
			"another client": func(a *issuertest.Authorization) { a.Client.ID, a.Client.Secret = "native", "" },
		} {
			thief := a
			change(&thief)
			thief.Redeem(code).Refused(http.StatusBadRequest, "invalid_grant", reason)
		}
	}
	refuseThieves()
	f.app.Token("authorization_code", "code", code).Refused(http.StatusBadRequest, "invalid_request", "code_verifier is missing")
	a.Redeem(code, "redirect_uri", "http://127.0.0.1:9/callback").Refused(http.StatusBadRequest, "invalid_grant", "redirect_uri")
	a.Redeem(code, "resource", "https://bank.test").Refused(http.StatusBadRequest, "invalid_target", "another resource")
	a.Redeem(code, "authorization_details", "["+orderedWidget+"]").Refused(http.StatusBadRequest, "invalid_authorization_details", "approved")
	a.Redeem(secret.Random()).Refused(http.StatusBadRequest, "invalid_grant", "unknown")

	got := a.Redeem(code).Tokens()
	refuseThieves()
	if !f.Active(got.AccessToken) || got.IDToken != "" {
		t.Errorf("want a live token, and no ID token without openid: %+v", got)
	}
}

func TestThumbprintBindsCode(t *testing.T) {
	f := startCodeFlow(t)
	keyless := f.app
	keyless.Key = nil
	a := keyless.Push("dpop_jkt", f.app.Key.Public().Thumbprint())
	code := a.Approve(f.alice)
	a.Redeem(code).Refused(http.StatusBadRequest, "invalid_dpop_proof", "bound to a key")
	a.Client.Key = issuertest.NewKey(t)
	a.Redeem(code).Refused(http.StatusBadRequest, "invalid_grant", "another key")
	a.Client = f.app
	a.Redeem(code).Want(http.StatusOK)
}

func TestNonceRetryKeepsCode(t *testing.T) {
	f := startCodeFlow(t, func(cfg *issuer.Config) { cfg.DPoPNonce = "required" })
	keyless := f.app
	keyless.Key = nil
	a := keyless.Push()
	code := a.Approve(f.alice)
	a.Client = f.app
	first := a.Redeem(code)
	first.Refused(http.StatusBadRequest, "use_dpop_nonce", "")
	a.Client.Nonce = first.Header.Get("DPoP-Nonce")
	a.Redeem(code).Want(http.StatusOK)
}

func TestCodeReuseRevokesGrant(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push()
	code := a.Approve(f.alice)
	got, other := a.Redeem(code).Tokens(), f.app.Login(f.alice)
	f.Advance(5 * time.Minute)
	a.Redeem(code).Refused(http.StatusBadRequest, "invalid_grant", "used already")
	f.refresh(got.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
	if f.Active(got.AccessToken) || !f.Active(other.AccessToken) {
		t.Error("want exactly the reused code's grant to end")
	}
}

func TestRacingRedemptions(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push()
	code := a.Approve(f.alice)
	var wg sync.WaitGroup
	var winners atomic.Int32
	for range 12 {
		wg.Go(func() {
			if answer := a.Redeem(code); answer.Status == http.StatusOK {
				winners.Add(1)
			} else {
				answer.Refused(http.StatusBadRequest, "invalid_grant", "used already")
			}
		})
	}
	if wg.Wait(); winners.Load() != 1 {
		t.Errorf("%d redemptions won", winners.Load())
	}
}

func TestCodeEnds(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push("scope", "openid offline_access")
	code := a.Approve(f.alice)
	f.Advance(time.Minute)
	a.Redeem(code).Refused(http.StatusBadRequest, "invalid_grant", "expired")

	a = f.app.Push("scope", "openid offline_access")
	code = a.Approve(f.alice)
	f.alice.SignOut()
	a.Redeem(code).Refused(http.StatusBadRequest, "invalid_grant", "no longer signed in")
}

func TestStorageFailureIsNoInvalidGrant(t *testing.T) {
	f := startCodeFlow(t)
	a := f.app.Push()
	code := a.Approve(f.alice)
	f.Exec(`ALTER TABLE authorization_codes RENAME TO away`)
	a.Redeem(code).Want(http.StatusServiceUnavailable)
	f.Exec(`ALTER TABLE away RENAME TO authorization_codes`)
	a.Redeem(code).Want(http.StatusOK)
}

func TestErrorsNameNoOtherClient(t *testing.T) {
	f := startCodeFlow(t)
	owner := f.Client("native", "")
	got, a := owner.Login(f.alice), owner.Push()
	code := a.Approve(f.alice)
	a.Client = f.app
	for _, answer := range []*issuertest.Response{
		a.Redeem(code),
		f.refresh(got.RefreshToken),
		f.app.Post(f.Metadata.RevocationEndpoint, issuertest.Form("token", got.AccessToken)),
		f.app.Post(f.Metadata.PAREndpoint, f.app.PushForm(a.Verifier, "id_token_hint", got.IDToken)),
	} {
		if body := string(answer.Want(http.StatusBadRequest).Body); !strings.Contains(body, "another client") || strings.Contains(body, owner.ID) {
			t.Errorf("got %s", body)
		}
	}
}
