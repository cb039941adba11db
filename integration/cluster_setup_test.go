package integration

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const clusterNode = `{
	pact {
		database {env.DATABASE}
		redis {env.REDIS}
		issuer {$SITE} {
			secret {env.SECRET}
			pairwise_secret {env.PAIRWISE}
			resource shop {
				uri {$SITE}/orders
				scopes orders:read purchase
			}
			client assistant {
				agent
				secret {env.SECRET}
				redirect_uris http://127.0.0.1/callback
				grant_types client_credentials authorization_code ciba token_exchange
				scopes openid orders:read purchase identity.name
				authorization_details_types purchase
			}
			capability purchase {
				approval none
				fallback session
			}
			host_policy purchase {
				daily_count 5
			}
		}
	}
}
http://:{$PORT} {
	pact_issuer
	pact_gate {
		issuer {$SITE}
		audience shop
		allow GET /orders/:id` + purchaseRule + `
	}` + proxyToAPI + `
}`

// nodes are two Caddys behind a balancer, each with issuer and gate. They reach
// their servers over links of their own.
type nodes struct {
	site     string
	node     [2]*node
	balancer *harness.Balancer
	postgres *harness.Postgres
	redis    *harness.Redis
	api      *harness.Upstream
	env      harness.Env
	paths    struct {
		endpoints
		Push        string `json:"pushed_authorization_request_endpoint"`
		Authorize   string `json:"authorization_endpoint"`
		Backchannel string `json:"backchannel_authentication_endpoint"`
		Userinfo    string `json:"userinfo_endpoint"`
		Keys        string `json:"jwks_uri"`
	}
}

type node struct {
	*harness.Caddy
	site, address       string
	toPostgres, toRedis *harness.Link
}

// deployNodes starts both nodes at the same moment, on an empty database.
func deployNodes(t *testing.T, redisArgs ...string) *nodes {
	t.Helper()
	c := &nodes{postgres: harness.StartPostgres(t), redis: harness.StartRedis(t, redisArgs...), api: harness.NewUpstream(t), balancer: harness.NewBalancer(t)}
	c.site = c.balancer.Origin
	c.env = harness.Env{"SITE": c.site, "API": c.api.Address, "SECRET": rand.Text() + rand.Text(), "PAIRWISE": rand.Text() + rand.Text()}
	c.node = [2]*node{c.newNode(t, nil), c.newNode(t, nil)}
	for _, err := range together(2, func(i int) error { return c.node[i].start(t, clusterNode) }) {
		harness.Check(t, err)
	}
	c.useBoth()
	harness.Get(c.site+"/.well-known/openid-configuration").Send(t).WantStatus(t, 200).Decode(t, &c.paths)
	return c
}

func (c *nodes) newNode(t *testing.T, changes harness.Env) *node {
	t.Helper()
	n := &node{site: c.site, address: harness.NewAddress(t), toPostgres: harness.NewLink(t, c.postgres.Address), toRedis: harness.NewLink(t, c.redis.Address)}
	env := maps.Clone(c.env)
	_, env["PORT"], _ = strings.Cut(n.address, ":")
	env["DATABASE"] = c.postgres.URLVia(n.toPostgres.Address)
	env["REDIS"] = c.redis.URLVia(n.toRedis.Address)
	maps.Copy(env, changes)
	n.Caddy = harness.NewCaddy(t, env)
	return n
}

func (c *nodes) useBoth() { c.balancer.Use(c.node[0].address, c.node[1].address) }

// useOnly sends everything to one node for the rest of the test.
func (c *nodes) useOnly(t *testing.T, n *node) {
	c.balancer.Use(n.address)
	t.Cleanup(c.useBoth)
}

func (n *node) start(t *testing.T, caddyfile string) error {
	return n.Start(t.Context(), n.WriteFile("Caddyfile", harness.Confine(caddyfile)))
}

// send plays a balancer that has picked this node.
func (n *node) send(t *testing.T, r harness.Request) harness.Response {
	t.Helper()
	return r.To("http://"+n.address+strings.TrimPrefix(r.URL, n.site)).With("Host", strings.TrimPrefix(n.site, "http://")).Send(t)
}

func (n *node) admin(t *testing.T, method, path, body string) string {
	t.Helper()
	answer, err := n.Admin(t.Context(), method, "/pact"+path, "application/json", body)
	harness.Check(t, err)
	return answer
}

// together makes n calls at once.
func together[T any](n int, call func(i int) T) []T {
	results := make([]T, n)
	var running sync.WaitGroup
	for i := range n {
		running.Go(func() { results[i] = call(i) })
	}
	running.Wait()
	return results
}

// wantWinners checks that so many answers are 200 and that the rest are this refusal.
func wantWinners(t *testing.T, answers []harness.Response, want, status int, code string) {
	t.Helper()
	winners := 0
	for _, answer := range answers {
		if answer.Status == http.StatusOK {
			winners++
		} else {
			answer.WantRefusal(t, status, code)
		}
	}
	if winners != want {
		t.Errorf("%d of %d passed, want %d", winners, len(answers), want)
	}
}

// call is the client's request to the issuer, with names and values in turn.
func (c *nodes) call(key *standin.Key, endpoint string, pairs ...string) harness.Request {
	form := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		form.Set(pairs[i], pairs[i+1])
	}
	return harness.Agent{Key: key}.Sign(harness.PostForm(endpoint, form)).
		With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte("assistant:"+c.env["SECRET"])))
}

// member returns a string from a successful JSON answer.
func member(t *testing.T, r harness.Response, name string) string {
	t.Helper()
	var members standin.Claims
	r.Decode(t, &members)
	if r.Status/100 != 2 {
		t.Fatalf("got %d %s", r.Status, r.Body)
	}
	value, _ := members[name].(string)
	return value
}

// jwtMember returns a string from the header (part 0) or the claims (part 1) of a JWT.
func jwtMember(t *testing.T, jwt string, part int, name string) string {
	t.Helper()
	text, err := base64.RawURLEncoding.DecodeString(strings.Split(jwt, ".")[part])
	harness.Check(t, err)
	return member(t, harness.Response{Status: http.StatusOK, Body: string(text)}, name)
}

func (c *nodes) grantRequest(key *standin.Key) harness.Request {
	return c.call(key, c.paths.Token, "grant_type", "client_credentials", "audience", "shop", "scope", "orders:read purchase", "authorization_details", widgetPurchase)
}

// buyer has an unspent approval for widgetOrder.
func (c *nodes) buyer(t *testing.T) harness.Agent {
	t.Helper()
	key := standin.NewKey()
	return harness.Agent{Key: key, Token: member(t, c.grantRequest(key).Send(t), "access_token")}
}

const vaultPassphrase = "five plain words open this"

// person is a new user, signed in, with a vault that holds their name.
func (c *nodes) person(t *testing.T, name string) *harness.Visitor {
	t.Helper()
	user, visitor := "/users/"+strings.ToLower(rand.Text()), harness.NewVisitor(t)
	invitation := harness.Response{Status: http.StatusOK, Body: c.node[0].admin(t, http.MethodPost, user+"/invitation", "")}
	visitor.Open(t, member(t, invitation, "url")).Submit(t, "Continue without a passkey", "without", "passkey").WantStatus(t, 200)
	visitor.Open(t, c.site+"/account/vault").Submit(t, "Lock it with a passphrase", "passphrase", vaultPassphrase).WantStatus(t, 200)
	c.node[1].admin(t, http.MethodPut, user+"/verification", fmt.Sprintf(`{"checks":{"age":true},"identity":{"name":%q}}`, name))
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
		page = page.Submit(t, `value="approve"`, "decision", "approve", "passphrase", vaultPassphrase)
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
	sessionKey                 edKey
	subject, hostID, sessionID string
}

func (c *nodes) shopper(t *testing.T, person *harness.Visitor) shopper {
	t.Helper()
	s, hostKey := shopper{nodes: c, key: standin.NewKey(), sessionKey: newEdKey()}, newEdKey()
	login := c.authorize(t, person, s.key, "openid")().Send(t)
	s.subject = jwtMember(t, member(t, login, "id_token"), 1, "sub")
	host := harness.Agent{Key: s.key, Token: member(t, c.call(s.key, c.paths.Token,
		"grant_type", "urn:ietf:params:oauth:grant-type:token-exchange", "audience", c.site, "scope", "agent:host.register agent:session.register",
		"subject_token", member(t, login, "access_token"), "subject_token_type", "urn:ietf:params:oauth:token-type:access_token").Send(t), "access_token")}
	s.hostID = member(t, host.Post(c.site+"/agent/host/register", `{"name":"laptop","publicKey":`+hostKey.jwk()+`}`).Send(t), "hostId")
	s.sessionID = member(t, host.Post(c.site+"/agent/register", fmt.Sprintf(`{"hostJwt":%q,"agentPublicKey":%s,"display":{"name":"Shopper"}}`,
		hostKey.sign("host-attestation+jwt", standin.Claims{"iss": s.hostID, "sub": "agent-registration"}), s.sessionKey.jwk())).Send(t), "sessionId")
	return s
}

const shopperMessage = "Buy a Widget"

func (s shopper) assertion() string {
	return s.sessionKey.sign("agent-assertion+jwt", standin.Claims{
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

// edKey is the key of a host or an agent session.
type edKey ed25519.PrivateKey

func newEdKey() edKey {
	seed := sha256.Sum256([]byte(rand.Text()))
	return edKey(ed25519.NewKeyFromSeed(seed[:]))
}

func (k edKey) jwk() string {
	return fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","x":%q}`, base64.RawURLEncoding.EncodeToString(k[ed25519.SeedSize:]))
}

func (k edKey) sign(typ string, claims standin.Claims) string {
	now, encode := time.Now().Unix(), base64.RawURLEncoding.EncodeToString
	claims["jti"], claims["iat"], claims["exp"] = rand.Text(), now, now+60
	payload, _ := json.Marshal(claims) // strings and numbers
	input := encode(fmt.Appendf(nil, `{"alg":"EdDSA","typ":%q}`, typ)) + "." + encode(payload)
	return input + "." + encode(ed25519.Sign(ed25519.PrivateKey(k), []byte(input)))
}
