package flowtest

import (
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

const (
	filesURI = "https://files.example"
	callback = issuertest.RedirectURI
	localApp = `{"client_name":"Editor","redirect_uris":["` + callback + `"]}`
)

var (
	clientSecret = strings.Repeat("c", 32)
	verifier     = strings.Repeat("v", 43)
)

func standardConfig() issuer.Config {
	metadata := clients.Metadata{RedirectURIs: []string{callback}, IDTokenAlgorithm: "EdDSA", GrantTypes: []string{
		policy.GrantAuthorizationCode, policy.GrantRefreshToken, policy.GrantClientCredentials, policy.GrantTokenExchange,
	}}
	scopes := []string{"read", "openid", "proof:age", "agent:introspect"}
	return issuer.Config{
		StandardClients: &issuer.StandardClients{}, AllowPrivateFetch: true, Users: issuertest.Users("alice", "bob"),
		Resources: []issuer.Resource{{ID: "files", URI: filesURI, Scopes: []string{"read", "admin"}, Secret: clientSecret}},
		Clients: []issuer.Client{
			{ID: "strict", Secret: clientSecret, Policy: clients.Policy{Scopes: []string{"read"}}, Metadata: metadata},
			{ID: "both", Secret: clientSecret, Policy: clients.Policy{Standard: true, Scopes: scopes}, Metadata: metadata},
		},
	}
}

type standardFixture struct {
	*issuertest.Issuer
	standard string
	alice    *issuertest.Browser
}

func startStandard(t *testing.T, changes ...func(*issuer.Config)) *standardFixture {
	t.Helper()
	cfg := standardConfig()
	for _, change := range changes {
		change(&cfg)
	}
	i := issuertest.Start(t, cfg)
	return &standardFixture{i, strings.TrimSuffix(i.URL, "/") + "/standard", i.SignIn("alice")}
}

func (f *standardFixture) narrow(p *issuer.StandardClients) {
	f.T.Helper()
	cfg := f.Config
	if cfg.StandardClients = p; p == nil {
		cfg.Clients = cfg.Clients[:1]
	}
	must(f.T, f.Reload(cfg))
}

// app is a client at /standard, with no key unless it is given one.
type app struct {
	issuertest.Client
	f *standardFixture
}

func (f *standardFixture) app(id, secret string) app {
	return app{issuertest.Client{Issuer: f.Issuer, ID: id, Secret: secret}, f}
}

func (f *standardFixture) tryRegister(body string) *issuertest.Response {
	return f.Do(f.NewRequest(http.MethodPost, f.standard+"/register", "application/json", body))
}

func (f *standardFixture) register(body string) app {
	f.T.Helper()
	var granted struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	f.tryRegister(body).Want(http.StatusCreated).Decode(&granted)
	return f.app(granted.ID, granted.Secret)
}

// url is the least that a client can ask with. Names and values in turn add to it or replace.
func (a app) url(pairs ...string) string {
	form := issuertest.Form("response_type", "code", "client_id", a.ID, "redirect_uri", callback,
		"code_challenge", secret.Hash(verifier), "code_challenge_method", "S256")
	maps.Copy(form, issuertest.Form(pairs...))
	return a.f.standard + "/authorize?" + form.Encode()
}

func (a app) open(pairs ...string) *issuertest.Page { return a.f.alice.Open(a.url(pairs...)) }

func (a app) code(pairs ...string) string {
	a.f.T.Helper()
	return a.open(pairs...).Submit("decision=approve").Code()
}

func (a app) post(path string, pairs ...string) *issuertest.Response {
	return a.Post(a.f.standard+path, issuertest.Form(pairs...))
}

func redemption(code string) url.Values {
	return issuertest.Form("grant_type", policy.GrantAuthorizationCode, "code", code, "code_verifier", verifier)
}

func (a app) redeem(code string) *issuertest.Response {
	return a.Post(a.f.standard+"/token", redemption(code))
}

func (a app) login(pairs ...string) tokens.Response {
	a.f.T.Helper()
	return a.redeem(a.code(pairs...)).Tokens()
}

func (a app) refresh(token string, pairs ...string) *issuertest.Response {
	return a.post("/token", append([]string{"grant_type", policy.GrantRefreshToken, "refresh_token", token}, pairs...)...)
}

// active asks as the API would, over the network and in process, and demands one answer.
func (f *standardFixture) active(token string) bool {
	f.T.Helper()
	remote := f.app("files", clientSecret).post("/introspect", "token", token).Introspection()
	here, err := f.Server().StandardIntrospection().Introspect(f.T.Context(), token)
	if err != nil || here.Active != remote.Active || remote.Active && remote.Issuer != f.standard {
		f.T.Fatalf("in process %+v (%v), remote %+v", here, err, remote)
	}
	return remote.Active
}

func wantSentBack(t *testing.T, page *issuertest.Page, code string) {
	t.Helper()
	if page.Location == nil || page.Location.Query().Get("error") != code || !strings.HasSuffix(page.Location.Query().Get("iss"), "/standard") {
		t.Errorf("got %d %v %q, want to be sent back with %s", page.Status, page.Location, page.Text(), code)
	}
}
