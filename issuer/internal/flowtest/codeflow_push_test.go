package flowtest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestPushRefusals(t *testing.T) {
	f := startCodeFlow(t)
	login := f.app.Login(f.alice)
	othersToken := f.Client("native", "").Login(f.alice).IDToken
	for _, c := range []struct{ name, value, code, reason string }{
		{"response_type", "", "invalid_request", "response_type is missing"},
		{"response_type", "token", "unsupported_response_type", "must be code"},
		{"response_type", "code id_token", "unsupported_response_type", "must be code"},
		{"response_mode", "fragment", "invalid_request", "must be query"},
		{"request_uri", "urn:x", "invalid_request", "cannot have a request_uri"},
		{"request", "a.b.c", "request_not_supported", "request object"},
		{"redirect_uri", "", "invalid_request", "redirect_uris"},
		{"redirect_uri", "https://elsewhere.test/cb", "invalid_request", "redirect_uris"},
		{"code_challenge", "", "invalid_request", "PKCE is required"},
		{"code_challenge", strings.Repeat("a", 43) + "=", "invalid_request", "PKCE is required"},
		{"code_challenge_method", "", "invalid_request", "S256"},
		{"code_challenge_method", "plain", "invalid_request", "S256"},
		{"dpop_jkt", "x", "invalid_request", "thumbprint"},
		{"dpop_jkt", secret.Random(), "invalid_dpop_proof", "not the key of the proof"},
		{"resource", "", "invalid_target", "resource is required"},
		{"resource", "https://unknown.test", "invalid_target", "not known"},
		{"audience", "bank", "invalid_target", "one resource"},
		{"scope", "refunds", "invalid_scope", "may not ask"},
		{"scope", "agent:host.register", "invalid_scope", "exchanging"},
		{"scope", "proof:typo", "invalid_scope", "scopes_supported"},
		{"authorization_details", "{}", "invalid_authorization_details", "array"},
		{"authorization_details", `[{"type":"teleport"}]`, "invalid_authorization_details", "unknown type"},
		{"authorization_details", `[{"type":"order","amount":{"value":-1}}]`, "invalid_authorization_details", "positive"},
		{"authorization_details", `[{"type":"order","item":"` + strings.Repeat("x", 8000) + `"}]`, "invalid_request", "past the limit"},
		{"state", strings.Repeat("x", 2049), "invalid_request", "state is past the limit"},
		{"prompt", "none login", "invalid_request", "none alone"},
		{"prompt", "create", "invalid_request", "prompt must be"},
		{"max_age", "-1", "invalid_request", "whole number"},
		{"max_age", "1.5", "invalid_request", "whole number"},
		{"id_token_hint", "nonsense", "invalid_request", "not an ID token"},
		{"id_token_hint", login.AccessToken, "invalid_request", "not an ID token"},
		{"id_token_hint", othersToken, "invalid_request", "another client"},
	} {
		f.app.Post(f.Metadata.PAREndpoint, f.app.PushForm(secret.Random(), c.name, c.value)).Refused(http.StatusBadRequest, c.code, c.reason)
	}
	f.Client("app", "wrong").Post(f.Metadata.PAREndpoint, f.app.PushForm(secret.Random())).Refused(http.StatusUnauthorized, "invalid_client", "credentials")
	if n := f.Rows("authorization_requests"); n != 0 {
		t.Errorf("refusals stored %d requests", n)
	}
}

func TestPushFollowsClientPolicy(t *testing.T) {
	f := startCodeFlow(t)
	push := func(pairs ...string) *issuertest.Response {
		return f.app.Post(f.Metadata.PAREndpoint, f.app.PushForm(secret.Random(), pairs...))
	}
	f.change(func(c *issuer.Client) {
		c.DetailTypes, c.RedirectURIs = []string{"purchase"}, []string{issuertest.RedirectURI}
	})
	push("authorization_details", "["+orderedWidget+"]").Refused(http.StatusBadRequest, "invalid_authorization_details", "do not include order")
	push("redirect_uri", "").Want(http.StatusCreated)
	wantScope(t, f.app.Login(f.alice, "scope", "", "resource", "https://bank.test"), "orders:read")

	f.change(func(c *issuer.Client) { c.GrantTypes = []string{"client_credentials"} })
	push().Refused(http.StatusBadRequest, "unauthorized_client", "authorization_code")
}

func TestLoopbackPorts(t *testing.T) {
	f := startCodeFlow(t)
	for _, uri := range []string{"http://127.0.0.1:51234/callback", "http://localhost:51234/cb", "http://[::1]:51234/cb"} {
		a := f.app.Push("redirect_uri", uri, "prompt", "none")
		if to := f.Browser().Open(a.URL).Location.String(); !strings.HasPrefix(to, uri+"?") {
			t.Errorf("%s: sent to %s", uri, to)
		}
	}
	for _, uri := range []string{
		"http://127.0.0.1:51234/other", "http://127.0.0.1:1@evil.test/callback", "http://127.0.0.1:51234/callback?x", "http://localhost:1.evil.test/cb",
		"http://127.0.0.1:51234/callback\n", "https://app.test:8443/cb?tenant=a%20b", "https://app.test/cb",
	} {
		f.app.Post(f.Metadata.PAREndpoint, f.app.PushForm(secret.Random(), "redirect_uri", uri)).Refused(http.StatusBadRequest, "invalid_request", "redirect_uris")
	}
}

func TestOpenIDScopesThatReleaseNothingHereAreIgnored(t *testing.T) {
	f := startCodeFlow(t, func(cfg *issuer.Config) {
		cfg.Resources[0].Scopes = append(cfg.Resources[0].Scopes, "email")
		cfg.Clients[0].Scopes = append(cfg.Clients[0].Scopes, "email")
	})
	wantScope(t, f.Client("native", "").Login(f.alice, "scope", "openid profile email address phone"), "openid")
	wantScope(t, f.app.Login(f.alice, "resource", shopURI, "scope", "openid profile email"), "openid email") // the API's own
	for _, scope := range []string{"profile", "openid profiles"} {
		f.app.Post(f.Metadata.PAREndpoint, f.app.PushForm("v", "scope", scope)).Refused(http.StatusBadRequest, "invalid_scope", "may not ask")
	}
}
