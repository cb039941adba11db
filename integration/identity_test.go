package integration

import (
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

const (
	aliceName   = "Zephyrine Quillfeather"
	aliceReport = `{"checks":{"document":true,"age":true},"dedup_key":"passport 12AB34567","identity":` +
		`{"name":"` + aliceName + `","date_of_birth":"1961-07-23","address":{"street_address":"17 Marmalade Wynd"}}}`

	// Every URL is on localhost, so 127.0.0.1 can only be a caller's address.
	callerAddress = "127.0.0.1"
)

// neverKept is what was reported of alice, what she typed, and her user agent.
var neverKept = []string{"Zephyrine", "Quillfeather", "1961-07-23", "Marmalade", "12AB34567", password, passphrase, "Chrome"}

type loginTokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
}

type userinfo struct {
	Name      string `json:"name"`
	BirthDate string `json:"date_of_birth"`
	OfAge     bool   `json:"age_verification"`
}

// relyingParty is oauth4webapi, through peers/login.js, with its person's browser.
type relyingParty struct {
	*deployment
	t        *testing.T
	peer     *harness.Peer
	browser  *harness.Chromium
	callback *harness.Upstream
	issued   []loginTokens
}

// startRelyingParty serves a gate, and an issuer whose URL has a path, logging all that they can.
func startRelyingParty(t *testing.T, options ...string) *relyingParty {
	rp := &relyingParty{t: t, peer: harness.StartPeer(t, "login.js"), browser: harness.StartChromium(t), callback: harness.NewUpstream(t)}
	origin := onLocalhost(harness.NewOrigin(t))
	rp.deployment = deploy(t, `{
		debug
		pact {
			issuer {$AUTH} {
				dpop_nonce required
				`+strings.Join(options, "\n")+`
				resource shop {
					uri {$SITE}
					scopes orders:read
				}
				client shopfront {
					secret {env.SECRET}
					redirect_uris {$CALLBACK}
					grant_types authorization_code refresh_token
					scopes openid orders:read proof:age identity.name
				}
			}
		}
	}
	{$ORIGIN} {
		`+logBlock.FindString(readFile(t, "docs/reference/monitoring.md"))+`
		pact_issuer
	}
	{$SITE} {`+embeddedGate+proxyToAPI+`}`, harness.Env{
		"ORIGIN": origin, "AUTH": origin + "/id", "SITE": onLocalhost(harness.NewOrigin(t)),
		"CALLBACK": "http://" + onLocalhost(rp.callback.Address) + "/callback",
	})
	rp.peer.Call(t, "start", map[string]string{"issuer": rp.env["AUTH"], "clientID": "shopfront", "secret": rp.env["SECRET"]}, nil)
	return rp
}

// ask sends the browser to a new request.
func (rp *relyingParty) ask() *harness.Chromium {
	rp.t.Helper()
	var url string
	rp.peer.Call(rp.t, "push", map[string]string{
		"redirect_uri": rp.env["CALLBACK"], "resource": rp.env["SITE"], "scope": "openid orders:read proof:age identity.name",
	}, &url)
	return rp.browser.Open(url)
}

// redeem waits for the browser to come back, and gets the tokens.
func (rp *relyingParty) redeem() loginTokens {
	rp.t.Helper()
	rp.browser.Await(harness.UpstreamAnswer)
	var answer string
	for _, visit := range rp.callback.Take() {
		if query, ok := strings.CutPrefix(visit.URI, "/callback"); ok {
			answer = rp.env["CALLBACK"] + query
		}
	}
	return rp.tokens("redeem", answer)
}

func (rp *relyingParty) tokens(function, argument string) (got loginTokens) {
	rp.t.Helper()
	rp.peer.Call(rp.t, function, argument, &got)
	rp.issued = append(rp.issued, got)
	return got
}

func (rp *relyingParty) wantUserinfo(want userinfo) {
	rp.t.Helper()
	var got userinfo
	if rp.peer.Call(rp.t, "userinfo", nil, &got); got != want {
		rp.t.Errorf("userinfo is %+v, want %+v", got, want)
	}
}

// callAPI returns the name by which the API knows the person.
func (rp *relyingParty) callAPI() string {
	rp.t.Helper()
	rp.peer.Call(rp.t, "get", rp.env["SITE"]+"/orders/1", nil)
	return rp.api.TakeOne(rp.t).Header.Get("Pact-Subject")
}

// verifyWithGoOIDC returns the ID token's subject.
func (rp *relyingParty) verifyWithGoOIDC(got loginTokens) string {
	t := rp.t
	t.Helper()
	provider, err := oidc.NewProvider(t.Context(), rp.env["AUTH"])
	harness.Check(t, err)
	token, err := provider.Verifier(&oidc.Config{ClientID: "shopfront"}).Verify(t.Context(), got.ID)
	harness.Check(t, err)
	harness.Check(t, token.VerifyAccessToken(got.Access))
	return token.Subject
}

func TestIdentityReachesTheClientOnceAndStaysNowhere(t *testing.T) {
	t.Parallel()
	rp := startRelyingParty(t)
	browser, account := rp.browser, rp.env["AUTH"]+"/account"
	runPact(t, rp.deployment, password, "users", "add", "alice")
	browser.Open(runPact(t, rp.deployment, "", "users", "invite", "alice")).Press("Create a passkey").Await("Your passkey is ready")
	browser.Press("Set up your vault").Await("Lock it with").Press("Lock it with a passkey").Await("Your vault is ready")
	browser.Press("Open with a passkey").Await("It stays open").Type("passphrase", passphrase).Press("Add the passphrase").Await("passphrase is ready")
	_, err := rp.Admin(t.Context(), http.MethodPut, "/pact/users/alice/verification", "application/json", aliceReport)
	harness.Check(t, err)
	signOut := func() {
		browser.Open(account).Press("Sign out").Await("Sign out?").Press("Sign out").Await("You are signed out")
	}

	signOut()
	rp.ask().Press("Use a passkey").Await("Allow shopfront").Press("Approve") // which unlocks by PRF
	first := rp.redeem()
	rp.wantUserinfo(userinfo{Name: aliceName, OfAge: true})
	rp.wantUserinfo(userinfo{OfAge: true})
	atClient, atAPI := rp.verifyWithGoOIDC(first), rp.callAPI()
	if atAPI == "" || atAPI == atClient {
		t.Errorf("the API knows alice as %q, and the client as %q", atAPI, atClient)
	}

	refreshed := rp.tokens("refresh", "")
	rp.wantUserinfo(userinfo{OfAge: true})
	if refreshed.Refresh == first.Refresh || rp.verifyWithGoOIDC(refreshed) != atClient || rp.callAPI() != atAPI {
		t.Error("want a new refresh token, for the same person")
	}

	signOut()
	browser.ReplaceAuthenticator() // so that only the passphrase can open the vault
	rp.ask().Type("username", "alice").Type("password", password).Press("Sign in").Await("Allow shopfront")
	browser.Type("passphrase", password).Press("Approve").Await("does not open your vault")
	browser.Type("passphrase", passphrase).Press("Approve")
	rp.redeem()
	rp.wantNothingKept() // while her name is staged
	rp.wantUserinfo(userinfo{Name: aliceName, OfAge: true})

	rp.AwaitLog("handled request", `"uri":"/id/consent"`)
	rp.AwaitLog(`"level":"debug"`, "use_dpop_nonce")
	harness.Check(t, rp.Stop())
	rp.wantNothingKept()
}

// wantNothingKept searches the tokens, the log, and every byte that Caddy has stored.
func (rp *relyingParty) wantNothingKept() {
	t := rp.t
	t.Helper()
	var credentials []string
	for _, got := range rp.issued {
		credentials = append(credentials, got.Access, got.Refresh, got.ID)
		for _, token := range []string{got.Access, got.ID} {
			wantNoneOf(t, "a token", jwtPart(t, token, 1), callerAddress)
		}
	}
	for line := range strings.Lines(rp.Log()) {
		wantNoneOf(t, "the log line "+line, line, credentials...)
		if strings.Contains(line, `"logger":"pact`) || strings.Contains(line, `"logger":"http.log.access`) {
			wantNoneOf(t, "the log line "+line, line, callerAddress)
		}
	}
	var database string
	harness.Check(t, filepath.WalkDir(rp.DataDir(), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := os.ReadFile(path)
		wantNoneOf(t, path, string(content), credentials...)
		if strings.Contains(path, ".db") { // with its write-ahead log
			database += string(content)
		}
		return err
	}))
	wantNoneOf(t, "the database", database, callerAddress)
	if !strings.Contains(database, "alice") {
		t.Error("the search cannot read the database")
	}
}

// wantNoneOf looks for [neverKept] and the others.
func wantNoneOf(t *testing.T, place, content string, others ...string) {
	t.Helper()
	for _, value := range append(others, neverKept...) {
		if strings.Contains(content, value) {
			t.Errorf("found %q in %s", value, place)
		}
	}
}
