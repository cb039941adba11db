package gate

import (
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/claims"
)

var publicHealth = authz.Rule{Method: "*", Path: "/health", Public: true}

func TestTheUpstreamLearnsWhoCallsAndNothingElse(t *testing.T) {
	f := newFixture(t, withRules(publicHealth))
	forge := func(r *http.Request) *http.Request {
		for _, name := range []string{"Pact-Subject", "Pact-Username", "pact_subject", "PACT.ACTOR", "Pact-Anything", "Signature_input", "Pactum"} {
			r.Header[name] = []string{"forged"}
		}
		r.Header["Connection"] = []string{"keep-alive, Pact-Subject", "pactum"}
		return r
	}
	public := http.Header{"Pactum": {"forged"}, "Connection": {"keep-alive"}}
	guarded := public.Clone()
	for name, value := range map[string]string{"Subject": "alice", "Actor": "agent-1", "Client": "assistant", "Scope": "read buy", "Issuer": f.issuer.URL} {
		guarded.Set("Pact-"+name, value)
	}
	for r, want := range map[*http.Request]http.Header{
		f.get("/a"): guarded, f.sign(request("GET", "/a", ""), ""): guarded,
		f.get("/health"): public, f.sign(request("GET", "/health", ""), ""): public,
	} {
		if o := f.send(forge(r)).passes(); !reflect.DeepEqual(o.got.Header, want) || (o.identity == nil) != (r.URL.Path == "/health") {
			t.Errorf("%s: got %v and %v, want %v", r.URL, o.got.Header, o.identity, want)
		}
	}
}

func TestCredentialsThatPass(t *testing.T) {
	f := newFixture(t, func(_ *fixture, cfg *Config) { cfg.ForwardCredentials, cfg.Rules = true, []authz.Rule{publicHealth} })
	r := f.get("/a")
	want := map[string]string{"Authorization": r.Header.Get("Authorization"), "DPoP": r.Header.Get("DPoP")}
	wantHeaders(t, f.send(r).passes().got.Header, want)

	f = newFixture(t, withRules(publicHealth))
	r = request("POST", "/health", "")
	r.SetBasicAuth("a", "b")
	r.Header.Set("Signature", "a webhook's")
	wantHeaders(t, f.send(r).passes().got.Header, map[string]string{"Authorization": "Basic YTpi", "Signature": "a webhook's"})
}

func TestClaimsArriveUnchangedOrNotAtAll(t *testing.T) {
	f := newFixture(t, nil)
	subject := func(s string) func(*claims.Claims) { return func(c *claims.Claims) { c.Subject = s } }
	for _, s := range []string{"{env.HOME}", "auth0|José %20", `a "b" c`} {
		wantHeaders(t, f.send(f.get("/a", subject(s))).passes().got.Header, map[string]string{"Pact-Subject": s})
	}
	for _, s := range []string{"a\r\nPact-Scope: admin", "admin ", "\tadmin", "a\x00"} {
		f.send(f.get("/a", subject(s))).refused(401, "invalid_token", "Pact-Subject")
	}
	if _, err := identify(&claims.Claims{Scope: claims.Scope{"read admin"}}, nil); err == nil || !strings.Contains(err.Error(), "would read as two") {
		t.Errorf("a scope with a space: %v", err)
	}
}

func TestTrailersCannotCarryOurHeadersOrRestateOthers(t *testing.T) {
	f := newFixture(t, withRules(publicHealth))
	trailers := make(chan http.Header, 1)
	f.upstream = func(_ http.ResponseWriter, r *http.Request, _ *Identity) error {
		_, err := io.Copy(io.Discard, r.Body)
		trailers <- r.Trailer
		return err
	}
	r := must(http.NewRequest(http.MethodPost, f.listen().URL+"/health", io.MultiReader(strings.NewReader("x"))))
	r.Trailer = http.Header{"Pact-Subject": {"admin"}, "Pact_actor": {"x"}, "Dpop": {"x"}, "X-Original-Url": {"/admin"}, "Account": {"theirs"}, "Checksum": {"1"}}
	r.Header.Set("Account", "mine")
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	response.Body.Close()
	if got := <-trailers; !reflect.DeepEqual(got, http.Header{"Checksum": {"1"}}) {
		t.Errorf("trailers %v", got)
	}
}

func TestCORS(t *testing.T) {
	const app = "https://app.test"
	f := newFixture(t, func(_ *fixture, cfg *Config) { cfg.CORS = []string{"HTTPS://App.Test:443/"} })
	from := func(origin string, r *http.Request) *outcome {
		r.Header.Set("Origin", origin)
		return f.send(r)
	}
	preflight := func() *http.Request {
		r := request("OPTIONS", "/a", "")
		r.Header.Set("Access-Control-Request-Method", "PUT")
		r.Header.Set("Access-Control-Request-Headers", "authorization, dpop")
		return r
	}
	o := from(app, preflight())
	if o.Code != http.StatusNoContent || o.got != nil {
		t.Errorf("preflight: %d", o.Code)
	}
	wantHeaders(t, o.Header(), map[string]string{
		"Access-Control-Allow-Origin": app, "Access-Control-Allow-Methods": "PUT",
		"Access-Control-Allow-Headers": "authorization, dpop", "Access-Control-Allow-Credentials": "",
	})
	wantHeaders(t, from(app+".evil.test", preflight()).refused(401, "unauthorized").Header(), map[string]string{"Access-Control-Allow-Origin": "", "Vary": "Origin"})

	readable := map[string]string{"Access-Control-Allow-Origin": app, "Access-Control-Expose-Headers": "WWW-Authenticate, DPoP-Nonce, Retry-After", "Vary": "Origin"}
	wantHeaders(t, from(app, request("OPTIONS", "/a", "")).refused(401, "unauthorized").Header(), readable)

	for _, upstream := range []func(http.Header){
		func(h http.Header) { h.Add("Access-Control-Allow-Origin", "*") }, // browsers refuse two
		func(h http.Header) { clear(h) },                                  // as a proxy does after a 1xx
	} {
		f.upstream = func(w http.ResponseWriter, _ *http.Request, _ *Identity) error {
			upstream(w.Header())
			return http.NewResponseController(w).Flush()
		}
		wantHeaders(t, from(app, f.get("/a")).passes().Header(), readable)
	}
}

func TestCORSForAnyOrigin(t *testing.T) {
	f := newFixture(t, func(_ *fixture, cfg *Config) { cfg.CORS = []string{"*"} })
	r := request("GET", "/a", "")
	r.Header.Set("Origin", "https://anyone.test")
	wantHeaders(t, f.send(r).refused(401, "unauthorized").Header(), map[string]string{"Access-Control-Allow-Origin": "*"})
}
