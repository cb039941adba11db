package ciba_test

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// fixture has alice signed in, with a passkey, and an agent of hers under the public client.
type fixture struct {
	*issuertest.Issuer
	alice *issuertest.Browser
	agent issuertest.Agent
}

func start(t *testing.T, changes ...func(*issuer.Config)) *fixture {
	t.Helper()
	t.Parallel()
	cfg := issuertest.ShopConfig()
	for _, change := range changes {
		change(&cfg)
	}
	i := issuertest.Start(t, cfg)
	alice := i.Browser().Enrol("alice")
	return &fixture{i, alice, i.Client("assistant", "").LoginAgent(alice)}
}

// app returns the confidential client, and its name for alice.
func (f *fixture) app() (app issuertest.Client, subject string) {
	app = f.Client("app", issuertest.AppSecret)
	return app, f.Claims(app.Login(f.alice).AccessToken).Subject
}

func (f *fixture) approve(id string) {
	f.T.Helper()
	f.alice.Open("/approve/"+id).Submit("decision=approve").Expect(http.StatusOK, "can go ahead")
}

func (f *fixture) wantPending(id string) {
	f.T.Helper()
	f.Advance(2 * time.Second)
	f.agent.Poll(id).Refused(http.StatusBadRequest, "authorization_pending", "not answered")
}

// together sends the requests at once.
func (f *fixture) together(n int, request func() *http.Request) []*issuertest.Response {
	responses, begin := make([]*issuertest.Response, n), make(chan struct{})
	var wg sync.WaitGroup
	for k := range n {
		r := request()
		wg.Go(func() {
			<-begin
			responses[k] = f.Do(r)
		})
	}
	close(begin)
	wg.Wait()
	return responses
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
