package integration

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

// npmSigner is a key of http-message-signatures, through peers/signer.js, and a
// token that is bound to it and approves widgetOrder.
type npmSigner struct {
	peer  *harness.Peer
	key   int
	token string
}

type npmKey struct {
	Algorithm string `json:"algorithm"`
	Member    string `json:"member"`
	KeyID     string `json:"kid,omitzero"`
}

func newNPMSigner(t *testing.T, peer *harness.Peer, issuer *standin.Issuer, kind npmKey) npmSigner {
	t.Helper()
	var key struct {
		ID           int            `json:"id"`
		Confirmation jsontext.Value `json:"cnf"`
	}
	peer.Call(t, "newKey", kind, &key)
	return npmSigner{peer, key.ID, issuer.Token(nil, standin.Claims{"cnf": key.Confirmation, "authorization_details": jsontext.Value(widgetPurchase)})}
}

func (s npmSigner) signTagged(t *testing.T, r harness.Request, tag string, components ...string) (signed harness.Request) {
	t.Helper()
	s.peer.Call(t, "sign", map[string]any{"key": s.key, "request": r, "tag": tag, "components": components}, &signed)
	return signed
}

// sign presents the token, covering what the drafts require and these components.
func (s npmSigner) sign(t *testing.T, r harness.Request, more ...string) harness.Request {
	t.Helper()
	return s.signTagged(t, r.With("Authorization", "HTTPSig "+s.token), "httpsig-oauth",
		slices.Concat([]string{"@method", "@target-uri", "authorization"}, more)...)
}

func TestHTTPMessageSignatures(t *testing.T) {
	t.Parallel()
	peer := harness.StartPeer(t, "signer.js")
	d := deploy(t, shopSite+`
	{$STRIPPED} {
		handle_path /shop/* {`+plainGate+proxyToAPI+`}
	}`)
	site := d.env["SITE"]
	lookUp := harness.Get(site + "/orders/1?view=a%20b")
	order := harness.PostJSON(site+"/orders", widgetOrder)
	ed25519 := npmKey{Algorithm: "ed25519", Member: "htsk"}

	for name, kind := range map[string]npmKey{
		"-01 Ed25519":      {"ed25519", "jwk", "key-1"},
		"-01 P-256":        {"ecdsa-p256-sha256", "jwk", "key-1"},
		"-01 RSA":          {"rsa-v1_5-sha256", "jwk", "key-1"},
		"-03 JWK":          {"ecdsa-p256-sha256", "jwk", ""},
		"-03 htsk Ed25519": ed25519,
		"-03 htsk P-256":   {"ecdsa-p256-sha256", "htsk", ""},
		"-03 htsk P-384":   {"ecdsa-p384-sha384", "htsk", ""},
	} {
		d.run(t, name, func(t *testing.T) {
			signer, thief := newNPMSigner(t, peer, d.issuer, kind), newNPMSigner(t, peer, d.issuer, kind)
			thief.token = signer.token
			signed := signer.sign(t, order, "content-digest", "content-type")
			tampered := signer.sign(t, order, "content-digest", "content-type")
			tampered.Body = strings.Replace(widgetOrder, "29.99", "19.99", 1)

			tampered.Send(t).WantRefusal(t, 401, "invalid_token", "does not match")
			thief.sign(t, lookUp).Send(t).WantRefusal(t, 401, "invalid_token", "does not verify")
			d.api.WantNothing(t)

			signed.Send(t).WantOK(t)
			got := d.api.TakeOne(t)
			wantHeader(t, got.Header, "Pact-Subject", standin.Subject)
			wantHeader(t, got.Header, "Signature", "")
			wantHeader(t, got.Header, "Signature-Input", "")
			signed.Send(t).WantRefusal(t, 401, "invalid_token", "used")
		})
	}

	signer := newNPMSigner(t, peer, d.issuer, ed25519)
	d.run(t, "every kind of component", func(t *testing.T) {
		signer.sign(t, lookUp.With("Priority", "u=1,   i").With("X-Note", "a, b"),
			"@authority", "@scheme", "@request-target", "@path", "@query", `@query-param;name="view"`,
			"priority;sf", `priority;key="u"`, "x-note;bs").Send(t).WantOK(t)
	})
	d.run(t, "beside a signature for someone else", func(t *testing.T) {
		other := newNPMSigner(t, peer, d.issuer, ed25519)
		signer.sign(t, other.signTagged(t, lookUp, "cdn", "@authority")).Send(t).WantOK(t)
	})
	d.run(t, "nine signatures", func(t *testing.T) {
		crowded := lookUp
		for range 8 {
			crowded = signer.signTagged(t, crowded, "cdn", "@authority")
		}
		signer.sign(t, crowded).Send(t).WantRefusal(t, 401, "invalid_token", "limit is 8")
	})
	d.run(t, "another query", func(t *testing.T) {
		signer.sign(t, lookUp).To(site+"/orders/1?view=c").Send(t).WantRefusal(t, 401, "invalid_token", "does not verify")
	})
	d.run(t, "a body that a rule reads but the signature leaves out", func(t *testing.T) {
		signer.sign(t, order).Send(t).WantRefusal(t, 401, "invalid_token", "Content-Digest")
		d.api.WantNothing(t)
	})
	d.run(t, "inside handle_path, with a body that only the signature reads", func(t *testing.T) {
		upload := order.To(d.env["STRIPPED"] + "/shop/upload?x=1")
		tampered := signer.sign(t, upload, "content-digest")
		tampered.Body += " "
		tampered.Send(t).WantRefusal(t, 401, "invalid_token", "does not match")
		d.api.WantNothing(t)
		signer.sign(t, upload, "content-digest").Send(t).WantOK(t)
		if got := d.api.TakeOne(t); got.URI != "/upload?x=1" || got.Body != widgetOrder {
			t.Errorf("the API got %s with %q", got.URI, got.Body)
		}
	})
	d.run(t, "a used signature after a crash", func(t *testing.T) {
		used := signer.sign(t, lookUp)
		used.Send(t).WantOK(t)
		d.CrashAndRestart()
		used.Send(t).WantStatus(t, http.StatusUnauthorized)
		harness.Eventually(t, "a new signature to pass", func() bool { return signer.sign(t, lookUp).Send(t).Status == http.StatusOK })
		used.Send(t).WantStatus(t, http.StatusUnauthorized)
	})
}
