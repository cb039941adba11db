package gatetest

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
)

func TestARefreshTokenIsUsedOnceOverAllNodes(t *testing.T) {
	o, where := startOAuthProvider(t), databasetest.Config(t)
	first := startNodeOn(t, connectionConfig(o.connection()), databasetest.Reopen(t, where))
	db := first.DB
	if where.URL != "" { // only PostgreSQL can be opened twice
		db = databasetest.Reopen(t, where)
	}
	second := startNodeOn(t, first.Config, db)
	here := first.person("alice").connect(o)
	there := here
	there.n = second
	// A write that gets through during the refresh shows that no transaction waits for the provider.
	o.with(func() {
		o.meanwhile = func() {
			if _, err := db.Exec(t.Context(), `UPDATE connections SET connected_at = connected_at + 1`); err != nil {
				t.Error(err)
			}
			time.Sleep(100 * time.Millisecond)
		}
	})
	for round := 1; round <= 3; round++ {
		first.Advance(time.Hour)
		second.Advance(time.Hour)
		var all sync.WaitGroup
		for range 8 {
			for _, p := range []person{here, there} {
				all.Go(func() { p.sends(fmt.Sprint("SECRET-a", round+1)) })
			}
		}
		all.Wait()
		o.wantRefreshes(round)
	}
}

func TestANewTokenIsNotSentBeforeItIsStored(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	alice := n.person("alice").connect(o)
	rename := func(from, to string) {
		if _, err := n.DB.Exec(t.Context(), `ALTER TABLE `+from+` RENAME TO `+to); err != nil {
			t.Error(err)
		}
	}
	broken := make(chan struct{})
	o.with(func() { o.meanwhile = func() { rename("connections", "away"); close(broken) } })
	n.Advance(time.Hour)
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		alice.sends("SECRET-a2")
	}()
	<-broken
	select {
	case <-sent:
		t.Fatal("answered while nothing could be stored")
	case <-time.After(300 * time.Millisecond):
	}
	rename("away", "connections")
	<-sent
	o.with(func() { o.meanwhile = nil })
	n.Restart()
	n.startGate()
	n.Advance(time.Hour)
	alice.sends("SECRET-a3")
}

func TestTheLeaseOfACrashedNodeRunsOut(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	alice := n.person("alice").connect(o)
	n.Exec(`UPDATE connections SET lease = 'lost', lease_until = $1`, n.Now().Add(time.Hour).UnixMilli())
	n.Advance(time.Hour)
	alice.sends("SECRET-a2")
}

func TestARemovalDuringARefreshHolds(t *testing.T) {
	o := startOAuthProvider(t)
	alice := startNode(t, o.connection()).person("alice").connect(o)
	o.with(func() { o.meanwhile = alice.remove })
	alice.n.Advance(time.Hour)
	alice.mustConnect()
	if alice.n.Rows("connections") != 0 {
		t.Error("the refresh brought it back")
	}
}

func TestARefreshDoesNotUndoALaterConnection(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	alice := n.person("alice").connect(o)
	// The provider's lock is held during a refresh, and connecting needs it.
	o.with(func() {
		o.meanwhile = func() {
			o.mu.Unlock()
			defer o.mu.Lock()
			alice.connect(o)
			o.with(func() { o.refresh = "SECRET-r1" })
		}
	})
	n.Advance(time.Hour)
	alice.sends("SECRET-a2")
}

func TestARefreshTokenFollowsNoRedirect(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	alice := n.person("alice").connect(o)
	o.with(func() {
		o.trouble = func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/token", http.StatusTemporaryRedirect)
		}
	})
	n.Advance(time.Hour)
	alice.get().Want(http.StatusServiceUnavailable)
	o.wantRefreshes(1)
}

func TestAProviderThatIsDownLosesNothing(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	alice := n.person("alice").connect(o)
	o.fail(http.StatusBadGateway, "text/html", "SECRET")
	n.Advance(time.Hour - 30*time.Second)
	alice.sends("SECRET-a1")
	alice.sends("SECRET-a1")
	o.wantRefreshes(1)

	n.Advance(time.Minute)
	for body, status := range map[string]int{
		`{"error":"invalid_grant"}`: 500, `{"error":"too_fast"}`: 429, `<p>SECRET`: 403, `{"error":"temporarily_unavailable"}`: 200,
		`{"error":"invalid_client"}`: 401, `{}`: 200, `{"error":"SECRET-r1"}`: 503,
	} {
		o.fail(status, "application/json", body)
		alice.get().Refused(http.StatusServiceUnavailable, "temporarily_unavailable", "provider of api")
	}
	o.wantRefreshes(8)
	o.with(func() { o.trouble = func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) } })
	alice.get().Want(http.StatusServiceUnavailable)
	o.mend()
	alice.sends("SECRET-a2")
}

func TestAProviderThatRefusesAsksToConnectAgain(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	alice := n.person("alice").connect(o)
	n.Advance(time.Hour)
	o.fail(http.StatusOK, "application/x-www-form-urlencoded", "error=bad_refresh_token")
	alice.mustConnect()
	alice.mustConnect()
	o.wantRefreshes(1)
	o.mend() // so its word did not mean for good
	n.Advance(time.Minute)
	alice.sends("SECRET-a2")

	o.with(func() { o.refresh = "revoked" })
	for range 2 {
		n.Advance(time.Hour)
		alice.mustConnect()
	}
	o.wantRefreshes(3)
	alice.browser.Open("/dashboard").Expect(http.StatusOK, "This connection has ended")
	alice.connect(o).sends("SECRET-a3")
}

func TestATokenThatTheAPIRefusesIsRefreshedOnce(t *testing.T) {
	o := startOAuthProvider(t)
	n := startNode(t, o.connection())
	alice := n.person("alice").connect(o)
	n.Advance(5 * time.Minute)
	n.api = func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) }
	alice.get().Refused(http.StatusServiceUnavailable, "temporarily_unavailable", "being replaced")
	alice.mustConnect()
	alice.mustConnect()
	o.wantRefreshes(1)
	n.api = nil
	alice.sends("SECRET-a2")
}
