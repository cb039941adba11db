package gatetest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// ofClusters are the tables that one node leaves empty.
var ofClusters = []string{"nodes", "used_proofs"}

// populate puts rows in every table, through the flows that people and clients
// use. The webhook that it returns has refused what it was sent so far.
func populate(t *testing.T, db *database.DB) (*storedWorld, *issuertest.Receiver) {
	t.Helper()
	cfg, webhook := storedConfig(), issuertest.NewReceiver(t)
	webhook.Status.Store(http.StatusServiceUnavailable)
	cfg.Webhooks = []issuer.Webhook{{URL: webhook.URL, Secret: "whsec_" + strings.Repeat("A", 44)}}
	cfg.Upstream = &issuer.Upstream{URL: stubProvider(t), ClientID: "pact", ClientSecret: "secret", Name: "Acme ID"}
	cfg.AllowPrivateFetch, cfg.Clients[1].LogoutURI = true, issuertest.NewReceiver(t).URL
	w := resume(t, cfg, db, held{Now: time.Now()})
	w.DoubleTaps = true // which every one of these forms must survive
	w.Admin(http.MethodPost, "/keys/rotate", "").Want(http.StatusOK)
	w.addPeople()
	w.addClients()
	w.addStockClient()
	w.addAgent()
	w.addPurchases()
	w.addStoppedAgent()
	w.addDenial()
	w.addConnections()
	w.addReferral()
	w.addPass()
	w.browser.Subscribe()
	w.Keys, w.Cookies = w.keys(), w.browser.Jar.Cookies(cookieURL())
	for _, table := range tables(t, db) {
		if w.Rows(table.Name) == 0 && !slices.Contains(ofClusters, table.Name) {
			t.Errorf("no flow here puts a row in %s", table.Name)
		}
	}
	return w, webhook
}

func tables(t testing.TB, db *database.DB) []database.Table {
	all, err := db.Tables(t.Context())
	must(t, err)
	return all
}

// stubProvider is enough of an upstream for a sign-in to begin.
func stubProvider(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"issuer":"http://%[1]s","authorization_endpoint":"http://%[1]s/a","token_endpoint":"http://%[1]s/t","jwks_uri":"http://%[1]s/k"}`, r.Host)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func (w *storedWorld) addPeople() {
	if testing.Short() && !*store { // a hash of the issuer's own takes as long as all the rest
		w.Admin(http.MethodPost, "/users", fmt.Sprintf(`{"name":%q}`, user)).Want(http.StatusCreated)
		w.Exec(`UPDATE users SET password_hash = $1 WHERE name = $2`, issuertest.Users(user)[0].PasswordHash, user)
	} else {
		w.Admin(http.MethodPost, "/users", fmt.Sprintf(`{"name":%q,"password":%q}`, user, issuertest.Password)).Want(http.StatusCreated)
	}
	w.browser = w.PasskeyVault(user)
	w.Authenticator = w.browser.Authenticator
	w.Report(user, `{"checks":{"age":true},"dedup_key":"a key from the verifier","identity":`+issuertest.Identity+`}`).Want(http.StatusOK)
	w.Invitation = w.Invite("carol")
	w.Admin(http.MethodPut, "/users/"+user+"/groups?group=staff", "").Want(http.StatusNoContent)
	w.SignIn("bob").SignOut()
	w.Browser().Open("/signin").Submit("Continue with Acme ID")
}

func (w *storedWorld) addClients() {
	login := w.unlock(w.browser)
	w.RefreshToken = login.RefreshToken
	w.Subject, w.SID, w.Nullifier = w.names(login)
	var registered struct {
		ID string `json:"client_id"`
	}
	w.Do(w.NewRequest(http.MethodPost, w.Metadata.RegistrationEndpoint, "application/json",
		`{"redirect_uris":["`+issuertest.RedirectURI+`"],"token_endpoint_auth_method":"none","id_token_signed_response_alg":"EdDSA"}`)).
		Want(http.StatusCreated).Decode(&registered)
	w.Registered = registered.ID
	w.browser.Open(w.Client(w.Registered, "").Push().URL) // and left undecided
}

func (w *storedWorld) addStockClient() {
	var registered struct {
		ID string `json:"client_id"`
	}
	w.Do(w.NewRequest(http.MethodPost, issuerURL+"/standard/register", "application/json", `{"redirect_uris":["`+issuertest.RedirectURI+`"]}`)).
		Want(http.StatusCreated).Decode(&registered)
	w.StockClient = registered.ID
	verifier := strings.Repeat("v", 43)
	authorize := "/standard/authorize?" + issuertest.Form("response_type", "code", "client_id", w.StockClient, "redirect_uri", issuertest.RedirectURI,
		"scope", "orders:read", "login_hint", user, "code_challenge", secret.Hash(verifier), "code_challenge_method", "S256").Encode()
	code := w.browser.Open(authorize).Submit(approveButton).Code()
	w.StockRefreshToken = w.stockToken("grant_type", policy.GrantAuthorizationCode, "code", code, "code_verifier", verifier).Tokens().RefreshToken
	w.browser.Open(authorize).Expect(http.StatusOK) // and left undecided
}

func (w *storedWorld) addAgent() {
	var answer struct {
		HostID    string `json:"hostId"`
		SessionID string `json:"sessionId"`
	}
	host := &w.agent.Host
	host.Bootstrap = w.exchange(w.app.Login(w.browser).AccessToken, issuerURL, "scope", strings.Join(policy.BootstrapScopes, " "))
	host.Post("/agent/host/register", fmt.Sprintf(`{"name":"%s's laptop","publicKey":%s}`, user, host.Key.Public().JWK())).Want(http.StatusOK).Decode(&answer)
	host.ID = answer.HostID
	host.Post("/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,"display":{"name":"%s's shopper"}}`,
		host.JWT(), w.agent.Key.Public().JWK(), user)).Want(http.StatusOK).Decode(&answer)
	w.agent.SessionID = answer.SessionID
	w.Bootstrap, w.HostID, w.SessionID = host.Bootstrap, host.ID, answer.SessionID
}

func (w *storedWorld) addPurchases() {
	w.browser.Open("/dashboard").Submit("Apply to Buy something for you", "each", "20").Expect(http.StatusOK, "narrowed by you")
	w.Spent = w.silently("10")
	w.order(w.Spent).Want(http.StatusOK)

	asked := w.agent.Buy("125")
	form := w.browser.Open("/approve/"+asked).Submit(approveButton).Form("Review", "each", "130", "daily", "200", "count", "5", "period", "1d")
	w.browser.Open(form.Action+"?"+form.Encode()).Submit("Allow").Expect(http.StatusOK, "no longer need your approval")
	w.Revoked = w.exchange(w.agent.Poll(asked).Tokens().AccessToken, "shop")
	w.app.Post(w.Metadata.RevocationEndpoint, issuertest.Form("token", w.Revoked)).Want(http.StatusOK)

	w.Unspent = w.silently("120")
	w.Pending = w.agent.Buy("500")
}

func (w *storedWorld) addStoppedAgent() {
	stopped := w.Client("assistant", "").LoginAgent(w.browser)
	w.Admin(http.MethodDelete, "/agent-sessions/"+stopped.SessionID, "").Want(http.StatusOK)
}

// addDenial has the user deny what a gate asks, in words that must go when they do.
func (w *storedWorld) addDenial() {
	shown := asking.Shown{Method: http.MethodDelete, URL: "https://shop.test/users/" + user}
	answer, err := w.Server().Approver().Ask(w.T.Context(), asking.Caller{Token: w.Unspent, Issuer: issuerURL},
		&asking.Question{Action: "DELETE /users/:name", Asks: []asking.Ask{{}}, Show: func() asking.Shown { return shown }})
	must(w.T, err)
	w.browser.Open(answer.URL).Submit("Send and deny", "reason", "Leave "+user+" alone.").Expect(http.StatusOK, "Denied")
}

func (w *storedWorld) addConnections() {
	w.APIKey = "key-of-" + user
	w.browser.Open("/connect/notes").Submit("Connect", "key", w.APIKey).Expect(http.StatusOK, "notes is connected")
	w.browser.Open("/connect/code").Submit("Connect") // and never comes back
}

// addReferral leaves a request of the user's waiting for a group.
func (w *storedWorld) addReferral() {
	w.Admin(http.MethodPut, "/users/bob/groups?group=staff", "").Want(http.StatusNoContent)
	_, err := w.Server().Approver().Ask(w.T.Context(), asking.Caller{Token: w.Unspent, Issuer: issuerURL}, &asking.Question{
		Digest: [32]byte{1}, Action: "POST /refunds", Asks: []asking.Ask{{Group: "staff"}},
		Show: func() asking.Shown { return asking.Shown{Method: http.MethodPost, URL: "https://shop.test/refunds"} },
	})
	must(w.T, err)
}

// addPass leaves the trail of a request that the user approved.
func (w *storedWorld) addPass() {
	ask := func() asking.Answer {
		answer, err := w.Server().Approver().Ask(w.T.Context(), asking.Caller{Token: w.Unspent, Issuer: issuerURL}, &asking.Question{
			Digest: [32]byte{2}, Action: "POST /notes", Asks: []asking.Ask{{}},
			Show: func() asking.Shown {
				return asking.Shown{Method: http.MethodPost, URL: "https://shop.test/notes/" + user}
			},
		})
		must(w.T, err)
		return answer
	}
	w.browser.Open(ask().URL).Submit("Approve")
	ask()
}
