package flowtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"math/big"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/notify"
)

func startPush(t *testing.T) (*issuertest.Issuer, *issuertest.Browser, issuertest.Agent) {
	t.Helper()
	t.Parallel()
	cfg := issuertest.ShopConfig()
	cfg.URL, cfg.AllowPrivateFetch = "/auth", true
	i := issuertest.Start(t, cfg)
	alice := i.SignIn("alice")
	return i, alice, i.Client("assistant", "").LoginAgent(alice)
}

// vapidClaims verifies RFC 8292's header against the key that the page gave the browser.
func vapidClaims(t *testing.T, header, pageKey string) string {
	t.Helper()
	parts := regexp.MustCompile(`^vapid t=([\w-]+\.([\w-]+))\.([\w-]{86}), k=(.+)$`).FindStringSubmatch(header)
	key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), decode(t, pageKey))
	if parts == nil || parts[4] != pageKey || err != nil {
		t.Fatalf("got %q, %v, want the key %s", header, err, pageKey)
	}
	sum, signature := sha256.Sum256([]byte(parts[1])), decode(t, parts[3])
	if !ecdsa.Verify(key, sum[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])) {
		t.Error("the VAPID signature does not verify")
	}
	return string(decode(t, parts[2]))
}

func TestAMessageIsSignedAndDecrypts(t *testing.T) {
	i, alice, agent := startPush(t)
	pageKey := regexp.MustCompile(`data-push-key="(.+?)"`).FindStringSubmatch(alice.Open(notify.PushPath).HTML)[1]
	phone, laptop, bobs := alice.Subscribe(), i.SignIn("alice").Subscribe(), i.SignIn("bob").Subscribe()
	i.Restart()
	agent.Buy("1")
	id := agent.Buy("120")

	for _, service := range []*issuertest.PushService{phone, laptop} {
		d := service.Next()
		want := notify.PushMessage{
			Title: "Unverified agent · Assistant asks", URL: i.URL + "/approve/" + id,
			Body: "Buy something for you · 120.00 USD · merchant: Acme · item: Widget\nIt can be used at app, shop\nIt says: “Buy one Widget from Acme”",
		}
		if got := service.Decrypt(d); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		claims := vapidClaims(t, d.Header.Get("Authorization"), pageKey)
		if !strings.Contains(claims, `"aud":"`+service.URL+`"`) || d.Header.Get("TTL") != "600" || d.Header.Get("Content-Encoding") != "aes128gcm" {
			t.Errorf("got %s with %v", claims, d.Header)
		}
	}
	i.DrainOutbox()
	if extra := phone.Unread() + laptop.Unread() + bobs.Unread(); extra != 0 {
		t.Errorf("%d messages were for a silent approval or another person", extra)
	}
	sealed, err := database.Column[[]byte](i.DB.QueryRow(t.Context(), `SELECT sealed FROM push_subscriptions LIMIT 1`))
	if err != nil || strings.Contains(string(sealed), "/subscription") {
		t.Errorf("stored %q, %v", sealed, err)
	}
}

func TestTheLongestMessageFits(t *testing.T) {
	_, alice, agent := startPush(t)
	phone := alice.Subscribe()
	agent.Ask("binding_message", strings.Repeat("😀", 500)).AuthReqID()
	if m := phone.Decrypt(phone.Next()); !strings.HasSuffix(m.Body, "😀…") {
		t.Errorf("got %q", m.Body)
	}
}

func TestWhatAPushServiceAnswers(t *testing.T) {
	for status, want := range map[int]struct{ attempts, kept int }{
		http.StatusGone: {1, 0}, http.StatusNotFound: {1, 0}, http.StatusForbidden: {1, 1}, http.StatusFound: {1, 1}, http.StatusServiceUnavailable: {2, 1},
	} {
		t.Run(strconv.Itoa(status), func(t *testing.T) {
			i, alice, agent := startPush(t)
			phone := alice.Subscribe()
			phone.Status.Store(int32(status))
			agent.Buy("120")
			phone.Next()
			phone.Status.Store(http.StatusCreated)
			i.DrainOutbox()
			if attempts, kept := 1+phone.Unread(), i.Rows("push_subscriptions"); attempts != want.attempts || kept != want.kept {
				t.Errorf("got %d attempts and %d subscriptions, want %+v", attempts, kept, want)
			}
		})
	}
}

func TestTheGuardHoldsAtSubscriptionAndAtDelivery(t *testing.T) {
	i, alice, agent := startPush(t)
	phone := alice.Subscribe()
	guarded := i.Config
	guarded.AllowPrivateFetch = false
	if err := i.Reload(guarded); err != nil {
		t.Fatal(err)
	}
	form := phone.Form(alice)
	form.Submit().Expect(http.StatusBadRequest, "must use https")
	form.Set("endpoint", strings.Replace(phone.URL, "http:", "https:", 1))
	form.Submit().Expect(http.StatusBadRequest, "not on the public internet")
	agent.Buy("120")
	i.DrainOutbox()
	if phone.Unread() != 0 {
		t.Error("a message reached loopback")
	}
}

func TestRefusedSubscriptions(t *testing.T) {
	i, alice, _ := startPush(t)
	service := issuertest.NewPushService(t)
	for _, c := range []struct {
		field, value, reason string
		status               int
	}{
		{"endpoint", "", "cannot be used", http.StatusBadRequest},
		{"endpoint", service.URL + "/" + strings.Repeat("x", 2048), "2048 bytes", http.StatusBadRequest},
		{"p256dh", "B" + strings.Repeat("A", 86), "no usable keys", http.StatusBadRequest},
		{"auth", "c2hvcnQ", "no usable keys", http.StatusBadRequest},
		{"csrf", "", "expired", http.StatusForbidden},
	} {
		form := service.Form(alice)
		form.Set(c.field, c.value)
		form.Submit().Expect(c.status, c.reason)
	}
	if n := i.Rows("push_subscriptions"); n != 0 {
		t.Errorf("%d were stored", n)
	}
}

func TestSubscriptionsEnd(t *testing.T) {
	i, alice, _ := startPush(t)
	const off = "off in all your browsers"
	phone, bob := alice.Subscribe(), i.SignIn("bob")
	stolen := alice.Open(notify.PushPath).Form("Turn off")
	stolen.Set("csrf", phone.Form(bob).Get("csrf"))
	bob.Post(stolen.Action, stolen.Values).Expect(http.StatusOK, off)
	alice.Open(notify.PushPath).Submit("Turn off").Expect(http.StatusOK, off)

	// One browser has one owner.
	phone.Form(alice).Submit()
	phone.Form(bob).Submit().Expect(http.StatusOK, "This browser")
	alice.Open(notify.PushPath).Expect(http.StatusOK, off)
	bob.SignOut()
	i.SignIn("bob").Open(notify.PushPath).Expect(http.StatusOK, off)

	form := phone.Form(alice)
	for n := range 12 {
		form.Set("endpoint", phone.URL+"/"+strconv.Itoa(n))
		form.Submit().Expect(http.StatusOK)
	}
	if n := i.Rows("push_subscriptions"); n != 10 {
		t.Errorf("%d are kept, want 10", n)
	}

	// They outlast a sign-in that runs out.
	i.Advance(25 * time.Hour)
	i.SignIn("alice").Open(notify.PushPath).Expect(http.StatusOK, "From another sign-in")
}

func TestSubscriptionsEndWithAPasswordOrAnAccount(t *testing.T) {
	for name, users := range map[string][]issuer.User{"password": {{Name: "alice"}}, "account": nil} {
		t.Run(name, func(t *testing.T) {
			i, alice, _ := startPush(t)
			alice.Subscribe()
			i.Advance(25 * time.Hour) // so that no sign-out removes it
			changed := i.Config
			changed.Users = users
			if err := i.Reload(changed); err != nil || i.Rows("push_subscriptions") != 0 {
				t.Errorf("got %v, or the subscription is still there", err)
			}
		})
	}
}

func TestNoSubscriptionSlipsInBehindTheEndOfItsSession(t *testing.T) {
	i, alice, _ := startPush(t)
	form := issuertest.NewPushService(t).Form(alice)
	ending, ended := make(chan struct{}), make(chan error, 1)
	announce := sync.OnceFunc(func() { close(ending) })
	go func() {
		defer announce()
		// What a change of password does, held open while the form arrives.
		ended <- i.DB.Write(t.Context(), func(tx *database.Tx) error {
			for _, statement := range []string{`DELETE FROM login_sessions`, `DELETE FROM push_subscriptions`} {
				if _, err := tx.Exec(t.Context(), statement); err != nil {
					return err
				}
			}
			announce()
			time.Sleep(300 * time.Millisecond)
			return nil
		})
	}()
	<-ending
	form.Submit()
	if err := <-ended; err != nil || i.Rows("push_subscriptions") != 0 {
		t.Errorf("got %v, or a browser that was signed out is still subscribed", err)
	}
}
