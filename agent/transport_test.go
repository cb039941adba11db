package agent_test

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestCredentialsGoOnlyWhereAgreed(t *testing.T) {
	t.Parallel()
	u := newUser(t, pacttest.Options{})
	u.want(http.StatusOK, u.Shop.URL+"/health", "")
	wantIs(t, u.tryToBuy("1"), agent.ErrNotLoggedIn)
	u.login(u.Shop.URL)
	wantIs(t, u.try(u.Bank.URL+"/open/a", ""), agent.ErrNotAgreed)
	u.expectNoCredentialsAt(u.Bank.URL)
	u.expectNoCredentialsAt(u.Issuer.URL)
	u.login(u.Bank.URL + "/orders/1")
	u.want(http.StatusOK, u.Bank.URL+"/open/a", "")
	u.buy("1")
}

// The manual tells operators to expect these.
func TestTheRefusalsOfAnHonestRequest(t *testing.T) {
	t.Parallel()
	for nonces, first := range map[bool]string{
		false: "unauthorized, agent_required, 200 OK",
		true:  "unauthorized, use_dpop_nonce, agent_required, 200 OK",
	} {
		u := loggedIn(t, pacttest.Options{Gate: func(c *gate.Config) { c.RequireNonce = nonces }})
		var answers []string
		u.intercept = func(r *http.Request) (*http.Response, error) {
			response, err := forward(r)
			if err == nil && r.URL.Path == "/orders" {
				answers = append(answers, cmp.Or(resource.ReadRefusal(response).Code, response.Status))
			}
			return response, err
		}
		for _, c := range []struct{ total, want string }{
			{"2", first},
			{"2", "approval_spent, 200 OK"},
			{"3", "insufficient_authorization_details, 200 OK"},
		} {
			answers = nil
			if u.buy(c.total); strings.Join(answers, ", ") != c.want {
				t.Errorf("nonces %t: got %q, want %s", nonces, answers, c.want)
			}
		}
	}
}

func TestAPIsCannotLinkTheAgent(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.login(u.Bank.URL)
	u.buy("1")
	u.want(http.StatusOK, u.Bank.URL+"/orders", pacttest.Order("1"))
	shop, bank := u.Shop.Deliveries()[0].Header, u.Bank.Deliveries()[0].Header
	if shop.Get("Pact-Actor") == bank.Get("Pact-Actor") || shop.Get("Pact-Subject") == bank.Get("Pact-Subject") {
		t.Errorf("both APIs see the same name: %v", shop)
	}
	seenBy := map[string]string{}
	for _, s := range u.sent {
		proof, err := jose.Parse(s.Header.Get("DPoP"))
		if err != nil || strings.HasPrefix(s.URL.String(), u.Issuer.URL) {
			continue
		}
		key := string(proof.Header.JWK)
		if other := seenBy[key]; other != "" && other != s.URL.Host {
			t.Errorf("%s and %s saw the same key", other, s.URL.Host)
		}
		seenBy[key] = s.URL.Host
	}
	if len(seenBy) < 2 {
		t.Errorf("found only the keys %v", seenBy)
	}
}

func TestNoCredentialsAlongARedirect(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{Upstream: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusTemporaryRedirect)
		}
	})})
	u.login(u.Bank.URL)
	u.want(http.StatusUnauthorized, u.Shop.URL+"/open/a?to="+u.Bank.URL+"/open/b", "")
	u.expectNoCredentialsAt(u.Bank.URL)
	u.want(http.StatusUnauthorized, u.Shop.URL+"/open/a?to=/open/b", "")
	u.expectNoCredentialsAt(u.Shop.URL + "/open/b")

	u.intercept = func(r *http.Request) (*http.Response, error) {
		if strings.HasPrefix(r.URL.String(), u.Issuer.URL) {
			return reply(http.StatusTemporaryRedirect, "", "Location", u.Bank.URL+"/health"), nil
		}
		return forward(r)
	}
	wantText(t, u.tryToBuy("1"), "the issuer answered 307")
	u.expectNoCredentialsAt(u.Bank.URL)
}

func TestNoCredentialsForAnotherHostOrOverPlainHTTP(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.want(http.StatusOK, u.Shop.URL+"/open/a", "")
	u.sent = nil
	u.intercept = func(*http.Request) (*http.Response, error) {
		return reply(http.StatusUnauthorized, "", "WWW-Authenticate", "DPoP"), nil
	}
	renamed := httptest.NewRequest(http.MethodGet, u.Shop.URL+"/open/a", nil)
	renamed.Host = "other.test"
	for _, r := range []*http.Request{renamed, httptest.NewRequest(http.MethodGet, "http://api.test/", nil)} {
		response, err := u.agent.RoundTrip(r)
		must(t, err)
		response.Body.Close()
	}
	u.expectNoCredentialsAt("")
	_, err := u.agent.Login(t.Context(), agent.LoginOptions{URL: "http://api.test"})
	wantText(t, err, "only on loopback")
	if len(u.sent) != 2 {
		t.Errorf("sent %d requests", len(u.sent))
	}
}

func TestWhatMayHaveReachedTheAPIIsNotRepeated(t *testing.T) {
	t.Parallel()
	alice, lost := shopper(t), errors.New("connection reset")
	for name, c := range map[string]struct {
		// instead is what the agent gets after its request has been delivered.
		instead func() (*http.Response, error)
		status  int
	}{
		"a lost answer":    {func() (*http.Response, error) { return nil, lost }, 0},
		"a server's error": {func() (*http.Response, error) { return reply(503, `{"error":"insufficient_scope","scope":"a"}`), nil }, 503},
		"the API's 401":    {func() (*http.Response, error) { return reply(401, `{"error":"invalid_token"}`), nil }, 401},
		"a repeated proof": {func() (*http.Response, error) {
			return reply(401, "", "WWW-Authenticate", `DPoP error="invalid_dpop_proof"`), nil
		}, 401},
		"a spent approval": {func() (*http.Response, error) {
			return reply(403, `{"error":"approval_spent","authorization_details":[{"type":"purchase"}]}`), nil
		}, 403},
	} {
		t.Run(name, func(t *testing.T) {
			u := alice.anew(t)
			u.afterDelivery(c.instead)
			status, _, err := do(t.Context(), u.agent, u.Shop.URL+"/orders", pacttest.Order("1"))
			if last := u.sent[len(u.sent)-1]; status != c.status || errors.Is(err, lost) != (c.status == 0) || last.URL.Path != "/orders" {
				t.Errorf("got %d, %v, and went on to %s", status, err, last.URL)
			}
			u.expect(0, 1)
		})
	}
}

func TestAnAPIThatIsNeverSatisfied(t *testing.T) {
	t.Parallel()
	alice := loggedIn(t, pacttest.Options{})
	for name, c := range map[string]struct {
		answer       func(n int) *http.Response
		sends, asked int
	}{
		"with nonces": {func(n int) *http.Response {
			return reply(401, "no", "WWW-Authenticate", `DPoP error="use_dpop_nonce"`, "DPoP-Nonce", fmt.Sprint(n))
		}, 9, 0},
		"with tokens": {func(int) *http.Response { return reply(401, "no", "WWW-Authenticate", `DPoP error="invalid_token"`) }, 1, 0},
		"with a scope": {func(int) *http.Response {
			return reply(403, `{"error":"insufficient_scope","scope":"orders:read","why":"no"}`)
		}, 2, 1},
		"with details": {func(n int) *http.Response {
			return reply(403, fmt.Sprintf(`{"error":"insufficient_authorization_details","why":"no","authorization_details":[
				{"type":"purchase","merchant":"Acme","item":"Widget","amount":{"value":"%d","currency":"USD"}}]}`, n))
		}, 4, 3},
	} {
		t.Run(name, func(t *testing.T) {
			u, sends := alice.anew(t), 0
			u.intercept = func(r *http.Request) (*http.Response, error) {
				if r.URL.Path != "/open/a" || r.Header.Get("DPoP") == "" {
					return forward(r)
				}
				sends++
				return c.answer(sends), nil
			}
			_, body, err := do(t.Context(), u.agent, u.Shop.URL+"/open/a", "")
			if asked := len(u.forms("login_hint")); err != nil || !strings.Contains(body, "no") || sends != c.sends || asked != c.asked {
				t.Errorf("got %q, %v after %d sends and %d approvals", body, err, sends, asked)
			}
		})
	}
}

func TestAStreamedBodyIsSentAgainUnchanged(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	r, err := http.NewRequest(http.MethodPost, u.Shop.URL+"/orders", io.MultiReader(strings.NewReader(pacttest.Order("80"))))
	must(t, err)
	r.Header.Set("Content-Type", "application/json")
	response, err := u.agent.RoundTrip(r)
	must(t, err)
	response.Body.Close()
	u.expect(1, 1)
	if got := u.Shop.Deliveries()[0].Body; got != pacttest.Order("80") || len(r.Header) != 1 || len(response.Request.Header) != 1 {
		t.Errorf("delivered %q, and left the caller %v and %v", got, r.Header, response.Request.Header)
	}

	r.Body = io.NopCloser(strings.NewReader(strings.Repeat("x", 32<<20+1)))
	if response, err = u.agent.RoundTrip(r); err == nil {
		response.Body.Close()
	}
	wantText(t, err, "needs Request.GetBody")
}

func TestABearerTokenIsNotAccepted(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.rewrite("/token", `"DPoP"`, `"Bearer"`)
	wantText(t, u.tryToBuy("1"), "bound to our key")
}

func TestAnApprovalLinkMustBeAWebAddress(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{})
	u.agent, u.answer = u.newAgent(agent.Config{}), ignore
	u.rewrite("/agent-configuration", u.Issuer.URL+"/approve", "file:///approve")
	wantIs(t, u.tryToBuy("80"), agent.ErrTimedOut)
	if got := u.prompts[0].URL; got != "" {
		t.Errorf("prompted with %q", got)
	}
}

func TestTwoAudiencesOnOneOrigin(t *testing.T) {
	t.Parallel()
	u := loggedIn(t, pacttest.Options{
		Issuer: func(c *issuer.Config) { c.Resources[1].URI = c.Resources[0].URI + "/bank" },
		Gate: func(c *gate.Config) {
			c.Rules = append(c.Rules, authz.Rule{Method: "GET", Path: "/bank/*", Requirements: authz.Requirements{Scopes: []string{"orders:read"}}})
		},
	})
	u.intercept = func(r *http.Request) (*http.Response, error) {
		if strings.Contains(r.URL.Path, "/bank/") {
			r = r.Clone(r.Context())
			r.Host, r.URL.Host = r.URL.Host, u.Bank.Listener.Addr().String()
		}
		return forward(r)
	}
	for _, id := range []string{"1", "2", "3"} {
		u.want(http.StatusOK, u.Shop.URL+"/orders/"+id, "")
		u.want(http.StatusOK, u.Shop.URL+"/bank/"+id, "")
	}
	u.expect(2, 3)
}
