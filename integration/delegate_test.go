package integration

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const approvingShop = `{
		pact {
			issuer {$AUTH} {
				allow_private_fetch
				resource shop {
					uri {$SITE}
					scopes orders:read purchase
					secret {env.SECRET}
					first_party
				}
				resource courier {
					uri https://courier.test
					scopes orders:read
					secret {env.SECRET}
				}
				client assistant {
					agent
					redirect_uris http://127.0.0.1/callback
					grant_types authorization_code ciba token_exchange
					scopes openid orders:read purchase
				}
			}
		}
	}
	{$AUTH} {
		pact_issuer
	}
	{$SITE} {` + embeddedGate + proxyToAPI + `}`

// delegate is an agent written from the drafts alone, which shares no code with
// the product. Its person, alice, has a passkey and is signed in at the browser.
type delegate struct {
	*deployment
	browser *harness.Chromium
	// client is its client_id, and wants the requestedCapabilities of its next session.
	client, wants string
	bootstrap     harness.Agent

	metadata struct {
		PAR         string `json:"pushed_authorization_request_endpoint"`
		Authorize   string `json:"authorization_endpoint"`
		Token       string `json:"token_endpoint"`
		Backchannel string `json:"backchannel_authentication_endpoint"`
		Hosts       string `json:"host_registration_endpoint"`
		Sessions    string `json:"registration_endpoint"`
		Page        string `json:"approval_page_url_template"`
	}
	proofKey                   *standin.Key
	sessionKey                 standin.EdKey
	subject, hostID, sessionID string
}

type issued struct {
	Token   string `json:"access_token"`
	IDToken string `json:"id_token"`
}

func newDelegate(t *testing.T) *delegate {
	t.Helper()
	return newDelegateAt(t, approvingShop)
}

func newDelegateAt(t *testing.T, caddyfile string) *delegate {
	t.Helper()
	a := &delegate{client: "assistant", wants: "[]", browser: harness.StartChromium(t), proofKey: standin.NewKey(), sessionKey: standin.NewEdKey()}
	a.deployment = deploy(t, caddyfile, harness.Env{"AUTH": onLocalhost(harness.NewOrigin(t))})
	a.discover(t)
	runPact(t, a.deployment, password+"\n", "users", "add", "alice")
	a.browser.Open(runPact(t, a.deployment, "", "users", "invite", "alice")).Type("label", "Phone").Press("Create a passkey").Await("Your passkey is ready")
	a.register(t, a.logIn(t))
	return a
}

func (a *delegate) discover(t *testing.T) {
	t.Helper()
	for _, document := range []string{"openid-configuration", "agent-configuration"} {
		harness.Get(a.env["AUTH"]+"/.well-known/"+document).Send(t).WantStatus(t, http.StatusOK).Decode(t, &a.metadata)
	}
}

// form is a request to a back-channel endpoint, of names and values in turn.
func (a *delegate) form(endpoint string, pairs ...string) harness.Request {
	return harness.Agent{Key: a.proofKey}.Sign(harness.PostForm(endpoint, append(pairs, "client_id", a.client)...))
}

func (a *delegate) logIn(t *testing.T) issued {
	t.Helper()
	return a.logInBy(t, func(link string) { a.browser.Open(link).Press("Approve").Await(harness.UpstreamAnswer) })
}

func (a *delegate) logInBy(t *testing.T, approve func(link string)) (login issued) {
	t.Helper()
	callback, verifier := harness.NewUpstream(t), rand.Text()+rand.Text()
	redirect, challenge := "http://"+callback.Address+"/callback", sha256.Sum256([]byte(verifier))
	approve(a.signInLink(t, redirect, base64.RawURLEncoding.EncodeToString(challenge[:])))
	answer, err := url.Parse(callback.Take()[0].URI)
	harness.Check(t, err)
	a.form(a.metadata.Token, "grant_type", "authorization_code", "code", answer.Query().Get("code"), "code_verifier", verifier, "redirect_uri", redirect).
		Send(t).WantStatus(t, http.StatusOK).Decode(t, &login)
	a.subject = jwtMember(t, login.IDToken, 1, "sub")
	return login
}

// signInLink pushes a request with this PKCE challenge, and returns where the person answers it.
func (a *delegate) signInLink(t *testing.T, redirect, challenge string) string {
	t.Helper()
	pushed := a.form(a.metadata.PAR, "response_type", "code", "redirect_uri", redirect, "scope", "openid", "resource", a.env["AUTH"],
		"code_challenge", challenge, "code_challenge_method", "S256").Send(t).WantStatus(t, http.StatusCreated)
	return a.metadata.Authorize + "?client_id=" + a.client + "&request_uri=" + url.QueryEscape(member(t, pushed, "request_uri"))
}

func (a *delegate) register(t *testing.T, login issued) {
	t.Helper()
	bootstrap := a.exchange(t, login, "audience", a.env["AUTH"], "scope", "agent:host.register agent:session.register agent:session.revoke")
	hostKey := standin.NewEdKey()
	var ids struct {
		Host    string `json:"hostId"`
		Session string `json:"sessionId"`
	}
	bootstrap.Post(a.metadata.Hosts, fmt.Sprintf(`{"name":"laptop","publicKey":%s}`, hostKey.JWK())).Send(t).WantStatus(t, http.StatusOK).Decode(t, &ids)
	hostJWT := hostKey.Sign("host-attestation+jwt", standin.Claims{"iss": ids.Host, "sub": "agent-registration"})
	bootstrap.Post(a.metadata.Sessions, fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,"requestedCapabilities":%s,"display":{"name":"Shopper"}}`, hostJWT, a.sessionKey.JWK(), a.wants)).
		Send(t).WantStatus(t, http.StatusOK).Decode(t, &ids)
	a.bootstrap, a.hostID, a.sessionID = bootstrap, ids.Host, ids.Session
}

func (a *delegate) exchange(t *testing.T, subject issued, pairs ...string) harness.Agent {
	t.Helper()
	var child issued
	a.form(a.metadata.Token, append(pairs, "grant_type", "urn:ietf:params:oauth:grant-type:token-exchange",
		"subject_token", subject.Token, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")...,
	).Send(t).WantStatus(t, http.StatusOK).Decode(t, &child)
	return harness.Agent{Key: a.proofKey, Token: child.Token}
}

// ask makes a backchannel request and returns its auth_req_id.
func (a *delegate) ask(t *testing.T, pairs ...string) string {
	t.Helper()
	const message = "For your errand"
	assertion := a.sessionKey.Sign("agent-assertion+jwt", standin.Claims{
		"iss": a.sessionID, "host_id": a.hostID, "task_id": "errand", "task_hash": fmt.Sprintf("%x", sha256.Sum256([]byte(message))),
	})
	var answer struct {
		ID string `json:"auth_req_id"`
	}
	a.form(a.metadata.Backchannel, append(pairs, "login_hint", a.subject, "binding_message", message)...).
		With("Agent-Assertion", assertion).Send(t).WantStatus(t, http.StatusOK).Decode(t, &answer)
	return answer.ID
}

func (a *delegate) page(id string) string {
	return strings.Replace(a.metadata.Page, "{auth_req_id}", id, 1)
}

func (a *delegate) poll(t *testing.T, id string) harness.Response {
	t.Helper()
	return a.form(a.metadata.Token, "grant_type", "urn:openid:params:grant-type:ciba", "auth_req_id", id).Send(t)
}

func (a *delegate) redeem(t *testing.T, id string) (approval issued) {
	t.Helper()
	a.poll(t, id).WantStatus(t, http.StatusOK).Decode(t, &approval)
	return approval
}

// atTheSite has alice approve these scopes, and exchanges the token for one that the gate takes.
func (a *delegate) atTheSite(t *testing.T, scope string) harness.Agent {
	t.Helper()
	id := a.ask(t, "scope", scope)
	a.browser.Open(a.page(id)).Press("Approve").Await("can go ahead")
	return a.exchange(t, a.redeem(t, id), "resource", a.env["SITE"])
}

// unanswered is true of both authorization_pending and slow_down.
func (a *delegate) unanswered(t *testing.T, id string) bool {
	t.Helper()
	return strings.Contains(a.poll(t, id).Body, "has not answered")
}
