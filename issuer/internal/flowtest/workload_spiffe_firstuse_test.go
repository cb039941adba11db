package flowtest

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/testkit/spiffetest"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

type listedWorkload struct {
	ID           string   `json:"client_id"`
	Name         string   `json:"client_name"`
	Status       string   `json:"status"`
	Scopes       []string `json:"scopes"`
	RedirectURIs []string `json:"redirect_uris"`
}

func (f *spiffeFixture) onlyListed() listedWorkload {
	f.T.Helper()
	var all []listedWorkload
	if f.Admin("GET", "/clients", "").Want(200).Decode(&all); len(all) != 1 {
		f.T.Fatalf("listed %+v, want one client", all)
	}
	return all[0]
}

func TestRefusedFirstUseLeavesNoClient(t *testing.T) {
	f := startSPIFFE(t)
	svid := f.svid(billing, nil)
	f.byJWT(svid, "scope", "admin").Refused(400, "invalid_scope", "may not ask")
	f.byJWT(svid, "audience", "bank").Refused(400, "invalid_target", "not known")
	f.byJWT(svid, "authorization_details", `[{"type":"purchase"}]`).Refused(400, "invalid_authorization_details", "without a person")
	keyless := issuertest.Client{Issuer: f.Issuer}
	keyless.Token("client_credentials", asserting(svid)...).Refused(400, "invalid_dpop_proof", "send a DPoP proof")
	keyless.Token("password", asserting(svid)...).Refused(400, "unsupported_grant_type", "password")
	for _, c := range []struct {
		claims       spiffetest.Claims
		code, reason string
	}{
		{spiffetest.Claims{"scope": "read admin"}, "invalid_client_metadata", "scope admin"},
		{spiffetest.Claims{"grant_types": []string{"refresh_token"}}, "invalid_client_metadata", "grant type refresh_token"},
		{spiffetest.Claims{"grant_types": "client_credentials"}, "invalid_client_metadata", "malformed"},
		{spiffetest.Claims{"client_name": strings.Repeat("x", 201)}, "invalid_client_metadata", "client_name"},
		{spiffetest.Claims{"redirect_uris": []string{"https://elsewhere.example/cb"}}, "invalid_redirect_uri", "elsewhere.example"},
		{spiffetest.Claims{"grant_types": []string{"authorization_code"}}, "unauthorized_client", "grant_types"},
	} {
		f.byJWT(f.svid(billing, c.claims)).Refused(400, c.code, c.reason)
	}
	f.wantStored()
}

func TestClaimsNarrowAndNeverWiden(t *testing.T) {
	f := startSPIFFE(t)
	f.wantScope(f.byJWT(f.svid(billing, spiffetest.Claims{
		"scope": "read", "redirect_uris": []string{billingCallback}, "client_name": "Billing",
		"token_endpoint_auth_method": "none", "scopes": []string{"admin"}, "agent": true,
	})), "read")
	for _, later := range []spiffetest.Claims{nil, {"scope": "read write"}, {"scope": "admin", "redirect_uris": []string{billingCallback + "2"}}} {
		f.wantScope(f.byJWT(f.svid(billing, later)), "read")
		f.byJWT(f.svid(billing, later), "scope", "write").Refused(400, "invalid_scope", "may not ask")
	}
	f.wantScope(f.byTLS(f.own.Certificate(billing)), "read")
	f.Do(f.tokenRequest("client_id", billing)).Refused(401, "invalid_client", "no such client")
	if got := f.onlyListed(); got.Name != "Billing" || !slices.Equal(got.RedirectURIs, []string{billingCallback}) {
		t.Errorf("listed %+v", got)
	}
}

func TestClientsFollowTheirTemplate(t *testing.T) {
	f := startSPIFFE(t)
	token := f.byJWT(f.svid(billing, nil)).Tokens().AccessToken
	f.Config.TrustDomains[0].Matches = []issuer.WorkloadMatch{workloadAt("/*", "admin"), workloadAt("/:team/billing", "write"), workloadAt("/jobs/:name", "read")}
	must(t, f.Reload(f.Config))
	f.wantScope(f.byJWT(f.svid(billing, nil)), "read")

	f.Config.TrustDomains[0].Matches = nil
	must(t, f.Reload(f.Config))
	f.byJWT(f.svid(billing, nil)).Refused(401, "invalid_client", "no match admits it")
	if f.Active(token) || f.onlyListed().Status != "unmatched" {
		t.Errorf("with no match: active %t, listed %+v", f.Active(token), f.onlyListed())
	}
}

func TestPendingWaitsForApproval(t *testing.T) {
	f := startSPIFFE(t)
	f.Admin("POST", clientPath(newcomer)+"/approval", "").Refused(404, "not_found", "no client")
	f.byJWT(f.partner.JWT(newcomer, f.URL, nil)).Refused(401, "invalid_client", "not signed")
	f.wantStored()

	svid := f.svid(newcomer, nil)
	f.byJWT(svid).Refused(403, "unauthorized_client", "registration is incomplete")
	f.byTLS(f.own.Certificate(newcomer)).Refused(403, "unauthorized_client", "registration is incomplete")
	for _, endpoint := range []string{f.Metadata.IntrospectionEndpoint, f.Metadata.RevocationEndpoint} {
		f.Client("", "").Post(endpoint, issuertest.Form(asserting(svid, "token", "x")...)).Refused(403, "unauthorized_client", "incomplete")
	}
	if got := f.onlyListed(); got.ID != newcomer || got.Status != "pending" {
		t.Errorf("listed %+v", got)
	}
	f.Admin("POST", clientPath(newcomer)+"/approval", "").Want(204)
	token := f.byJWT(svid).Tokens().AccessToken

	f.Admin("DELETE", clientPath(newcomer), "").Want(204)
	f.wantStored()
	f.byJWT(svid).Refused(403, "unauthorized_client", "incomplete")
	f.Admin("POST", clientPath(newcomer)+"/approval", "").Want(204)
	if f.Active(token) {
		t.Error("a removed client's token came back with the client")
	}
}

func TestConfiguredClientsCannotBeRemoved(t *testing.T) {
	f := startSPIFFE(t, func(_ *spiffeFixture, cfg *issuer.Config) { cfg.Clients = []issuer.Client{{ID: "job", Secret: "s"}} })
	f.Admin("DELETE", "/clients/job", "").Refused(409, "invalid_request", "in the configuration")
	f.Admin("DELETE", "/clients/other", "").Refused(404, "not_found", "no client")
}

func TestUnusedClientsExpireAndRegisterAgain(t *testing.T) {
	const day = 24 * time.Hour
	f := startSPIFFE(t)
	f.byJWT(f.svid(billing, spiffetest.Claims{"scope": "read"})).Want(200)
	for range 2 {
		f.Advance(30 * day)
		f.wantScope(f.byJWT(f.svid(billing, nil)), "read")
	}
	f.Advance(31 * day)
	f.wantScope(f.byJWT(f.svid(billing, nil)), "read write")
	must(t, f.DB.Sweep(t.Context(), f.Now().Add(31*day)))
	f.wantStored()
}

func TestConcurrentFirstUsesMakeOneClient(t *testing.T) {
	f := startSPIFFE(t)
	race := func(svids ...string) []*issuertest.Response {
		var wg sync.WaitGroup
		responses := make([]*issuertest.Response, 16)
		for n := range responses {
			wg.Go(func() { responses[n] = f.byJWT(svids[n%len(svids)]) })
		}
		wg.Wait()
		return responses
	}
	for _, response := range race(f.svid(billing, nil)) {
		f.wantScope(response, "read write")
	}
	f.wantStored(billing)

	// Of SVIDs that differ, one decides, and no token goes beyond it.
	f.Admin("DELETE", clientPath(billing), "").Want(204)
	for _, response := range race(f.svid(billing, spiffetest.Claims{"scope": "read"}), f.svid(billing, spiffetest.Claims{"scope": "write"})) {
		if response.Status == 503 {
			response.Refused(503, "temporarily_unavailable", "just registered")
			continue
		}
		f.wantScope(response, strings.Join(f.onlyListed().Scopes, " "))
	}
	f.wantStored(billing)
}
