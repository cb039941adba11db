package caddymodule

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/internal/testkit/saved"
)

const savedSecret = "0123456789abcdef0123456789abcdef"

func secretsFrom(placeholder, file string) string {
	return strings.ReplaceAll("secret {X}\npairwise_secret {X}\n", "X", placeholder+"."+file)
}

func TestASecretsFileMayBeSavedAnew(t *testing.T) {
	useDatabase(t)
	for way, content := range saved.Ways(savedSecret) {
		got, warnings := startLogged(t, issuerWith(secretsFrom("file", saved.File(t, content))))
		if got != [2]string{savedSecret, savedSecret} || warnings.FilterMessage(misreadWarning).Len() > 0 {
			t.Errorf("%s: got %q", way, got)
		}
	}
}

func TestWhatWasSealedUnderAMisreadSecretStillOpens(t *testing.T) {
	for _, way := range []string{"a blank last line", "a byte-order mark", "UTF-16LE", "UTF-16BE"} {
		t.Run(way, func(t *testing.T) {
			useDatabase(t)
			file := saved.File(t, saved.Ways(savedSecret)[way])
			before, _ := startLogged(t, issuerWith(secretsFrom("rawfile", file)))
			if byCaddy := caddy.NewReplacer().ReplaceAll("{file."+file+"}", ""); before[0] != byCaddy {
				t.Fatalf("got %q, where earlier releases had %q", before[0], byCaddy)
			}
			for _, more := range []string{"", "reset_pairwise_names"} {
				after, warnings := startLogged(t, issuerWith(secretsFrom("file", file)+more))
				if after != before || warnings.FilterMessage(misreadWarning).Len() != 1 {
					t.Errorf("%q: got %q, and %v", more, after, warnings.All())
				}
			}
			other := saved.File(t, saved.Ways(savedSecret + "!")[way])
			if _, err := startAndStop(t, issuerWith("secret {file."+file+"}\npairwise_secret {file."+other+"}")); !errors.Is(err, secret.ErrOtherPairwise) {
				t.Errorf("another pairwise secret: %v", err)
			}
			if _, err := startAndStop(t, issuerWith(secretsFrom("file", other))); !errors.Is(err, secret.ErrCannotOpen) {
				t.Errorf("another secret: %v", err)
			}
			mended := "secret " + savedSecret + "\npairwise_secret {file." + file + "}\n"
			for _, more := range []string{"previous_secret {file." + file + "}", ""} {
				if got, _ := startLogged(t, issuerWith(mended+more)); got != [2]string{savedSecret, before[1]} {
					t.Errorf("%q: got %q", more, got)
				}
			}
		})
	}
}

func TestASecretThatIsLongEnoughOnlyAsMisreadStillStarts(t *testing.T) {
	useDatabase(t)
	short := saved.Ways("sixteen letters!")
	startLogged(t, issuerWith(secretsFrom("file", saved.File(t, short["UTF-16LE"]))))
	for file, want := range map[string]string{
		saved.File(t, short["a byte-order mark"]): "expected 32 bytes", saved.File(t, "\ufeff\r\n"): "is empty", "absent": "open absent",
	} {
		if err := validate(issuerWith(secretsFrom("file", file))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestABackupUnderAMisreadSecretSaysHowToRestoreIt(t *testing.T) {
	file := saved.File(t, "\ufeff"+savedSecret)
	backup, err := administer(t, issuerWith(secretsFrom("rawfile", file)))("", "backup", "-")
	check(t, err)
	administer(t, issuerWith(secretsFrom("file", file))).expect(t, backup, "restore -", `error: .*write \{rawfile.PATH\}.*`)
	administer(t, issuerWith(secretsFrom("rawfile", file))).expect(t, backup, "restore -", `Restored .*`)
}

func TestAClientMaySendItsSecretAsItWasSaved(t *testing.T) {
	useDatabase(t)
	file := saved.File(t, "\ufeff"+savedSecret+"\r\n\r\n")
	app, _ := provision(t, issuerWith("resource shop {\nsecret {file."+file+"}\n}"))
	check(t, app.Start())
	defer func() { check(t, app.Cleanup()) }()
	for sent, want := range map[string]int{
		savedSecret: http.StatusOK, "\ufeff" + savedSecret + "\r\n": http.StatusOK, savedSecret + " ": http.StatusUnauthorized, "\ufeff": http.StatusUnauthorized,
	} {
		r, w := httptest.NewRequest(http.MethodPost, "http://127.0.0.1/auth/introspect", strings.NewReader("token=none")), httptest.NewRecorder()
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		r.SetBasicAuth("shop", url.QueryEscape(sent))
		if app.issuers[0].server.ServeHTTP(w, r); w.Code != want {
			t.Errorf("%q: got %d %s", sent, w.Code, w.Body)
		}
	}
}

func TestAPasswordIsReadHoweverSaved(t *testing.T) {
	var got string
	admin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		got = string(body)
		_, _ = io.WriteString(w, "{}")
	}))
	defer admin.Close()
	pact := commandAt(admin.Listener.Addr().String())
	for way, content := range saved.Ways("a long pässword ") {
		pact.expect(t, content, "users password bob", `Set .*`)
		if got != `{"password":"a long pässword "}` {
			t.Errorf("%s: sent %s", way, got)
		}
	}
	for _, unclear := range []string{"a long p\xe4ssword", "a\x00 \x00l\x00o\x00n\x00g\x00"} {
		pact.expect(t, unclear, "users password bob", `error: the password: .*save it as UTF-8`)
	}
}

func TestTheIssuersFilesAreReadHoweverSaved(t *testing.T) {
	useDataDir(t)
	jwks, err := os.ReadFile(pacttest.NewKey(t).JWKSFile)
	check(t, err)
	for option, text := range map[string]string{
		"client app {\njwks_file FILE\n}":           string(jwks),
		"attester vendor {\njwks_file FILE\n}":      string(jwks),
		"capability refund {\ninput_schema FILE\n}": "{\n\"type\": \"object\"\n}",
		"logo FILE": `<svg xmlns="http://www.w3.org/2000/svg"/>`,
		"user ann {\npassword_hash {file.FILE}\n}":            "$2a$04$" + strings.Repeat("a", 53),
		"webhook https://hooks.test {\nsecret {file.FILE}\n}": "whsec_" + savedSecret,
	} {
		for way, content := range saved.Ways(text) {
			if err := validate(issuerWith(strings.Replace(option, "FILE", saved.File(t, content), 1))); err != nil {
				t.Errorf("%q, %s: %v", option, way, err)
			}
		}
	}
}

func TestAnEmptyKeyFileIsNamed(t *testing.T) {
	useDataDir(t)
	for _, content := range []string{"", "\ufeff", "\r\n"} {
		file := saved.File(t, content)
		for _, block := range []string{"client app", "attester vendor"} {
			if err := validate(issuerWith(block + " {\njwks_file " + file + "\n}")); err == nil || !strings.Contains(err.Error(), "jwks_file "+file+" is empty") {
				t.Errorf("%s, %q: got %v", block, content, err)
			}
		}
	}
	// This one has always started. It must not be a client that needs no credential.
	cfg, err := parseIssuerBlock("client app {\nredirect_uris https://app.test/back\njwks_file " + saved.File(t, "") + "\n}")
	check(t, err)
	client, err := cfg.Clients[0].Client(false)
	check(t, err)
	if warnings := cfg.Warnings(); client.IsPublic() || len(warnings) != 1 || !strings.Contains(warnings[0], "is empty") {
		t.Errorf("public: %t, warnings: %q", client.IsPublic(), warnings)
	}
}

func TestAClientWithAnEmptyKeyFileStartsAndCannotAuthenticate(t *testing.T) {
	useDatabase(t)
	const back = "redirect_uris https://app.test/back\n"
	app, _ := provision(t, issuerWith("client public {\n"+back+"}\nclient keyless {\n"+back+"jwks_file "+saved.File(t, "")+"\n}"))
	check(t, app.Start())
	defer func() { check(t, app.Cleanup()) }()
	for client, want := range map[string]int{"public": http.StatusOK, "keyless": http.StatusUnauthorized} {
		r, w := httptest.NewRequest(http.MethodPost, "http://127.0.0.1/auth/revoke", strings.NewReader("token=none&client_id="+client)), httptest.NewRecorder()
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		if app.issuers[0].server.ServeHTTP(w, r); w.Code != want {
			t.Errorf("%s: got %d %s", client, w.Code, w.Body)
		}
	}
}

func TestARawFileMayStandWhereAFileMay(t *testing.T) {
	useDataDir(t)
	for _, kind := range []string{"file", "rawfile"} {
		upstream := "upstream https://login.test {\nclient shop secret\nmetadata_url {" + kind + "." + saved.File(t, "https://login.test/m") + "}\n}"
		if err := validate(issuerWith(upstream)); err != nil {
			t.Errorf("%s: %v", kind, err)
		}
	}
}

func TestAWebhookSecretThatLibrariesWouldMisreadIsWarnedOf(t *testing.T) {
	for lines, want := range map[string]int{"secret " + savedSecret: 1, "secret whsec_" + savedSecret: 0, "format slack": 0} {
		cfg, err := parseIssuerBlock("webhook https://hooks.test/private {\n" + lines + "\n}")
		check(t, err)
		all := strings.Join(cfg.Warnings(), "\n")
		if strings.Count(all, "read it as base64") != want || strings.Contains(all, savedSecret) || strings.Contains(all, "private") {
			t.Errorf("%s: got %q", lines, all)
		}
	}
}

func TestADescriptionIsReadHoweverSaved(t *testing.T) {
	pact := commandAt("127.0.0.1:1")
	for _, text := range []string{
		"openapi: 3.0.0\npaths:\n  /orders:\n    get: {operationId: list}",
		`{"openapi": "3.0.0", "paths": {"/orders": {"get": {"operationId": "list"}}}}`,
		`{"tools": [{"name": "orders", "inputSchema": {"type": "object"}}]}`,
	} {
		want, err := pact(text, "rules", "-")
		check(t, err)
		for way, content := range saved.Ways(text) {
			if got, err := pact(content, "rules", "-"); got != want || !strings.Contains(got, "orders") {
				t.Errorf("%s: got %q, %v", way, got, err)
			}
		}
	}
}
