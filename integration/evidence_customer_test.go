package integration

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// The daily count of clusterNode's host policy, and of each standing grant.
const policyCount, standingCount = 5, 2

// customer is a person with two agent sessions: one buys, and one is to be revoked.
type customer struct {
	person          *harness.Visitor
	buying, revoked shopper

	silent               atomic.Int64 // tokens that the person was not asked for
	standing, revocation outcome
}

func (l *load) newCustomer() *customer {
	person := l.signUp(l.t)
	return &customer{person: person, buying: l.shopper(l.t, person), revoked: l.shopper(l.t, person)}
}

// shop races past the daily limit, has the person approve a purchase and make a
// standing grant of it, and revokes the other session meanwhile.
func (l *load) shop(c *customer) {
	l.running.Go(func() {
		c.revocation = unknown
		if _, err := l.node[l.serial.Add(1)%2].Admin(l.t.Context(), http.MethodDelete, "/pact/agent-sessions/"+c.revoked.sessionID, "", ""); err == nil {
			c.revocation = acknowledged
			l.note("session revocations acknowledged")
		}
	})
	pending := together(3, func(int) string { return l.exhaust(c) })[0]
	page := c.person.Open(l.t, l.site+"/approve/"+pending)
	if page.Status != http.StatusOK || outcomeOf(page.Approve(l.t).Response) != acknowledged {
		return
	}
	l.note("people's approvals acknowledged")
	if _, stillPending := l.redeem(c.buying, pending); stillPending {
		l.report(grantLost)
	}
	page = c.person.Open(l.t, fmt.Sprintf("%s/approve/%s/standing?each=30&daily=1000&period=1d&count=%d", l.site, pending, standingCount))
	if page.Status != http.StatusOK {
		return
	}
	if c.standing = outcomeOf(page.Submit(l.t, "Allow").Response); c.standing == acknowledged {
		l.note("standing grants acknowledged")
	}
}

// exhaust buys silently until a request goes to the person, and returns that one.
func (l *load) exhaust(c *customer) (pending string) {
	for c.silent.Load() <= policyCount+standingCount {
		asked := l.insist(func() harness.Response { return l.send(c.buying.ask(c.buying.assertion())) })
		if asked.Status != http.StatusOK {
			l.report(grantLost) // the session, or the consent behind it
			break
		}
		id := member(l.t, asked, "auth_req_id")
		tokens, isPending := l.redeem(c.buying, id)
		if c.silent.Add(tokens); isPending {
			return id
		}
		if tokens > 0 {
			l.note("silent approvals redeemed")
		}
	}
	return ""
}

// redeem races two polls for a request that was acknowledged. It may be gone only
// if some poll's answer was lost.
func (l *load) redeem(s shopper, id string) (tokens int64, pending bool) {
	var answerLost atomic.Bool
	for _, answer := range together(2, func(int) harness.Response {
		return l.insist(func() harness.Response {
			answer := l.send(s.poll(id))
			if unanswered(answer) {
				answerLost.Store(true)
			}
			return answer
		})
	}) {
		if answer.Status == http.StatusOK {
			tokens++
		}
		pending = pending || strings.Contains(answer.Body, "authorization_pending") || strings.Contains(answer.Body, "slow_down")
	}
	switch {
	case tokens > 1:
		l.report(usedTwice)
	case tokens == 0 && !pending && !answerLost.Load():
		l.report(grantLost)
	}
	return tokens, pending
}

func (l *load) auditCustomer(c *customer) {
	before, limit := c.silent.Load(), int64(policyCount)
	if c.standing != notAsked {
		limit += standingCount
	}
	l.exhaust(c)
	if c.silent.Load() > limit {
		l.report(limitPassed)
	}
	if c.standing == acknowledged && c.silent.Load() == before {
		l.report(grantLost)
	}
	if c.revocation == acknowledged {
		if asked := l.insist(func() harness.Response { return l.send(c.revoked.ask(c.revoked.assertion())) }); !strings.Contains(asked.Body, "session is revoked") {
			l.report(revocationLost)
		}
	}
}
