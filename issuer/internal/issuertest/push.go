package issuertest

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/issuer/internal/notify"
)

// Receiver is a server on loopback that keeps what the issuer sends it.
type Receiver struct {
	URL string
	// Status is what it answers; at first 201.
	Status atomic.Int32

	t        testing.TB
	received chan Delivery
}

// Delivery is a request that a [Receiver] got.
type Delivery struct {
	Header http.Header
	Body   []byte
}

// NewReceiver serves until the test ends.
func NewReceiver(t testing.TB) *Receiver {
	return newReceiver(t, func(*http.Request, []byte) (int, string) { return 0, "" })
}

// newReceiver keeps nothing that judge gives a status.
func newReceiver(t testing.TB, judge func(*http.Request, []byte) (status int, reason string)) *Receiver {
	r := &Receiver{t: t, received: make(chan Delivery, 100)}
	r.Status.Store(http.StatusCreated)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body) // a cut one fails the test that reads it
		if status, reason := judge(request, body); status != 0 {
			http.Error(w, reason, status)
			return
		}
		w.Header().Set("Location", "/moved")
		w.WriteHeader(int(r.Status.Load()))
		r.received <- Delivery{request.Header, body}
	}))
	t.Cleanup(server.Close)
	r.URL = server.URL
	return r
}

// Next waits for a delivery.
func (r *Receiver) Next() Delivery {
	r.t.Helper()
	select {
	case d := <-r.received:
		return d
	case <-time.After(30 * time.Second):
		r.t.Fatal("nothing was delivered")
		return Delivery{}
	}
}

// Unread counts the deliveries that [Receiver.Next] has yet to return.
func (r *Receiver) Unread() int { return len(r.received) }

// DrainOutbox waits until nothing is left to deliver. Whenever that takes a while, it moves the clock on a second, for the retries.
func (i *Issuer) DrainOutbox() {
	i.T.Helper()
	clock, deadline := time.Tick(100*time.Millisecond), time.After(30*time.Second)
	for i.Rows("outbox_jobs") > 0 {
		select {
		case <-time.After(2 * time.Millisecond):
		case <-clock:
			i.Advance(time.Second)
		case <-deadline:
			i.T.Fatal("the outbox does not empty")
		}
	}
}

// PushService plays a push service as strict as Mozilla's and Apple's together, and the browser behind it. The issuer
// reaches it only with AllowPrivateFetch.
type PushService struct {
	*Receiver
	key  *ecdh.PrivateKey
	auth []byte
}

// NewPushService makes one with new keys.
func NewPushService(t testing.TB) *PushService {
	t.Helper()
	key, err := ecdh.P256().GenerateKey(rand.Reader)
	must(t, err)
	return &PushService{newReceiver(t, judgePush), key, []byte(rand.Text()[:16])}
}

// Form is the notifications page's, filled in as its script would.
func (s *PushService) Form(b *Browser) *PageForm {
	s.t.Helper()
	encode := base64.RawURLEncoding.EncodeToString
	return b.Open("/account").Follow("Notifications").Form("Notify me in this browser",
		"endpoint", s.URL+"/subscription", "p256dh", encode(s.key.PublicKey().Bytes()), "auth", encode(s.auth))
}

// Subscribe turns notifications on in a browser.
func (b *Browser) Subscribe() *PushService {
	b.t.Helper()
	s := NewPushService(b.t)
	s.Form(b).Submit().Expect(http.StatusOK, "This browser")
	return s
}

// Decrypt opens a message as a browser does (RFC 8291 section 3.4, RFC 8188 section 2).
func (s *PushService) Decrypt(d Delivery) (m notify.PushMessage) {
	t := s.t
	t.Helper()
	derive := func(secret, salt []byte, info string, length int) []byte {
		key, err := hkdf.Key(sha256.New, secret, salt, info, length)
		must(t, err)
		return key
	}
	salt, sender, record := d.Body[:16], d.Body[21:86], d.Body[86:]
	senderKey, err := ecdh.P256().NewPublicKey(sender)
	must(t, err)
	shared, err := s.key.ECDH(senderKey)
	must(t, err)
	ikm := derive(shared, s.auth, "WebPush: info\x00"+string(s.key.PublicKey().Bytes())+string(sender), 32)
	block, err := aes.NewCipher(derive(ikm, salt, "Content-Encoding: aes128gcm\x00", 16))
	must(t, err)
	gcm, err := cipher.NewGCM(block)
	must(t, err)
	padded, err := gcm.Open(nil, derive(ikm, salt, "Content-Encoding: nonce\x00", 12), record, nil)
	must(t, err)
	must(t, json.Unmarshal(bytes.TrimSuffix(bytes.TrimRight(padded, "\x00"), []byte{2}), &m))
	return m
}
