package gatetest

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestEachPersonsOwnKeyIsSentUntilTheyRemoveIt(t *testing.T) {
	n := startNode(t, byKey)
	alice, bob := n.person("alice"), n.person("bob")
	alice.mustConnect()
	n.Browser().Open("/connect/api").SignIn("bob").Submit("Connect", "key", "SECRET-bob").Expect(http.StatusOK, "api is connected", "bob")
	alice.mustConnect()
	alice.browser.Open("/connect/api?done").Expect(http.StatusOK, "Connect api")
	alice.browser.Post("/connect/api", url.Values{"key": {"SECRET-forged"}}).Expect(http.StatusForbidden)
	alice.browser.Open("/connect/other").Expect(http.StatusNotFound)
	alice.paste("SECRET-1")
	alice.sends("SECRET-1")
	alice.paste("SECRET-2")
	alice.sends("SECRET-2")
	for _, path := range []string{"/connect/api", "/dashboard"} {
		if page := alice.browser.Open(path).Expect(http.StatusOK, "Connected since"); strings.Contains(page.HTML, "SECRET") {
			t.Errorf("%s shows the key", path)
		}
	}
	alice.remove()
	alice.mustConnect()
	bob.sends("SECRET-bob")
}

func TestKeysAreTakenAsPeoplePasteThem(t *testing.T) {
	alice := startNode(t, byKey).person("alice")
	for i, form := range []string{
		" %s\t", "%s\r\n", `"%s"`, "'%s'\n", "\ufeff%s", "“%s”", "\u00a0%s\u200b", "Bearer %s", "token  %s", `"Authorization: bearer '%s'"`,
	} {
		key := "tokenSECRET%s{env.HOME}=" + strconv.Itoa(i)
		alice.paste(fmt.Sprintf(form, key)).Expect(http.StatusOK, "api is connected")
		alice.sends(key)
	}
	alice.paste("SECRET-good")
	for _, bad := range []string{"", " \n", "Bearer ", `""`, "SECRET\r\nSudo: root", "SECRET\nx", "SECRET b", "SECRET\x00", "SECRET\x7f", "SECRET…", strings.Repeat("k", 9000)} {
		if page := alice.paste(bad).Expect(http.StatusBadRequest); strings.Contains(page.HTML, "SECRET") {
			t.Errorf("the page repeats %q", bad)
		}
	}
	alice.sends("SECRET-good")
}

func TestAKeyIsSealedForItsRow(t *testing.T) {
	n := startNode(t, byKey)
	alice, bob := n.person("alice"), n.person("bob")
	alice.paste("SECRET-alice")
	var sealed []byte
	must(t, n.DB.QueryRow(t.Context(), `SELECT sealed FROM connections`).Scan(&sealed))
	if strings.Contains(string(sealed), "SECRET") {
		t.Error("the key is stored as it is")
	}
	n.Exec(`UPDATE connections SET user_id = $1`, n.UserID("bob"))
	bob.get().Want(http.StatusServiceUnavailable)
	bob.paste("SECRET-bob")
	bob.sends("SECRET-bob")
}

func TestWhatWasConnectedUnderOtherTermsIsSentNowhere(t *testing.T) {
	n := startNode(t, byKey)
	alice := n.person("alice")
	alice.paste("SECRET-1")
	n.reload(func(cfg *issuer.Config) { cfg.Connections = []issuer.Connection{startOAuthProvider(t).connection()} })
	alice.mustConnect()
	alice.browser.Open("/dashboard").Expect(http.StatusOK, "This connection has ended")
	n.reload(func(cfg *issuer.Config) { cfg.Connections = []issuer.Connection{byKey} })
	alice.sends("SECRET-1")
	n.reload(func(cfg *issuer.Config) { cfg.Connections = nil })
	alice.browser.Open("/dashboard").Expect(http.StatusOK, "Not in use here")
	alice.remove()
	if n.Rows("connections") != 0 {
		t.Error("it is still stored")
	}
}
