package caddymodule

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

func TestSecretsAreGeneratedOnceAndAWrongOneStopsStartUp(t *testing.T) {
	dir := useDataDir(t)
	check(t, validate(issuerWith("")))
	if !missing(dir) {
		t.Error("validating made secrets or storage")
	}
	first, err := startAndStop(t, issuerWith(""))
	check(t, err)
	if first[0] == first[1] || missing(dir+"/issuers") {
		t.Errorf("generated %q", first)
	}

	t.Setenv("PACT_TEST_SECRET", strings.Repeat("x", 32))
	if _, err := startAndStop(t, issuerWith("secret {env.PACT_TEST_SECRET}")); err == nil || !strings.Contains(err.Error(), "secret") {
		t.Errorf("a wrong secret: %v", err)
	}
	if _, open := storages.References(dir); open {
		t.Error("a failed start kept the storage open")
	}

	t.Setenv("PACT_TEST_SECRET", first[0])
	for _, lines := range []string{"", "secret {env.PACT_TEST_SECRET}"} {
		if again, err := startAndStop(t, issuerWith(lines)); err != nil || again != first {
			t.Errorf("%q: got other secrets, or %v", lines, err)
		}
	}
}

func TestTheSecretIsChangedByAStartAndNotByAReload(t *testing.T) {
	useDatabase(t)
	old, changed := "secret "+strings.Repeat("o", 32), "secret "+strings.Repeat("n", 32)+"\nprevious_secret "+strings.Repeat("o", 32)
	running, _ := provision(t, issuerWith(old))
	check(t, running.Start())
	if _, err := startAndStop(t, issuerWith(changed)); err == nil || !strings.Contains(err.Error(), "cannot be changed by a reload") {
		t.Errorf("got %v", err)
	}
	_, err := running.issuers[0].server.Keys().Refresh(t.Context())
	check(t, errors.Join(err, running.Cleanup()))

	running, _ = provision(t, issuerWith(changed))
	check(t, running.Start())
	_, err = startAndStop(t, issuerWith(changed))
	check(t, errors.Join(err, running.Cleanup()))
}

func TestALostSecretIsNamed(t *testing.T) {
	dir := useDatabase(t)
	_, err := startAndStop(t, issuerWith(""))
	check(t, errors.Join(err, os.RemoveAll(dir+"/issuers")))
	for range 2 {
		if _, err := startAndStop(t, issuerWith("")); err == nil || !strings.Contains(err.Error(), "kept at pact/issuers/127.0.0.1-") {
			t.Errorf("got %v", err)
		}
	}
}

func TestGeneratedSecretsStayWhereTheyAre(t *testing.T) {
	if got, want := secretKey("https://auth.example.com", "secret"), "pact/issuers/auth.example.com-hogeh-c5v-_ijz13/secret"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestPlaceholdersAreExpandedAtEveryDepth(t *testing.T) {
	type leaf struct{ Secret string }
	type config struct {
		leaf
		List    []leaf
		Pointer *leaf
		Absent  *leaf
		ByName  map[string]leaf
	}
	with := func(s string) config {
		return config{leaf: leaf{s}, List: []leaf{{s}}, Pointer: &leaf{s}, ByName: map[string]leaf{"a": {s}}}
	}
	t.Setenv("PACT_TEST_SECRET", "\xffbinary")
	got := with("{env.PACT_TEST_SECRET}")
	if _, err := expandSecretsIn(&got); err != nil || !reflect.DeepEqual(got, with("\xffbinary")) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestIssuerMistakes(t *testing.T) {
	useDataDir(t)
	const two = "{\npact {\nissuer https://a.test\nissuer https://b.test\n}\n}\n"
	site := func(line string) string { return "http://127.0.0.1 {\n" + line + "\n}" }
	check(t, validate(two+site("pact_issuer https://b.test")))
	for _, c := range []struct{ text, want string }{
		{site("pact_issuer"), "no issuer is defined"},
		{two + site("pact_issuer"), "one of: https://a.test, https://b.test, at Caddyfile:8"},
		{two + site("pact_issuer https://c.test"), "one of: https://a.test, https://b.test"},
		{two + site("pact_issuer {\nsecret x\n}"), "global option pact"},
		{strings.Replace(two, "b.test", "a.test", 1), "defined twice; expected it once, at Caddyfile:4"},
		{"{\npact\npact\n}", "already set"},
		{issuerWith("secret short"), "secret: expected 32 bytes"},
		{issuerWith("resource shop {\nuri https://api.test\nsecret {env.PACT_TEST_UNSET}\n}"), "env.PACT_TEST_UNSET"},
	} {
		if err := validate(c.text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %q", c.text, err, c.want)
		}
	}
}

func TestTheIssuerAnswersItsOwnPathsAheadOfAGate(t *testing.T) {
	useDatabase(t)
	const gate = "pact_gate {\nissuer http://127.0.0.1/auth\naudience shop\n}\n"
	for _, site := range []string{gate + "pact_issuer", "handle_path /auth/* {\npact_issuer\n}\nhandle {\n" + gate + "}"} {
		app, ctx := provision(t, issuerWith("")+"http://127.0.0.1 {\n"+site+"\n}")
		check(t, app.Start())
		if trusted := app.gates[0].config.Issuers[0]; trusted.Keys == nil || trusted.Source == nil {
			t.Error("the gate does not consult the issuer in process")
		}
		for path, want := range map[string]int{"/auth/.well-known/openid-configuration": http.StatusOK, "/orders": http.StatusUnauthorized} {
			w := httptest.NewRecorder()
			serverOf(t, ctx).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://127.0.0.1"+path, nil))
			if w.Code != want {
				t.Errorf("%q, %s: got %d %s", site, path, w.Code, w.Body)
			}
		}
		check(t, app.Cleanup())
	}
}

func serverOf(t *testing.T, ctx caddy.Context) http.Handler {
	app, err := ctx.App("http")
	check(t, err)
	return app.(*caddyhttp.App).Servers["srv0"]
}
