package agent_test

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
)

// callOnce is one pact-agent call, and checks all that the shop refuses it with.
func (u *user) callOnce(path, body, refusals string) {
	u.t.Helper()
	var got []string
	inner := u.intercept
	u.intercept = func(r *http.Request) (response *http.Response, err error) {
		if inner != nil {
			response, err = inner(r)
		} else {
			response, err = forward(r)
		}
		if err == nil && r.URL.String() == u.Shop.URL+path && response.StatusCode != http.StatusOK {
			got = append(got, cmp.Or(resource.ReadRefusal(response).Code, response.Status))
		}
		return response, err
	}
	u.agent, u.sent = u.newAgent(agent.Config{}), nil
	u.want(http.StatusOK, u.Shop.URL+path, body)
	must(u.t, u.agent.Close(u.t.Context()))
	if u.intercept = inner; strings.Join(got, ", ") != refusals {
		u.t.Errorf("%s %s was refused with %q, want %q", path, body, got, refusals)
	}
}

// editRoutes changes what is known of every route, as if the API had been another.
func (u *user) editRoutes(old, replacement string) {
	u.t.Helper()
	files, _ := filepath.Glob(filepath.Join(u.home, "routes", "*.json"))
	for _, file := range files {
		text, err := os.ReadFile(file)
		must(u.t, err)
		if strings.Contains(string(text), old) {
			must(u.t, os.WriteFile(file, []byte(strings.ReplaceAll(string(text), old, replacement)), 0o600))
			return
		}
	}
	u.t.Fatalf("no route has %s", old)
}

const unknownOrder = "unauthorized, agent_required"

func TestAKnownAPIRefusesNothing(t *testing.T) {
	t.Parallel()
	u := shopper(t)
	u.callOnce("/orders", pacttest.Order("2"), unknownOrder)
	u.callOnce("/orders", pacttest.Order("2"), "")
	u.callOnce("/orders", pacttest.Order("31.50"), "")
	u.callOnce("/open/1", "", "unauthorized")
	u.callOnce("/open/22", "", "")
	u.expect(0, 5)
	u.callOnce("/health", "", "")
	u.expectNoCredentialsAt(u.Shop.URL)

	u.Advance(24 * time.Hour)
	u.callOnce("/orders", pacttest.Order("2"), unknownOrder)
	u.editRoutes(`"recipe"`, "damaged")
	u.callOnce("/orders", pacttest.Order("2"), unknownOrder)
}

func TestOnlyARefusalLeadsToThePerson(t *testing.T) {
	t.Parallel()
	u := shopper(t)
	u.callOnce("/orders", pacttest.Order("2"), unknownOrder)
	u.callOnce("/orders", pacttest.Order("80"), "agent_required")
	u.expect(1, 2)

	// A scope that the API has ceased to need, and that only the person can give.
	u.editRoutes(`"scopes": [`, `"scopes": ["orders:read",`)
	u.callOnce("/orders", pacttest.Order("3"), "agent_required")
	u.callOnce("/orders", pacttest.Order("4"), "")
	u.expect(1, 4)
	if waiting := u.query(`SELECT COUNT(*) FROM backchannel_requests WHERE status = 'pending'`); waiting != "0" {
		t.Errorf("%s requests wait for the person", waiting)
	}

	// An issuer that would not know to keep silent is not tried.
	u.rewrite("/agent-configuration", `"silent_requests":true`, `"silent_requests":false`)
	u.callOnce("/orders", pacttest.Order("5"), "agent_required")
}

func TestAWrongGuessIsPutRight(t *testing.T) {
	t.Parallel()
	u := shopper(t)
	u.callOnce("/orders", `{"merchant":"Acme","item":"Widget","currency":"USD","total":"2"}`, unknownOrder)
	u.editRoutes(`"item"`, `"article"`)
	u.callOnce("/orders", pacttest.Order("3"), "insufficient_authorization_details, agent_required")
	u.callOnce("/orders", pacttest.Order("4"), "")
	u.expect(0, 3)
}

func TestWhatIsKnownSendsNoTokenAstray(t *testing.T) {
	t.Parallel()
	u := shopper(t)
	u.callOnce("/orders", pacttest.Order("2"), unknownOrder)
	u.agent, u.sent = u.newAgent(agent.Config{}), nil
	u.rewrite("", `"`+u.Issuer.URL+`"`, `"`+u.Bank.URL+`"`) // the shop names another issuer
	wantIs(t, u.tryToBuy("2"), agent.ErrNotLoggedIn)
	u.expectNoCredentialsAt(u.Shop.URL)

	u.intercept = nil
	u.callOnce("/orders", pacttest.Order("2"), unknownOrder)
	must(t, u.agent.Logout(t.Context(), u.Issuer.URL))
	if _, err := os.Stat(filepath.Join(u.home, "routes")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the routes outlast the login: %v", err)
	}
}

func TestAForeseenOrderThatMayHaveBeenMadeNeedsThePerson(t *testing.T) {
	t.Parallel()
	u := shopper(t)
	u.callOnce("/orders", pacttest.Order("2"), unknownOrder)
	u.intercept = func(r *http.Request) (*http.Response, error) {
		if r.URL.Path == "/orders" {
			return reply(http.StatusInternalServerError, "{}"), nil
		}
		return forward(r)
	}
	u.agent = u.newAgent(agent.Config{})
	u.want(http.StatusInternalServerError, u.Shop.URL+"/orders", pacttest.Order("3.10"))
	u.intercept = nil
	u.callOnce("/orders", pacttest.Order("3.10"), "agent_required")
	if u.expect(1, 2); !u.prompts[0].Repeat {
		t.Error("the person is not told that it is a repeat")
	}
}

// An order is known by the text of its details, so a guess must have the very text of the gate's.
func TestAnOrderIsTheSameWhetherOrNotItIsForeseen(t *testing.T) {
	t.Parallel()
	alice := shopper(t)
	for name, c := range map[string]struct{ earlier, body string }{
		"with a value that the gate rewrites": {"", `{"merchant":"Acme","item":"Widget","currency":"USD","total":1e1}`},
		"with text that may be escaped":       {pacttest.Order("2"), `{"merchant":"A\u0026B <é\u2028\/\u007f😀>","item":"\"W\"\t\\","currency":"USD","total":"3"}`},
	} {
		t.Run(name, func(t *testing.T) {
			u, made := alice.anew(t), 1
			if c.earlier != "" {
				u.callOnce("/orders", c.earlier, unknownOrder)
				made++
			}
			u.afterDelivery(func() (*http.Response, error) { return reply(http.StatusInternalServerError, "{}"), nil })
			u.agent = u.newAgent(agent.Config{})
			u.want(http.StatusInternalServerError, u.Shop.URL+"/orders", c.body)
			u.intercept = nil
			u.callOnce("/orders", c.body, "agent_required")
			u.expect(1, made+1)
		})
	}
}

// The list price misleads the recipe, and the gate passes an order that is approved for more than its total.
func TestAnOrderIsTheSameThoughItsDetailsAreGuessedWrong(t *testing.T) {
	t.Parallel()
	const order = `{"merchant":"Acme","item":"Widget","currency":"USD","total":300,"list_price":"9.00"}`
	alice := loggedIn(t, pacttest.Options{Issuer: silentAllDay, Gate: func(c *gate.Config) {
		purchase := &c.Rules[3].Details[0]
		purchase.Bindings[0].MinorUnits, purchase.Free = true, []string{"body.list_price"}
	}})
	// Only an agent's first call of an API is guessed.
	guessing, told := (*user).restart, func(u *user) { u.restart(); u.want(http.StatusOK, u.Shop.URL+"/open/a", "") }
	for name, c := range map[string]struct{ first, retry func(*user) }{
		"both tries": {guessing, guessing}, "the first try": {guessing, told}, "the retry": {told, guessing},
	} {
		t.Run(name, func(t *testing.T) {
			u := alice.anew(t)
			u.callOnce("/orders", `{"merchant":"Acme","item":"Widget","currency":"USD","total":200,"list_price":"2.00"}`, unknownOrder)
			c.first(u)
			u.afterDelivery(func() (*http.Response, error) { return nil, io.ErrUnexpectedEOF })
			wantIs(t, u.try(u.Shop.URL+"/orders", order), agent.ErrMaybeMade)
			u.intercept, u.answer = nil, u.browser.Deny
			c.retry(u)
			wantIs(t, u.try(u.Shop.URL+"/orders", " "+order), agent.ErrDenied)

			u.answer = u.browser.Approve
			u.want(http.StatusOK, u.Shop.URL+"/orders", order)
			u.want(http.StatusOK, u.Shop.URL+"/orders", order) // the person has settled the doubt
			if len(u.prompts) != 2 || !u.prompts[1].Repeat {
				t.Errorf("prompted with %+v", u.prompts)
			}
		})
	}
}

// A gate answers so to the second copy of a request that something on the way has sent twice.
func TestAForeseenOrderIsNotRepeatedAfterAChallenge(t *testing.T) {
	t.Parallel()
	u := shopper(t)
	for i, code := range []string{"invalid_dpop_proof", "invalid_token"} {
		u.intercept = nil
		u.callOnce("/orders", pacttest.Order("2"), unknownOrder)
		u.afterDelivery(func() (*http.Response, error) {
			return reply(http.StatusUnauthorized, "", "WWW-Authenticate", `DPoP error="`+code+`"`), nil
		})
		u.restart()
		u.want(http.StatusUnauthorized, u.Shop.URL+"/orders", pacttest.Order("3"))
		u.expect(0, 2*(i+1))
	}
}
