package gatetest

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/introspect"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

func TestAnEndDropsTheKeptAnswersThatItConcernsAndNoOthers(t *testing.T) {
	w := startAsk(t, askOptions{})
	checker, err := introspect.New(introspect.Config{Source: w.Server().Introspection(), MaxStale: time.Hour, Now: w.Now})
	must(w.T, err)
	defer checker.Close()
	machine := w.Client("machine", issuertest.AppSecret)
	own := func() string {
		return machine.Token(policy.GrantClientCredentials, "scope", "orders:read", "resource", "https://shop.test").Tokens().AccessToken
	}
	alice := w.SignIn("alice")
	session, ofSession := w.named(alice)
	host, ofHost := w.named(alice)
	ofLogin, ofMachine := w.plain(alice), own()
	bystanders := map[string]string{"bob": w.plain(w.SignIn("bob")).token, "another of the client's": own()}

	for _, c := range []struct {
		name, token string
		end         func()
	}{
		{"session", ofSession.token, session.Revoke},
		{"host", ofHost.token, func() {
			host.Host.Post("/agent/revoke", fmt.Sprintf(`{"hostId":%q}`, host.Host.ID)).Want(http.StatusOK)
		}},
		{"client's token", ofMachine, func() {
			machine.Post(w.Metadata.RevocationEndpoint, issuertest.Form("token", ofMachine)).Want(http.StatusOK)
		}},
		{"sign-in", ofLogin.token, alice.SignOut},
	} {
		kept := map[string]*introspect.Answer{}
		for name, token := range bystanders {
			kept[name], err = checker.Check(t.Context(), token)
			must(w.T, err)
		}
		_, err = checker.Check(t.Context(), c.token)
		must(w.T, err)
		c.end()
		if _, err := checker.Check(t.Context(), c.token); err == nil {
			t.Errorf("the token of an ended %s passes", c.name)
		}
		for name, token := range bystanders {
			ends := database.TopicOf(w.UserID("alice")) // by chance, a bystander may share a topic
			shares := false
			for _, id := range []string{w.UserID("bob"), w.Claims(token).ID} {
				topic := database.TopicOf(id)
				shares = shares || topic == ends || topic == database.TopicOf(session.SessionID) || topic == database.TopicOf(w.Claims(ofMachine).ID)
			}
			if answer, err := checker.Check(t.Context(), token); err != nil || answer != kept[name] && !shares {
				t.Errorf("the end of a %s had the issuer asked again about %s: %v", c.name, name, err)
			}
		}
	}
}

// So many that the gate turns to its issuer from other goroutines.
func TestACrowdIsHeldAndLetGo(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b := w.SignIn("alice")
	c := w.plain(b)
	var held []<-chan *issuertest.Response
	var pages []string
	for n := range 8 {
		pages = append(pages, c.pending("/refunds", fmt.Sprint(n)))
		held = append(held, c.hold(12, "/refunds", fmt.Sprint(n)))
	}
	approve(b, pages[7])
	for range 12 {
		<-held[7]
	}
	w.delivered(1)
	b.SignOut()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	for n := range 7 * 12 {
		select {
		case r := <-held[n/12]:
			r.Want(http.StatusUnauthorized)
		case <-ctx.Done():
			t.Fatal("a request is still held after the sign-out")
		}
	}
}

func TestARequestThatWaitedForItsTurnAsksTheSame(t *testing.T) {
	w := startAsk(t, askOptions{})
	c := w.outside("alice")
	const copies, atOnce = 100, 64
	for path, body := range map[string]string{"/refunds": refund, "/orders": order("900")} {
		w.beforeAsk.Store(nil)
		page := c.pending(path, body)
		entered, proceed, links := make(chan struct{}, copies), make(chan struct{}), make(chan string, copies)
		w.beforeAsk.Store(new(func() { entered <- struct{}{}; <-proceed }))
		for range copies {
			go func() { links <- link(c.post(path, body)) }()
		}
		for range atOnce / 2 {
			<-entered
		}
		for deadline := time.Now().Add(time.Minute); w.arrivals.Load() < copies && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		time.Sleep(20 * time.Millisecond) // for the last to queue; the result is the same if they have not
		if asking := atOnce/2 + len(entered); asking > atOnce {
			t.Errorf("%d ask at once", asking)
		}
		close(proceed)
		for range copies {
			if got := <-links; got != page {
				t.Fatalf("%s: a copy waits at %s, not at %s", path, got, page)
			}
		}
		w.arrivals.Store(0)
	}
}
