package flowtest

import (
	"encoding/base64"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

func openIDClient(id, alg string) issuer.Client {
	c := issuer.Client{ID: id, Secret: "secret"}
	c.Scopes = []string{"openid", "proof:age", "proof:verification", "proof:sybil", "identity.name", "identity.dob"}
	c.GrantTypes = []string{"authorization_code", "refresh_token"}
	c.RedirectURIs, c.IDTokenAlgorithm = []string{issuertest.RedirectURI}, alg
	return c
}

func startOpenID(t *testing.T, all ...issuer.Client) *issuertest.Issuer {
	t.Helper()
	t.Parallel()
	cfg := issuer.Config{Clients: all, Resources: []issuer.Resource{{ID: "shop", URI: "https://shop.test"}}}
	cfg.Users = issuertest.Users("alice")
	return issuertest.Start(t, cfg)
}

// members reads a JSON object, leaving its values as they are written.
func members(t *testing.T, object []byte) map[string]string {
	t.Helper()
	var raw map[string]jsontext.Value
	must(t, json.Unmarshal(object, &raw))
	values := map[string]string{}
	for name, value := range raw {
		values[name] = string(value)
	}
	return values
}

func wantNames(t *testing.T, got map[string]string, want string) {
	t.Helper()
	if names := strings.Join(slices.Sorted(maps.Keys(got)), " "); names != want {
		t.Errorf("got members %s, want %s", names, want)
	}
}

func TestDiscovery(t *testing.T) {
	i := startOpenID(t)
	for _, name := range []string{"openid-configuration", "oauth-authorization-server"} {
		got := members(t, i.Get(i.URL+"/.well-known/"+name).Want(http.StatusOK).Body)
		for member, want := range map[string]string{
			"subject_types_supported":                        `["pairwise","public"]`,
			"acr_values_supported":                           `["urn:assurance:none","urn:assurance:basic","urn:assurance:full"]`,
			"backchannel_logout_supported":                   "true",
			"backchannel_logout_session_supported":           "true",
			"require_pushed_authorization_requests":          "true",
			"authorization_response_iss_parameter_supported": "true",
			"id_token_signing_alg_values_supported":          `["RS256","ES256","EdDSA","ML-DSA-65"]`,
			"code_challenge_methods_supported":               `["S256"]`,
			"response_types_supported":                       `["code"]`,
			"registration_endpoint":                          "",
		} {
			if got[member] != want {
				t.Errorf("%s: %s is %s, want %s", name, member, got[member], want)
			}
		}
	}
	if missing := narrowing.MissingScopes(append(policy.AssuranceScopes(), "openid"), i.Metadata.Scopes); len(missing) > 0 || len(i.Metadata.DPoPAlgorithms) == 0 {
		t.Errorf("scopes_supported lacks %v; DPoP algorithms: %v", missing, i.Metadata.DPoPAlgorithms)
	}
}

func TestGoOIDCVerifiesIDTokens(t *testing.T) {
	i := startOpenID(t, openIDClient("RS256", ""), openIDClient("ES256", "ES256"), openIDClient("EdDSA", "EdDSA"))
	provider, err := gooidc.NewProvider(t.Context(), i.URL)
	must(t, err)
	b := i.SignIn("alice")
	for _, alg := range []string{"RS256", "ES256", "EdDSA"} {
		got := i.Client(alg, "secret").Login(b, "nonce", "n-1")
		token, err := provider.Verifier(&gooidc.Config{ClientID: alg, SupportedSigningAlgs: []string{alg}}).Verify(t.Context(), got.IDToken)
		must(t, err)
		must(t, token.VerifyAccessToken(got.AccessToken))
		if token.Nonce != "n-1" {
			t.Errorf("%s: nonce is %q", alg, token.Nonce)
		}
	}
}

func TestMLDSAIsPublishedOnlyWhileUsed(t *testing.T) {
	i := startOpenID(t, openIDClient("app", "EdDSA"))
	published := func() *mldsa65.PublicKey {
		var set struct {
			Keys []struct {
				Type   string `json:"kty"`
				Public string `json:"pub"`
			} `json:"keys"`
		}
		i.Get(i.Metadata.JWKSURI).Decode(&set)
		for _, key := range set.Keys {
			if key.Type == "AKP" {
				public := new(mldsa65.PublicKey)
				must(t, public.UnmarshalBinary(decode(t, key.Public)))
				return public
			}
		}
		return nil
	}
	use := func(alg string) {
		cfg := i.Config
		cfg.Clients = []issuer.Client{openIDClient("app", alg)}
		must(t, i.Reload(cfg))
	}
	if published() != nil {
		t.Fatal("published before any client used it")
	}
	use("ML-DSA-65")
	key, app, b := published(), i.Client("app", "secret"), i.SignIn("alice")
	token := app.Login(b).IDToken
	parts := strings.Split(token, ".")
	if key == nil || !mldsa65.Verify(key, []byte(parts[0]+"."+parts[1]), nil, decode(t, parts[2])) {
		t.Fatal("the ID token does not verify")
	}
	wantNames(t, members(t, decode(t, parts[1])), "acr aud auth_time exp iat iss sid sub")
	b.Open(app.Push("id_token_hint", token, "prompt", "none").URL).Code()

	use("EdDSA")
	if i.Advance(keyring.DefaultOverlap); published() != nil {
		t.Error("still published after its last client and the overlap")
	}
}

func decode(t *testing.T, text string) []byte {
	t.Helper()
	raw, err := base64.RawURLEncoding.DecodeString(text)
	must(t, err)
	return raw
}

func TestNamesArePairwise(t *testing.T) {
	public, twin, sibling := openIDClient("public", "EdDSA"), openIDClient("twin", "EdDSA"), openIDClient("sibling", "EdDSA")
	public.SubjectType = "public"
	twin.SectorIdentifierURI, sibling.SectorIdentifierURI = "https://group.test/a", "https://group.test/b"
	i := startOpenID(t, openIDClient("app", "EdDSA"), public, twin, sibling)
	b := i.SignIn("alice")
	session, err := database.Column[string](i.DB.QueryRow(t.Context(), `SELECT id FROM login_sessions`))
	must(t, err)
	subjects, sessionIDs := map[string]bool{}, map[string]bool{}
	for _, id := range []string{"app", "public", "twin", "sibling"} {
		c := i.Client(id, "secret")
		got := c.Login(b, "resource", "https://shop.test")
		payload := i.Payload(got.IDToken)
		idToken := members(t, payload)
		subjects[idToken["sub"]], sessionIDs[idToken["sid"]] = true, true
		if info := members(t, c.Userinfo(got.AccessToken).Want(http.StatusOK).Body); info["sub"] != idToken["sub"] {
			t.Errorf("%s: userinfo and ID token disagree", id)
		}
		if all := string(payload) + string(i.Payload(got.AccessToken)); strings.Contains(all, i.UserID("alice")) || strings.Contains(all, session) ||
			strings.Count(all, idToken["sub"]) != 1 {
			t.Errorf("%s: an internal ID, or the client's name for the user, is in the wrong place: %s", id, all)
		}
	}
	if len(subjects) != 3 || len(sessionIDs) != 4 {
		t.Errorf("got %d values of sub and %d of sid, want 3 and 4", len(subjects), len(sessionIDs))
	}
}

func TestEachClaimKeepsToItsTrack(t *testing.T) {
	i := startOpenID(t, openIDClient("app", "EdDSA"))
	app, b := i.Client("app", "secret"), i.PasskeyVault("alice")
	i.Report("alice", `{"checks":{"age":true,"document":true},"dedup_key":"0123456789abcdef0123456789abcdef","identity":`+issuertest.Identity+`}`).Want(http.StatusOK)
	disclose := func(scope string) tokens.Response {
		return app.Login(b, "scope", scope, "nonce", "n", "authorization_details", `[{"type":"purchase"}]`)
	}
	got, second := disclose("openid proof:age proof:sybil identity.name"), disclose("openid identity.dob")

	first := members(t, i.Payload(got.IDToken))
	wantNames(t, first, "acr age_verification at_hash aud auth_time exp iat iss nonce sid sub")
	if first["acr"] != `"urn:assurance:basic"` {
		t.Errorf("the ID token's acr is %s, want the tier of a checked document", first["acr"])
	}
	access := string(i.Payload(got.AccessToken))
	if first["age_verification"] != "true" || !strings.Contains(access, "sybil_nullifier") || strings.Contains(access, "age_verification") || strings.Contains(access, "Zephyrine") {
		t.Errorf("ID token %v, access token %s", first, access)
	}

	i.Advance(time.Minute)
	refreshed := app.Token("refresh_token", "refresh_token", got.RefreshToken).Tokens()
	again := members(t, i.Payload(refreshed.IDToken))
	if again["nonce"] != "" || again["auth_time"] != first["auth_time"] || again["sid"] != first["sid"] || again["sub"] != first["sub"] ||
		refreshed.Scope.String() != "openid proof:age proof:sybil" || i.Claims(refreshed.AccessToken).SybilNullifier != i.Claims(got.AccessToken).SybilNullifier {
		t.Errorf("refreshed to %v with scope %v", again, refreshed.Scope)
	}
	userinfo := func(method, token string) map[string]string {
		return members(t, app.Call(i.NewRequest(method, i.Metadata.UserinfoEndpoint, "", ""), token).Want(http.StatusOK).Body)
	}
	wantNames(t, userinfo(http.MethodGet, refreshed.AccessToken), "age_verification sub")
	wantNames(t, userinfo(http.MethodPost, got.AccessToken), "age_verification name sub")
	wantNames(t, userinfo(http.MethodGet, got.AccessToken), "age_verification sub")
	wantNames(t, userinfo(http.MethodGet, second.AccessToken), "date_of_birth sub")
}

func TestUserinfoRefusals(t *testing.T) {
	i := startOpenID(t, openIDClient("app", "EdDSA"))
	app, b := i.Client("app", "secret"), i.SignIn("alice")
	got := app.Login(b)
	i.Get(i.Metadata.UserinfoEndpoint).Want(http.StatusUnauthorized)
	app.Userinfo(got.IDToken).Refused(http.StatusUnauthorized, "invalid_token", "unknown")
	i.Client("app", "secret").Userinfo(got.AccessToken).Want(http.StatusUnauthorized)
	app.Userinfo(app.Login(b, "scope", "proof:age").AccessToken).Refused(http.StatusForbidden, "insufficient_scope", "openid")
	app.Userinfo(got.AccessToken).Want(http.StatusOK)
}

func TestSubjectsAreStoredOnlyForCIBA(t *testing.T) {
	agent := openIDClient("agent", "EdDSA")
	agent.GrantTypes = append(agent.GrantTypes, "ciba")
	i := startOpenID(t, openIDClient("app", "EdDSA"), agent)
	b := i.SignIn("alice")
	if i.Client("app", "secret").Login(b); i.Rows("client_subjects") != 0 {
		t.Error("a client without CIBA left its name for the user")
	}
	subject := i.Claims(i.Client("agent", "secret").Login(b).AccessToken).Subject
	userID, err := database.Column[string](i.DB.QueryRow(t.Context(), `SELECT user_id FROM client_subjects WHERE client_id = 'agent' AND subject = $1`, subject))
	if err != nil || userID != i.UserID("alice") {
		t.Errorf("got %q, %v", userID, err)
	}
}
