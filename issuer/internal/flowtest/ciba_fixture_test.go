package flowtest

import (
	"net/http"
	"sync"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// app returns the confidential client, and its name for alice.
func (f *shopFixture) app() (app issuertest.Client, subject string) {
	app = f.Client("app", issuertest.AppSecret)
	return app, f.Claims(app.Login(f.alice).AccessToken).Subject
}

func (f *shopFixture) approve(id string) {
	f.T.Helper()
	f.alice.Open("/approve/"+id).Submit("decision=approve").Expect(http.StatusOK, "can go ahead")
}

func (f *shopFixture) wantPending(id string) {
	f.T.Helper()
	f.Advance(2 * time.Second)
	f.agent.Poll(id).Refused(http.StatusBadRequest, "authorization_pending", "not answered")
}

// together sends the requests at once.
func (f *shopFixture) together(n int, request func() *http.Request) []*issuertest.Response {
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
