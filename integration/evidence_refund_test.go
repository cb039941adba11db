package integration

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// withRefunds adds a gate at which a refund takes its person and two managers,
// and goes on with the person's own credential.
func withRefunds(caddyfile, bank string) string {
	return strings.NewReplacer(
		"resource shop {", fmt.Sprintf(`group managers ann ben
			connection bank {
				authorize_url %[1]s/authorize
				token_url %[1]s/token
				client pact
			}
			resource shop {`, bank),
		"pact_issuer", `pact_issuer
			handle /refunds* {
				pact_gate {
					issuer {$SITE}
					audience shop
					credential bank
					hold 0
					allow GET /refunds/*
					allow POST /refunds/* {
						ask
						ask managers 2
					}
				}
				reverse_proxy {$API}
			}
			handle {`,
	).Replace(caddyfile) + "\n}"
}

// A node that crashed during a refresh holds it up for a minute. Sooner than
// that, nothing excuses sending a refresh token again.
const refreshLease = 55 * time.Second

// bank is a provider whose access tokens last two seconds, and whose refresh tokens rotate.
type bank struct {
	*load
	mu   sync.Mutex
	used map[string]time.Time
}

func (b *bank) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	account, _, _ := strings.Cut(r.FormValue("code")+r.FormValue("refresh_token"), ".")
	if token := r.FormValue("refresh_token"); token != "" {
		b.mu.Lock()
		earlier := b.used[token]
		b.used[token] = time.Now()
		b.mu.Unlock()
		if b.note("credentials refreshed"); time.Since(earlier) < refreshLease {
			b.report(refreshedTwice)
		}
	}
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(w, `{"token_type":"Bearer","expires_in":2,"access_token":"%[1]s.%[2]d","refresh_token":"%[1]s.%[2]d"}`, account, b.serial.Add(1))
}

// refunder is a person's agent, whose account at the bank is in the paths that it calls.
type refunder struct {
	agent   harness.Agent
	person  *harness.Visitor
	account string

	// owed means that all three answers were acknowledged, and no request since can have used them.
	owed bool
	// answers counts those that were sent, acknowledged or not.
	answers int
}

func (l *load) newRefunder(c *customer) *refunder {
	t, s := l.t, c.buying
	asked := s.call(s.key, s.paths.Backchannel, "scope", "openid", "login_hint", s.subject, "binding_message", shopperMessage).With("Agent-Assertion", s.assertion())
	id := member(t, asked.Send(t), "auth_req_id")
	c.person.Open(t, l.site+"/approve/"+id).Approve(t).WantStatus(t, http.StatusOK)
	r := &refunder{agent: s.atTheShop(t, member(t, s.poll(id).Send(t), "access_token")), person: c.person, account: fmt.Sprint("account-", l.serial.Add(1))}

	atBank, err := url.Parse(c.person.Open(t, l.site+"/connect/bank").Submit(t, "/connect/").Header.Get("Location"))
	harness.Check(t, err)
	c.person.Open(t, l.site+"/connect/bank/callback?code="+r.account+"&state="+url.QueryEscape(atBank.Query().Get("state"))).WantStatus(t, http.StatusOK)
	return r
}

// readStatements has both nodes find a credential due at the same moment.
func (l *load) readStatements(r *refunder) []harness.Response {
	return together(2, func(int) harness.Response {
		answer := l.send(r.agent.Get(fmt.Sprintf("%s/refunds/%s/%d", l.site, r.account, l.serial.Add(1))))
		if strings.Contains(answer.Body, "connection_required") {
			l.report(grantLost)
		}
		return answer
	})
}

func (l *load) sendRefund(r *refunder) harness.Response {
	return l.send(r.agent.Post(l.site+"/refunds/"+r.account+"/new", `{"amount":900}`))
}

// insistOnRefund outwaits a refresh that a crash has held up.
func (l *load) insistOnRefund(r *refunder) (answer harness.Response, someLost bool) {
	for began := time.Now(); time.Since(began) < 2*refreshLease; time.Sleep(20 * time.Millisecond) {
		if answer = l.sendRefund(r); !unanswered(answer) && !strings.Contains(answer.Body, "use_dpop_nonce") {
			return answer, someLost
		}
		someLost = someLost || unanswered(answer)
	}
	l.t.Errorf("a refund got no answer but %d %s", answer.Status, answer.Body)
	return answer, true
}

// refund tries the request before each of the three answers, and races it after the last.
func (l *load) refund(r *refunder) {
	var link string
	for _, approver := range append([]*harness.Visitor{r.person}, l.managers...) {
		answer, _ := l.insistOnRefund(r)
		asked := linkAsClicked.FindString(answer.Body)
		switch {
		case answer.Status == http.StatusOK:
			l.report(quorumMissed)
			return
		case asked == "" || link != "" && asked != link:
			l.report(grantLost)
			return
		}
		link = asked
		var page harness.Page
		l.insist(func() harness.Response { page = approver.Open(l.t, link); return page.Response })
		if r.answers++; outcomeOf(page.Approve(l.t).Response) != acknowledged {
			return
		}
		l.note("answers to the gate acknowledged")
	}
	r.owed = true
	for _, answer := range together(3, func(int) harness.Response { return l.sendRefund(r) }) {
		r.owed = r.owed && answer.Status != http.StatusOK && !unanswered(answer)
	}
}

func (l *load) auditRefunder(r *refunder) {
	switch answer, someLost := l.insistOnRefund(r); {
	case answer.Status == http.StatusOK && r.answers <= len(l.managers):
		l.report(quorumMissed)
	case answer.Status != http.StatusOK && r.owed && !someLost:
		l.report(grantLost)
	}
	r.owed = false
}

// auditCredential wants a request for an account to have come with that account's token.
func (l *load) auditCredential(d harness.Delivery) {
	if rest, found := strings.CutPrefix(d.URI, "/refunds/"); found {
		account, _, _ := strings.Cut(rest, "/")
		if !strings.HasPrefix(d.Header.Get("Authorization"), "Bearer "+account+".") {
			l.report(wrongCredential)
		}
		if d.Method == http.MethodPost {
			l.note("refunds at the upstream")
		}
	}
}
