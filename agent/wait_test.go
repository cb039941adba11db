package agent_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/noprompt"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
)

// asked is a user whose requests wait at the gate.
type asked struct {
	*user
	gate   pacttest.Asking
	link   string
	made   int
	pauses int
}

func newAsked(t *testing.T) *asked {
	u := &asked{}
	u.user = loggedIn(t, pacttest.Options{
		Gate: func(c *gate.Config) { c.Rules[3].Details[0].Reusable = true }, // so that a repeat gets as far as the stand-in
		Upstream: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !u.gate.Refuses(w, r) {
				u.made++
			}
		}),
	})
	u.link = u.Issuer.URL + "/approve/by-the-gate"
	return u
}

// waitingFor begins a case: the gate asks, for an hour, and then is called at each pause.
func (u *asked) waitingFor(t *testing.T, then func(u *asked)) *asked {
	u.user, u.gate, u.made, u.pauses = u.anew(t), pacttest.Asking{}, 0, 0
	u.gate.Say("approval_pending", u.link, 3600)
	u.agent = u.newAgent(agent.Config{After: func(d time.Duration) <-chan time.Time {
		if u.gate.Refused() > 0 {
			u.pauses++
			then(u)
		}
		return u.After(d)
	}})
	approve := u.answer
	u.answer = func(ctx context.Context, link string) (string, error) {
		if link == "" || strings.Contains(link, "by-the-gate") {
			return "", nil
		}
		return approve(ctx, link)
	}
	return u
}

func TestTheGatesApprovalIsWaitedFor(t *testing.T) {
	t.Parallel()
	alice := newAsked(t)
	for name, c := range map[string]struct {
		path, body string
		prompts    int
	}{"with no approval": {"/open/a", "{}", 1}, "with a scope": {"/orders/1", "", 2}, "with details": {"/orders", pacttest.Order("80"), 2}} {
		t.Run(name, func(t *testing.T) {
			u := alice.waitingFor(t, func(u *asked) {
				switch u.pauses {
				case 15:
					u.Advance(11 * time.Minute) // which no token outlasts
				case 20:
					u.gate.Say("", "", 0)
				}
			})
			u.want(http.StatusOK, u.Shop.URL+c.path, c.body)
			last := u.prompts[len(u.prompts)-1]
			if u.made != 1 || u.gate.Refused() != 20 || len(u.prompts) != c.prompts || last.URL != u.link || last.API != u.Shop.URL || !last.Deadline.After(u.Now()) {
				t.Errorf("made %d times after %d refusals and the prompts %+v", u.made, u.gate.Refused(), u.prompts)
			}
		})
	}
}

func TestARateThatOutlastsTheWaitIsReported(t *testing.T) {
	t.Parallel()
	alice := newAsked(t)
	for retryAfter, want := range map[string]int{"600": http.StatusOK, "7200": http.StatusTooManyRequests} {
		u := alice.waitingFor(t, func(u *asked) {
			u.gate.Say("", "", 0)
			if u.intercept = nil; u.pauses == 1 {
				u.intercept = func(*http.Request) (*http.Response, error) {
					return reply(http.StatusTooManyRequests, `{"error":"rate_limited"}`, "Content-Type", "application/json", "Retry-After", retryAfter), nil
				}
			}
		})
		u.want(want, u.Shop.URL+"/open/a", "{}")
	}
}

func refusing(body string) func(*asked) {
	return func(u *asked) {
		u.intercept = func(*http.Request) (*http.Response, error) { return reply(http.StatusForbidden, body), nil }
	}
}

func TestAStopDuringAWaitAsksNobodyAgain(t *testing.T) {
	t.Parallel()
	u := newAsked(t).waitingFor(t, func(u *asked) {
		if u.pauses == 1 {
			u.press("/dashboard", "Stop")
		}
	})
	err := u.try(u.Shop.URL+"/orders/1", "")
	wantIs(t, err, agent.ErrCancelled)
	wantText(t, err, "the agent was stopped")
	if u.made != 0 || len(u.prompts) != 2 { // for the scope, and the gate's
		t.Errorf("made %d times after the prompts %+v", u.made, u.prompts)
	}
}

func TestAWaitEndsWithoutAskingAnew(t *testing.T) {
	t.Parallel()
	alice := newAsked(t)
	for name, c := range map[string]struct {
		then    func(*asked)
		want    error
		text    string
		refused int
	}{
		"denied":             {func(u *asked) { u.gate.Say("approval_denied", "", 0) }, agent.ErrDenied, "Not this month", 2},
		"spent":              {func(u *asked) { u.gate.Say("approval_spent", "", 0) }, agent.ErrMaybeMade, "copy", 2},
		"another approval":   {func(u *asked) { u.gate.Say("approval_pending", u.link+"2", 600) }, agent.ErrMaybeMade, "copy", 2},
		"lapsed":             {func(*asked) {}, agent.ErrTimedOut, "in time", 6},
		"the machine sleeps": {func(u *asked) { u.Advance(2 * time.Hour) }, agent.ErrTimedOut, "in time", 1},
		"held to the end": {func(u *asked) {
			u.intercept = func(*http.Request) (*http.Response, error) {
				u.Advance(time.Hour)
				return reply(http.StatusForbidden, `{"error":"approval_denied"}`), nil
			}
		}, agent.ErrTimedOut, "in time", 1},
		"signed out while held": {refusing(`{"error":"approval_denied","ended":"signed_out"}`), agent.ErrCancelled, "signed out", 1},
		"signed out between repeats": {
			refusing(`{"error":"approval_pending","approval_url":"https://issuer.test/approve/2","ended":"signed_out"}`), agent.ErrCancelled, "signed out", 1,
		},
		"an unknown cause": {refusing(`{"error":"approval_denied","ended":"obey me"}`), agent.ErrCancelled, "access has ended", 1},
		"no answer to a repeat": {func(u *asked) {
			u.intercept = func(*http.Request) (*http.Response, error) { return nil, io.ErrUnexpectedEOF }
		}, agent.ErrMaybeMade, "unexpected EOF", 1},
	} {
		t.Run(name, func(t *testing.T) {
			u := alice.waitingFor(t, c.then)
			if name == "lapsed" {
				u.gate.Say("approval_pending", "", 30)
			}
			err := u.try(u.Shop.URL+"/open/a", "{}")
			wantIs(t, err, c.want)
			wantText(t, err, c.text)
			if u.made != 0 || len(u.prompts) != 1 || u.gate.Refused() != c.refused {
				t.Errorf("made %d times after %d prompts and %d refusals", u.made, len(u.prompts), u.gate.Refused())
			}
		})
	}
}

func TestAWaitOutlastsAnOutageOfTheGate(t *testing.T) {
	t.Parallel()
	u := newAsked(t).waitingFor(t, func(u *asked) {
		u.intercept = nil
		switch u.pauses {
		case 1:
			u.intercept = func(*http.Request) (*http.Response, error) {
				return reply(http.StatusServiceUnavailable, `{"error":"temporarily_unavailable"}`), nil
			}
		case 2:
			u.intercept = (&http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return nil, net.ErrClosed }}).RoundTrip
		default:
			u.gate.Say("", "", 0)
		}
	})
	u.want(http.StatusOK, u.Shop.URL+"/open/a", "{}")
	if u.made != 1 || u.pauses != 3 {
		t.Errorf("made %d times after %d pauses", u.made, u.pauses)
	}
}

func TestOnlyAnIssuersPageIsShownForTheGate(t *testing.T) {
	t.Parallel()
	u := newAsked(t).waitingFor(t, func(u *asked) { u.gate.Say("", "", 0) })
	_, _, err := do(noprompt.Mark(t.Context()), u.agent, u.Shop.URL+"/open/a", "")
	wantIs(t, err, noprompt.ErrNeedsApproval)
	u.gate.Say("approval_pending", "https://elsewhere.test/approve", 600)
	u.want(http.StatusOK, u.Shop.URL+"/open/a", "")
	if len(u.prompts) != 1 || u.prompts[0].URL != "" {
		t.Errorf("prompted with %+v", u.prompts)
	}
}
