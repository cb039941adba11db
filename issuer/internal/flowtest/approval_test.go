package flowtest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// startShopWithVault is [startShop] under a path, with a passkey that opens alice's vault.
func startShopWithVault(t *testing.T, changes ...func(*issuer.Config)) *shopFixture {
	t.Helper()
	t.Parallel()
	cfg := issuertest.ShopConfig()
	cfg.URL, cfg.AllowPrivateFetch = "/auth", true
	for _, change := range changes {
		change(&cfg)
	}
	i := issuertest.Start(t, cfg)
	alice := i.PasskeyVault("alice")
	return &shopFixture{i, alice, i.Client("assistant", "").LoginAgent(alice)}
}

func (f *shopFixture) page(id string) *issuertest.Page { return f.alice.Open("/approve/" + id) }

func (f *shopFixture) wantAsked(id string) {
	f.T.Helper()
	f.page(id).Expect(http.StatusOK, "asks for your approval")
}

func TestThePageLeadsWithWhatIsEnforced(t *testing.T) {
	f := startShopWithVault(t)
	id := f.agent.Ask("scope", "openid purchase orders:read", "authorization_details", issuertest.Purchase("120.00"),
		"binding_message", "Only \u202e00.1\u202c USD <button>{{.}}").AuthReqID()
	page := f.Browser().Open("/approve/" + id).SignIn("alice")
	rest := page.Text()
	for _, phrase := range []string{
		"Assistant asks", "Unverified agent", "Shopper", "laptop", "120.00 USD", "merchant Acme", "item Widget",
		"See orders", "Only you can give access", "Its own words", "Only [U+202E]00.1[U+202C] USD <button>{{.}}", "Approve Deny",
	} {
		var found bool
		if _, rest, found = strings.Cut(rest, phrase); !found {
			t.Fatalf("%q is missing or out of order in %q", phrase, page.Text())
		}
	}
	for _, private := range []string{f.UserID("alice"), f.agent.SessionID, f.agent.Host.ID} {
		if strings.Contains(page.HTML, private) {
			t.Errorf("the page holds %s", private)
		}
	}
}

func TestAnAttestedHostShowsItsVendor(t *testing.T) {
	f := startShopWithVault(t, func(cfg *issuer.Config) {
		cfg.Attesters = []issuer.Attester{issuertest.NewAttester(t, "Vendor").Config}
	})
	f.Exec(`UPDATE agent_hosts SET attested_by = 'Vendor'`)
	f.page(f.agent.Ask().AuthReqID()).Expect(http.StatusOK, "Verified by Vendor")
}

func TestAnotherUserCanNeitherSeeNorDecide(t *testing.T) {
	f := startShopWithVault(t)
	id, bob := f.agent.Ask().AuthReqID(), f.SignIn("bob")
	seen, unknown := bob.Open("/approve/"+id).Expect(http.StatusNotFound), bob.Open("/approve/%ff%00").Expect(http.StatusNotFound)
	if strings.Replace(seen.HTML, id, "%25ff%2500", 1) != unknown.HTML { // but for the way back to the link itself
		t.Errorf("%q differs from %q", seen.Text(), unknown.Text())
	}
	csrf := bob.Open("/logout").Form("decision=approve").Get("csrf")
	for _, decision := range []string{"approve", "deny"} {
		form := issuertest.Form("csrf", csrf, "decision", decision)
		bob.Post("/approve/"+id, form).Expect(http.StatusNotFound, "another account")
		f.alice.Post("/approve/"+id, form).Expect(http.StatusForbidden, "expired")
		f.Browser().Post("/approve/"+id, form).Expect(http.StatusForbidden, "no longer signed in")
	}
	f.wantAsked(id)
}

func TestBiometricApprovalTakesThisRequestsCeremony(t *testing.T) {
	f := startShopWithVault(t)
	id, other := f.agent.Buy("120"), f.agent.Buy("60")
	f.SignIn("alice").Open("/approve/"+id).Submit("decision=approve", "password", issuertest.Password).Expect(http.StatusForbidden, "passkey")

	form := f.page(id).Form("decision=approve")
	form.Passkey = f.page(other).Form("decision=approve").Passkey
	form.Submit().Expect(http.StatusForbidden, "passkey")
	f.alice.Authenticator.Unverified = true
	f.page(id).Submit("decision=approve").Expect(http.StatusForbidden, "did not check that it is you")
	f.alice.Authenticator.Unverified = false
	f.wantAsked(id)

	form = f.page(id).Form("decision=approve")
	form.Submit().Expect(http.StatusOK, "Approved", "120.00 USD")
	form.Submit().Expect(http.StatusConflict, "already been approved")
	f.SignIn("alice").Open("/approve/"+other).Submit("decision=deny").Expect(http.StatusOK, "Denied")
}

func TestUntickedScopesAreNotGranted(t *testing.T) {
	f := startShopWithVault(t)
	id := f.agent.Ask("scope", "openid note orders:read proof:identity").AuthReqID()
	form := f.page(id).Form("decision=approve")
	form.Values["scope"] = []string{"orders:read", "proof:age"}
	form.Submit()
	c := f.Claims(f.agent.Poll(id).Tokens().AccessToken)
	if strings.Join(c.Scope, " ") != "openid orders:read proof:age" || len(c.Capabilities) != 1 || c.Capabilities[0].Action != "check_compliance" {
		t.Errorf("got %v and %v", c.Scope, c.Capabilities)
	}
}

func TestIdentityGoesThroughTheVaultToOneRequest(t *testing.T) {
	f := startShopWithVault(t)
	f.Report("alice", `{"identity":`+issuertest.Identity+`}`).Want(http.StatusOK)
	ask := func() string {
		return f.agent.Ask("scope", "openid identity.name purchase", "authorization_details", issuertest.Purchase("1")).AuthReqID()
	}
	released, withheld := ask(), ask()
	f.page(released).Submit("decision=approve").Expect(http.StatusOK, "Approved")
	f.page(withheld).Submit("decision=approve", "scope", "purchase").Expect(http.StatusOK, "Approved")
	with, without := f.agent.Poll(released).Tokens(), f.agent.Poll(withheld).Tokens()
	named := func(token string) bool {
		return strings.Contains(string(f.agent.Host.Client.Userinfo(token).Want(http.StatusOK).Body), "Zephyrine")
	}
	if got := [3]bool{named(without.AccessToken), named(with.AccessToken), named(with.AccessToken)}; got != [3]bool{false, true, false} {
		t.Errorf("userinfo had the name: %v, want it once and for its own request", got)
	}
	if seen := string(f.Payload(with.AccessToken)) + string(f.Payload(with.IDToken)) + f.LogText(); strings.Contains(seen, "Zephyrine") {
		t.Errorf("the name is in a token or the log: %s", seen)
	}
}
