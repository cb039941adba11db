package gatetest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func wantEnded(t *testing.T, r *issuertest.Response, want string) {
	t.Helper()
	var answer struct {
		Ended string `json:"ended"`
	}
	if r.Decode(&answer); answer.Ended != want {
		t.Errorf("got %s, want ended to be %q", r.Body, want)
	}
}

func TestAGateTellsASignOutFromADenial(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b, c := w.signInUpstream(map[string]any{"sub": "u1"}), w.outside("u1") // whose token outlives a sign-out
	b.Open(c.pending("/refunds", "1")).Submit("Deny")
	wantEnded(t, c.post("/refunds", "1"), "")

	c.pending("/refunds", "2")
	unheld := c.pending("/refunds", "3")
	held := c.hold(1, "/refunds", "2")
	b.SignOut()
	answer := <-held
	answer.Refused(http.StatusForbidden, "approval_denied", "the person signed out")
	wantEnded(t, answer, "signed_out")

	anew := c.post("/refunds", "3")
	if wantEnded(t, anew, "signed_out"); link(anew) == unheld {
		t.Error("a cancelled request still waits")
	}
	w.delivered(0)
}

func TestALateApproverIsToldWhatIsLeftToDo(t *testing.T) {
	w := startTeam(t, 0)
	alice := w.SignIn("alice")
	c := w.plain(alice)
	page := c.pending("/two", refund)
	stale := w.SignIn("cat").Open(page)
	w.agree(page, "ann", "ben")
	if late := stale.Submit("Deny").Expect(http.StatusConflict, "This answer changed nothing", "its requester can withdraw it"); strings.Contains(late.HTML, "success") {
		t.Error("a late denial gets a green page")
	}
	alice.Open(page).Submit("Withdraw")
	c.post("/two", refund).Refused(http.StatusForbidden, "approval_denied", "withdrew")
}

func TestAnApproverWhoHasAnsweredIsNotCalledAgain(t *testing.T) {
	w := startTeam(t, 0)
	anns, bens := w.SignIn("ann").Subscribe(), w.SignIn("ben").Subscribe()
	anns.Status.Store(http.StatusServiceUnavailable)
	bens.Status.Store(http.StatusServiceUnavailable)
	page := w.machine().pending("/two", refund)
	for _, phone := range []*issuertest.PushService{anns, bens} {
		phone.Next()
		phone.Status.Store(http.StatusCreated)
	}
	w.agree(page, "ann")
	if w.DrainOutbox(); anns.Unread() != 0 || bens.Unread() != 1 {
		t.Errorf("ann was called %d more times and ben %d, want 0 and 1", anns.Unread(), bens.Unread())
	}
}

func TestATableKeepsWhatTellsValuesApart(t *testing.T) {
	w := startAsk(t, askOptions{})
	b := w.SignIn("alice")
	b.Open(w.plain(b).pending("/refunds", `{"lines":[{"sku":"a","n":1,"price":"2.5"},{"sku":"","n":"1","price":"3"}]}`)).
		Expect(http.StatusOK, "lines sku n price as text a 1 2.5 empty 1 as text 3")
}
