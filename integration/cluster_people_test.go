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

// signUp is a new user, signed in.
func (c *nodes) signUp(t *testing.T) *harness.Visitor {
	t.Helper()
	return c.signUpAs(t, strings.ToLower(rand.Text()))
}

func (c *nodes) signUpAs(t *testing.T, name string) *harness.Visitor {
	t.Helper()
	visitor := harness.NewVisitor(t)
	invitation := c.node[0].admin(t, http.MethodPost, "/users/"+name+"/invitation", "")
	visitor.Open(t, jsonMember(t, invitation, "url")).Submit(t, "Continue without a passkey", "without", "passkey").WantStatus(t, 200)
	return visitor
}

// person is a new user, signed in, with a vault that holds their name.
func (c *nodes) person(t *testing.T, name string) *harness.Visitor {
	t.Helper()
	user := strings.ToLower(rand.Text())
	visitor := c.signUpAs(t, user)
	visitor.Open(t, c.site+"/account/vault").Submit(t, "Lock it with a passphrase", "passphrase", passphrase).WantStatus(t, 200)
	c.node[1].admin(t, http.MethodPut, "/users/"+user+"/verification", fmt.Sprintf(`{"checks":{"age":true},"identity":{"name":%q}}`, name))
	return visitor
}

// authorize has the person approve scope, and returns a maker of requests that redeem the code.
func (c *nodes) authorize(t *testing.T, person *harness.Visitor, key *standin.Key, scope string) (redemption func() harness.Request) {
	t.Helper()
	const callback = "http://127.0.0.1/callback"
	verifier := rand.Text() + rand.Text()
	challenge := sha256.Sum256([]byte(verifier))
	pushed := c.call(key, c.paths.Push, "response_type", "code", "redirect_uri", callback, "scope", scope, "resource", c.site,
		"code_challenge", base64.RawURLEncoding.EncodeToString(challenge[:]), "code_challenge_method", "S256").Send(t)
	page := person.Open(t, c.paths.Authorize+"?client_id=assistant&request_uri="+url.QueryEscape(member(t, pushed, "request_uri")))
	if page.Status == http.StatusOK {
		page = page.Submit(t, `value="approve"`, "decision", "approve", "passphrase", passphrase)
	}
	location, err := url.Parse(page.WantStatus(t, http.StatusSeeOther).Header.Get("Location"))
	harness.Check(t, err)
	return func() harness.Request {
		return c.call(key, c.paths.Token, "grant_type", "authorization_code", "code", location.Query().Get("code"), "code_verifier", verifier, "redirect_uri", callback)
	}
}

// shopper is an agent session of a person's.
type shopper struct {
	*nodes
	key                        *standin.Key
	sessionKey                 standin.EdKey
	subject, hostID, sessionID string
}

func (c *nodes) shopper(t *testing.T, person *harness.Visitor) shopper {
	t.Helper()
	return c.host(t, person)()
}

// host registers one for the person, and returns a maker of its sessions.
func (c *nodes) host(t *testing.T, person *harness.Visitor) (newSession func() shopper) {
	t.Helper()
	host, hostKey := shopper{nodes: c, key: standin.NewKey()}, standin.NewEdKey()
	login := c.authorize(t, person, host.key, "openid")().Send(t)
	host.subject = jwtMember(t, member(t, login, "id_token"), 1, "sub")
	exchanged := host.exchange(member(t, login, "access_token"), "audience", c.site, "scope", "agent:host.register agent:session.register").Send(t)
	bootstrap := harness.Agent{Key: host.key, Token: member(t, exchanged, "access_token")}
	host.hostID = member(t, bootstrap.Post(c.site+"/agent/host/register", fmt.Sprintf(`{"name":"laptop","publicKey":%s}`, hostKey.JWK())).Send(t), "hostId")
	return func() shopper {
		s := host
		s.sessionKey = standin.NewEdKey()
		s.sessionID = member(t, bootstrap.Post(c.site+"/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,"display":{"name":"Shopper"}}`,
			hostKey.Sign("host-attestation+jwt", standin.Claims{"iss": s.hostID, "sub": "agent-registration"}), s.sessionKey.JWK())).Send(t), "sessionId")
		return s
	}
}

const shopperMessage = "Buy a Widget"

func (s shopper) assertion() string {
	return s.sessionKey.Sign("agent-assertion+jwt", standin.Claims{
		"iss": s.sessionID, "host_id": s.hostID, "task_id": "task", "task_hash": fmt.Sprintf("%x", sha256.Sum256([]byte(shopperMessage))),
	})
}

// ask asks for widgetPurchase.
func (s shopper) ask(assertion string) harness.Request {
	return s.call(s.key, s.paths.Backchannel, "scope", "openid purchase", "login_hint", s.subject,
		"binding_message", shopperMessage, "authorization_details", widgetPurchase).With("Agent-Assertion", assertion)
}

func (s shopper) poll(id string) harness.Request {
	return s.call(s.key, s.paths.Token, "grant_type", "urn:openid:params:grant-type:ciba", "auth_req_id", id)
}

// buySilently returns the token for a purchase that a policy approves.
func (s shopper) buySilently(t *testing.T) string {
	t.Helper()
	return member(t, s.poll(member(t, s.ask(s.assertion()).Send(t), "auth_req_id")).Send(t), "access_token")
}

func (s shopper) exchange(token string, pairs ...string) harness.Request {
	return s.call(s.key, s.paths.Token, append(pairs, "grant_type", "urn:ietf:params:oauth:grant-type:token-exchange",
		"subject_token", token, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")...)
}

// atTheShop exchanges an approval's token for one that the gate takes.
func (s shopper) atTheShop(t *testing.T, token string) harness.Agent {
	t.Helper()
	return harness.Agent{Key: s.key, Token: member(t, s.exchange(token, "audience", "shop").Send(t), "access_token")}
}
