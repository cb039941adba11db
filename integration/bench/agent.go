//go:build linux

package main

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"golang.org/x/oauth2"

	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
)

const callbackURL = "http://127.0.0.1/callback"

// agent is a client that knows beforehand what the API will ask of it.
type agent struct {
	*rig
	origin string
	key    *standin.Key

	subject, hostID, sessionID string
	sessionKey                 standin.EdKey
}

// answer has the members that we need of any endpoint's answer.
type answer struct {
	AccessToken string `json:"access_token"`
	IDToken     string `json:"id_token"`
	RequestURI  string `json:"request_uri"`
	RequestID   string `json:"auth_req_id"`
	HostID      string `json:"hostId"`
	SessionID   string `json:"sessionId"`
}

// ask begins a CIBA request for an entry.
func (a *agent) ask(entry string) (id string, err error) {
	const message = "Buy one Widget from Acme"
	hash := sha256.Sum256([]byte(message))
	ask := a.form("/backchannel", url.Values{
		"scope": {"openid"}, "login_hint": {a.subject}, "binding_message": {message}, "authorization_details": {"[" + entry + "]"},
	})
	ask.header["Agent-Assertion"] = a.sessionKey.Sign("agent-assertion+jwt", standin.Claims{
		"iss": a.sessionID, "host_id": a.hostID, "task_id": rand.Text(), "task_hash": hex.EncodeToString(hash[:]),
	})
	asked, err := a.call(ask)
	return asked.RequestID, err
}

func (a *agent) poll(id string) request {
	return a.form("/token", url.Values{"grant_type": {"urn:openid:params:grant-type:ciba"}, "auth_req_id": {id}})
}

// buy is one whole flow, of four requests.
func (a *agent) buy() error {
	id, err := a.ask(purchase)
	if err != nil {
		return err
	}
	approved, err := a.call(a.poll(id))
	if err != nil {
		return err
	}
	exchanged, err := a.exchange(approved.AccessToken, url.Values{"audience": {"shop"}})
	if err != nil {
		return err
	}
	place := proven(a.key, exchanged.AccessToken, http.MethodPost, a.origin, "/orders")
	withOrder(&place)
	_, err = a.call(place)
	return err
}

// enrol signs a person in, and registers a host and a session for them.
func (a *agent) enrol(username string) error {
	login, err := a.signIn(username)
	if err != nil {
		return err
	}
	bootstrap, err := a.exchange(login.AccessToken, url.Values{"audience": {a.origin}, "scope": {"agent:host.register agent:session.register"}})
	if err != nil {
		return err
	}
	register := func(path, document string) (answer, error) {
		q := proven(a.key, bootstrap.AccessToken, http.MethodPost, a.origin, path)
		q.body, q.header["Content-Type"] = document, "application/json"
		return a.call(q)
	}
	hostKey := standin.NewEdKey()
	host, err := register("/agent/host/register", fmt.Sprintf(`{"publicKey":%s,"name":"Laptop"}`, hostKey.JWK()))
	if err != nil {
		return err
	}
	a.hostID, a.sessionKey = host.HostID, standin.NewEdKey()
	session, err := register("/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,"display":{"name":"Shopper"}}`,
		hostKey.Sign("host-attestation+jwt", standin.Claims{"iss": a.hostID, "sub": "agent-registration"}), a.sessionKey.JWK()))
	a.sessionID = session.SessionID
	return err
}

func (a *agent) signIn(username string) (login answer, err error) {
	verifier := oauth2.GenerateVerifier()
	pushed, err := a.call(a.form("/par", url.Values{
		"response_type": {"code"}, "redirect_uri": {callbackURL}, "scope": {"openid"}, "resource": {a.origin},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
	}))
	if err != nil {
		return login, err
	}
	back := &callback{network: a.client.Transport}
	link := a.origin + "/authorize?client_id=assistant&request_uri=" + url.QueryEscape(pushed.RequestURI)
	if _, err := scripted.New(username, userPassword, back).Approve(a.ctx, link); err != nil {
		return login, err
	}
	login, err = a.call(a.form("/token", url.Values{
		"grant_type": {"authorization_code"}, "code": {back.code}, "code_verifier": {verifier}, "redirect_uri": {callbackURL},
	}))
	if err != nil {
		return login, err
	}
	var id struct {
		Subject string `json:"sub"`
	}
	err = json.Unmarshal([]byte(payloadOf(login.IDToken)), &id)
	a.subject = id.Subject
	return login, err
}

// callback takes the code from a browser's visit to the redirect URI, where nothing listens.
type callback struct {
	network http.RoundTripper
	code    string
}

func (c *callback) RoundTrip(r *http.Request) (*http.Response, error) {
	if !strings.HasPrefix(r.URL.String(), callbackURL) {
		return c.network.RoundTrip(r)
	}
	c.code = r.URL.Query().Get("code")
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody, Request: r}, nil
}

func (a *agent) exchange(token string, form url.Values) (answer, error) {
	form.Set("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange")
	form.Set("subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
	form.Set("subject_token", token)
	return a.call(a.form("/token", form))
}

func (a *agent) form(path string, form url.Values) request {
	form.Set("client_id", "assistant")
	return formRequest(a.key, a.origin, path, form)
}

func (a *agent) call(q request) (got answer, err error) {
	status, body, err := a.send(a.origin, q)
	if err != nil {
		return got, err
	}
	if status != http.StatusOK && status != http.StatusCreated {
		return got, fmt.Errorf("%s answered %d: %s", q.path, status, body)
	}
	err = json.Unmarshal(body, &got)
	return got, err
}
