package gatetest

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/introspect"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const shopRules = `[{"method": "POST", "path": "/spend", "details": [` + boundPurchase + `]},
	{"method": "POST", "path": "/orders", "asks": [{}], "details": [` + boundPurchase + `]}]`

// buyer is a person with a PACT agent and a stock client, either of which buys silently.
type buyer struct {
	w       *askWorld
	agent   issuertest.Agent
	subject string
	stock   caller
}

// startShop allows each person's agent, and their stock client, so many purchases a day.
func startShop(t testing.TB, people, daily int) (*askWorld, []buyer) {
	w := startAsk(t, askOptions{rules: shopRules, maxStale: introspect.DefaultMaxStale, issuer: func(cfg *issuer.Config) {
		limited := issuer.HostPolicy{Capability: "purchase", DailyAmount: "1000000000 USD", DailyCount: daily}
		standard := limited
		standard.Tier = "standard"
		cfg.StandardClients, cfg.HostPolicies = &issuer.StandardClients{}, []issuer.HostPolicy{limited, standard}
		cfg.Capabilities[0].Fallback = "session"
		cfg.Clients[0].Standard = true
		if !testing.Short() {
			cfg.Clients[0].IDTokenAlgorithm = "" // the default, whose key is slow to make
		}
		for n := range people {
			user := cfg.Users[0]
			user.Name = fmt.Sprint("person", n)
			cfg.Users = append(cfg.Users, user)
		}
	}})
	buyers := make([]buyer, people)
	for n := range buyers {
		b := w.SignIn(fmt.Sprint("person", n))
		agent := w.Client("assistant", "").LoginAgent(b)
		buyers[n] = buyer{w, agent, agent.Subject(), w.stock(b)}
	}
	return w, buyers
}

func (b buyer) request() string {
	r := b.agent.Host.Client.FormRequest(b.w.Metadata.CIBAEndpoint, issuertest.BackchannelForm(b.subject, "authorization_details", issuertest.Purchase("10")))
	r.Header.Set("Agent-Assertion", b.agent.Assertion(issuertest.BindingMessage))
	return b.w.Do(r).AuthReqID()
}

func (b buyer) buyByCIBA() {
	b.w.agent(b.agent.Host.Client, b.agent.Poll(b.request()).Tokens().AccessToken).post("/spend", order("10")).Want(http.StatusOK)
}

func (b buyer) buyByAsk() { b.stock.post("/orders", order("10")).Want(http.StatusOK) }

// inTurns has the buyers make a number of purchases, 32 at a time.
func inTurns(buyers []buyer, purchases int, buy func(buyer)) {
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range 32 {
		workers.Go(func() {
			for n := int(taken.Add(1)); n <= purchases; n = int(taken.Add(1)) {
				buy(buyers[n%len(buyers)])
			}
		})
	}
	workers.Wait()
}

// cost is the least of a few tries, since the issuer's own jobs use the database too.
func (w *askWorld) cost(prepare func() (step func())) (least database.Counts) {
	for try := range 5 {
		step := prepare()
		before := w.DB.Counts()
		step()
		after := w.DB.Counts()
		if statements := after.Statements - before.Statements; try == 0 || statements < least.Statements {
			least = database.Counts{Statements: statements, Writes: after.Writes - before.Writes, RoundTrips: after.RoundTrips - before.RoundTrips}
		}
	}
	return least
}

func TestWhatEachStepOfAPurchaseAsksOfTheDatabase(t *testing.T) {
	w, buyers := startShop(t, 1, 1000)
	b, client := buyers[0], buyers[0].agent.Host.Client
	token := func() string { return b.agent.Poll(b.request()).Tokens().AccessToken }
	b.buyByAsk() // the gate has then met its token
	for name, test := range map[string]struct {
		statements, writes, roundTrips int64
		prepare                        func() func()
	}{
		"request": {11, 1, 4, func() func() { return func() { b.request() } }},
		"poll": {10, 1, 3, func() func() {
			id := b.request()
			return func() { b.agent.Poll(id).Tokens() }
		}},
		"exchange": {7, 1, 6, func() func() {
			token := token()
			return func() { w.agent(client, token) }
		}},
		"order": {3, 1, 4, func() func() {
			c := w.agent(client, token())
			return func() { c.post("/spend", order("10")).Want(http.StatusOK) }
		}},
		"ask": {14, 2, 5, func() func() { return b.buyByAsk }},
		"pending poll": {2, 0, 2, func() func() {
			id := b.agent.Ask("scope", "openid note").AuthReqID()
			return func() { b.agent.Poll(id).Refused(http.StatusBadRequest, "authorization_pending", "") }
		}},
	} {
		want := database.Counts{Statements: test.statements, Writes: test.writes}
		if databasetest.OnPostgres() {
			want.RoundTrips = test.roundTrips
		}
		if got := w.cost(test.prepare); got != want {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestPeopleWhoBuyAtOnceNeverConflict(t *testing.T) {
	w, buyers := startShop(t, 8, 1000)
	before := w.DB.Counts()
	inTurns(buyers, 48, func(b buyer) {
		b.buyByCIBA()
		b.buyByAsk()
	})
	w.delivered(96)
	if after := w.DB.Counts(); after.Again != before.Again || after.Alone != before.Alone {
		t.Errorf("writes were run again: from %+v to %+v", before, after)
	}
}

func TestRacingSilentAsksStayWithinTheLimit(t *testing.T) {
	w, buyers := startShop(t, 2, 5)
	var total atomic.Int64
	inTurns(buyers, 30, func(b buyer) { b.stock.post("/orders", order(fmt.Sprint(total.Add(1)))) })
	w.delivered(10)
}

func TestASilentAskThatNeverLeftIsChargedOnce(t *testing.T) {
	w, buyers := startShop(t, 1, 1)
	w.down.Store(true)
	buyers[0].stock.post("/orders", order("10"))
	w.down.Store(false)
	buyers[0].buyByAsk()
	buyers[0].stock.pending("/orders", order("10"))
	w.delivered(1)
}

// BenchmarkPurchase is for profiles. Its time includes that of the clients.
func BenchmarkPurchase(b *testing.B) {
	_, buyers := startShop(b, 64, 1_000_000_000)
	for name, buy := range map[string]func(buyer){"ciba": buyer.buyByCIBA, "ask": buyer.buyByAsk} {
		b.Run(name, func(b *testing.B) { inTurns(buyers, b.N, buy) })
	}
}
