package issuer_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func machineConfig(path string) issuer.Config {
	return issuer.Config{URL: path, Resources: []issuer.Resource{{ID: "shop"}}, Clients: []issuer.Client{{ID: "job", Secret: "s"}}}
}

func TestDiscoveryOfAnIssuerWithAPath(t *testing.T) {
	i := issuertest.Start(t, machineConfig("/id/v1"))
	origin := strings.TrimSuffix(i.URL, "/id/v1")
	for _, path := range []string{
		"/id/v1/.well-known/openid-configuration", "/.well-known/oauth-authorization-server/id/v1",
		"/.well-known/openid-configuration/id/v1", "/id/v1/.well-known/oauth-authorization-server",
	} {
		var document map[string]any
		answer := i.Get(origin + path).Want(http.StatusOK)
		answer.Decode(&document)
		if document["issuer"] != i.URL || document["token_endpoint"] != i.URL+"/token" || document["profile_version"] != "0.1" ||
			answer.Header.Get("Access-Control-Allow-Origin") != "*" || !i.Server().Owns(path) {
			t.Errorf("%s: %s", path, answer.Body)
		}
	}
	for _, path := range []string{"/token", "/.well-known/openid-configuration", "/id/v1/tokens", "/orders"} {
		if i.Server().Owns(path) {
			t.Errorf("the issuer claims %s", path)
		}
	}
	for _, path := range []string{"//id/v1/token", "/orders/../id/v1/token", "id/v1/token"} {
		if !i.Server().Owns(path) {
			t.Errorf("the issuer leaves %s to the rest of the site", path)
		}
	}
	i.Client("job", "s").Token("client_credentials").Tokens()
}

func TestAWrongSecretStopsStartUpAndReplacesNothing(t *testing.T) {
	i := issuertest.Start(t, machineConfig(""))
	token := i.Client("job", "s").Token("client_credentials").Tokens().AccessToken
	keys := string(i.Get(i.Metadata.JWKSURI).Body)

	wrong := i.Config
	wrong.Secret = strings.Repeat("x", 32)
	if err := i.Reload(wrong); err == nil || !strings.Contains(err.Error(), "secret") {
		t.Fatalf("got %v", err)
	}
	wrong.Secret = "short"
	if err := i.Reload(wrong); err == nil || !strings.Contains(err.Error(), "32 bytes") {
		t.Fatalf("got %v", err)
	}
	i.Restart()
	if !i.Active(token) || string(i.Get(i.Metadata.JWKSURI).Body) != keys {
		t.Error("the keys changed")
	}
}

func TestAnotherPairwiseSecretMustBeMeant(t *testing.T) {
	i := issuertest.Start(t, machineConfig(""))
	changed := i.Config
	changed.PairwiseSecret = strings.Repeat("x", 32)
	if err := i.Reload(changed); err == nil || !strings.Contains(err.Error(), "restore it") {
		t.Fatalf("got %v", err)
	}
	i.Restart()
	for _, changed.ResetPairwiseNames = range []bool{true, false} {
		if err := i.Reload(changed); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTokensOutliveARotation(t *testing.T) {
	i := issuertest.Start(t, machineConfig(""))
	job := i.Client("job", "s")
	old := job.Token("client_credentials").Tokens().AccessToken
	i.Admin(http.MethodPost, "/keys/rotate", "").Want(http.StatusOK)
	fresh := job.Token("client_credentials").Tokens().AccessToken
	header := func(token string) string { return strings.Split(token, ".")[0] }
	if header(old) == header(fresh) || !i.Active(old) || i.Claims(old).ID == i.Claims(fresh).ID {
		t.Error("the rotation did not bring a new key beside the old one")
	}
}

func TestConfigMistakesAreNamed(t *testing.T) {
	const secretClient = `"id":"c","secret":"s",`
	for members, want := range map[string]string{
		`"url":"http://auth.example.com"`:      "loopback",
		`"url":"https://auth.example.com?x"`:   "no query",
		`"url":"https://auth.example.com/{x}"`: "plain path",
		`"profile_version":"1.0"`:              "profile_version",
		`"token_lifetime":"8d"`:                "key_overlap",
		`"token_lifetime":-1`:                  "token_lifetime",
		`"max_depth":-1`:                       "max_depth",
		`"dpop_nonce":"yes"`:                   "dpop_nonce",

		`"resources":[{"id":"a"},{"id":"a"}]`:                                           "taken",
		`"resources":[{"id":"a b"}]`:                                                    "printable",
		`"resources":[{"id":"a","uri":"shop"}]`:                                         "absolute URI",
		`"resources":[{"id":"a","scopes":["a\"b"]}]`:                                    "scope",
		`"resources":[{"id":"a","uri":"https://a/"},{"id":"b","uri":"https://A"}]`:      "that of resource a",
		`"resources":[{"id":"c","secret":"s"}],"clients":[{` + secretClient + `"x":1}]`: "taken",

		`"clients":[{"id":"c"}]`: "redirect_uris",
		`"clients":[{"id":"c","grant_types":["client_credentials"]}]`:                       "needs a secret",
		`"clients":[{"id":"c","redirect_uris":["javascript:alert(1)"]}]`:                    "redirect URI",
		`"clients":[{"id":"c","redirect_uris":["http://app.example.com/cb"]}]`:              "redirect URI",
		`"clients":[{"id":"c","redirect_uris":["https://app.example.com/cb#x"]}]`:           "redirect URI",
		`"clients":[{"id":"c","jwks_file":"missing.json"}]`:                                 "jwks_file",
		`"clients":[{"id":"c","jwks":{"keys":[{"kty":"oct","k":"c2VjcmV0"}]}}]`:             "jwks: key 1",
		`"clients":[{` + secretClient + `"grant_types":["implicit"]}]`:                      "grant_types",
		`"clients":[{` + secretClient + `"resources":["nowhere"]}]`:                         "not defined",
		`"clients":[{` + secretClient + `"token_endpoint_auth_method":"none"}]`:             "takes no secret",
		`"clients":[{` + secretClient + `"id_token_signed_response_alg":"none"}]`:           "id_token_signed_response_alg",
		`"clients":[{` + secretClient + `"backchannel_logout_uri":"https://127.0.0.1/bc"}]`: "backchannel_logout_uri",
	} {
		cfg := issuer.Config{URL: "https://auth.example.com"}
		if err := cfg.Validate(); err != nil {
			t.Fatal(err)
		}
		if err := json.Unmarshal([]byte("{"+members+"}"), &cfg); err != nil {
			t.Fatal(err)
		}
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", members, err, want)
		}
	}
}

func TestDurationsReadAsCaddysDo(t *testing.T) {
	var got []issuer.Duration
	if err := json.Unmarshal([]byte(`["90s", "7d", "1d12h", 1000]`), &got); err != nil {
		t.Fatal(err)
	}
	want := []time.Duration{90 * time.Second, 168 * time.Hour, 36 * time.Hour, time.Microsecond}
	if !slices.EqualFunc(got, want, func(a issuer.Duration, b time.Duration) bool { return time.Duration(a) == b }) {
		t.Errorf("got %v", got)
	}
	if err := json.Unmarshal([]byte(`["soon"]`), &got); err == nil {
		t.Error(`"soon" passed`)
	}
}

func TestPublicDocumentsAnswerHEAD(t *testing.T) {
	i := issuertest.Start(t, machineConfig(""))
	head := func(path string) *issuertest.Response { return i.Do(i.NewRequest(http.MethodHead, i.URL+path, "", "")) }
	for _, path := range []string{
		"/.well-known/openid-configuration", "/.well-known/oauth-authorization-server", "/.well-known/agent-configuration",
		"/.well-known/agent-card.json", "/jwks", "/agent/capabilities", "/agent/capabilities/purchase",
	} {
		if got, want := head(path).Want(http.StatusOK), i.Get(i.URL+path); got.Header.Get("Content-Type") != want.Header.Get("Content-Type") {
			t.Errorf("%s: got %v, want %v", path, got.Header, want.Header)
		}
	}
	head("/userinfo").Want(http.StatusMethodNotAllowed) // it would use up the one read of identity data
}

func TestMaxDepthZeroIsWarnedOf(t *testing.T) {
	for depth, want := range []int{1, 0} {
		cfg := machineConfig("")
		cfg.MaxDepth = &depth
		if got := issuertest.Start(t, cfg).Logs.FilterMessageSnippet("max_depth 0").Len(); got != want {
			t.Errorf("max_depth %d: %d warnings", depth, got)
		}
	}
}

func TestWhatEachACRMeansIsPublished(t *testing.T) {
	i := issuertest.Start(t, machineConfig(""))
	const want = `"acr_tiers":[{"name":"none","acr":"urn:assurance:none","verified":false},` +
		`{"name":"basic","acr":"urn:assurance:basic","checks":["document"],"verified":true},` +
		`{"name":"full","acr":"urn:assurance:full","checks":["document","face_match","liveness"],"verified":true}]`
	if got := string(i.Get(i.URL + "/.well-known/openid-configuration").Body); !strings.Contains(got, want) {
		t.Errorf("got %s, want %s", got, want)
	}
}
