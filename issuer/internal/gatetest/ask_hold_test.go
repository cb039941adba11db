package gatetest

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestAFirstRequestIsHeldOnlyIfSomebodyWasNotified(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b := w.SignIn("alice")
	c := w.plain(b)
	c.pending("/refunds", "1")
	if len(w.held) != 0 {
		t.Fatal("it was held, though nobody has the link")
	}
	phone := b.Subscribe()
	held := c.hold(1, "/refunds", refund)
	message := phone.Decrypt(phone.Next())
	if !strings.Contains(message.Body, "Refund an order") || message.Inline != nil {
		t.Errorf("the phone shows %+v", message)
	}
	b.Open(message.URL).Submit("Deny")
	(<-held).Refused(http.StatusForbidden, "approval_denied", "denied this request")
}

func TestAHoldEnds(t *testing.T) {
	w := startAsk(t, askOptions{hold: 20 * time.Millisecond})
	c := w.plain(w.SignIn("alice"))
	if first, repeat := c.pending("/refunds", refund), c.pending("/refunds", refund); first != repeat || len(w.held) != 1 {
		t.Errorf("%d requests were held", len(w.held))
	}
}

func TestACallerThatHangsUpLeavesItsApproval(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	page := c.pending("/refunds", refund)
	ctx, hangUp := context.WithCancel(t.Context())
	go func() {
		<-w.held
		hangUp()
	}()
	if response, err := http.DefaultClient.Do(c.request("/refunds", refund).WithContext(ctx)); err == nil {
		t.Fatalf("got %s, %v", response.Status, response.Body.Close())
	}
	<-w.released
	approve(b, page)
	w.delivered(0)
	c.post("/refunds", refund).Want(http.StatusOK)
}

func TestTokenAndRuleAreJudgedAgainAtPassing(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	page := c.pending("/fresh", refund)
	held := c.hold(1, "/fresh", refund)
	w.Advance(2 * time.Minute)
	approve(b, page)
	(<-held).Refused(http.StatusUnauthorized, "insufficient_user_authentication", "max_age")

	own := w.plain(b)
	page = own.pending("/refunds", refund)
	held = own.hold(1, "/refunds", refund)
	own.client.Post(w.Metadata.RevocationEndpoint, issuertest.Form("token", own.token)).Want(http.StatusOK)
	approve(b, page)
	(<-held).Want(http.StatusUnauthorized)
	w.delivered(0)

	w.outside("carol").post("/fresh", refund).Want(http.StatusOK)
}

func TestAReloadLetsGoOfWhatIsHeld(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	c := w.plain(w.SignIn("alice"))
	page := c.pending("/refunds", refund)
	held := c.hold(1, "/refunds", refund)
	must(w.T, w.Reload(w.Config))
	if link(<-held) != page {
		t.Error("it was asked anew")
	}
}

func TestHeldRequestsCountAgainstTheBudget(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	page := c.pending("/refunds", refund)
	held := c.hold(2, "/refunds", refund)
	if w.bodies.Held() < 2*8<<10 {
		t.Errorf("two held requests count as %d bytes", w.bodies.Held())
	}
	// With the caller's share all but gone, a copy is answered at once.
	rest := w.bodies.Claim(w.provider.url + " cli carol")
	must(w.T, rest.Grow(16<<20-w.bodies.Held()-4<<10))
	c.pending("/refunds", refund)
	approve(b, page)
	<-held
	<-held
	w.delivered(1)
}

func TestAnAnswerOnAnotherNodeWakesWhatIsHeld(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	c := w.plain(w.SignIn("alice"))
	page := c.pending("/refunds", refund)
	held := c.hold(3, "/refunds", refund)
	// No message passes between these two, as when one is lost.
	other := issuertest.Resume(t, w.Config, w.DB, w.Now())
	approve(other.SignIn("alice"), page)
	for range 3 {
		<-held
	}
	w.delivered(1)
}
