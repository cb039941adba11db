package flowtest

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/notify"
)

const signingSecret = "a secret of more than 24 bytes"

func startWebhook(t *testing.T) (*issuertest.Issuer, issuertest.Agent, *issuertest.Receiver) {
	t.Helper()
	t.Parallel()
	receiver, cfg := issuertest.NewReceiver(t), issuertest.ShopConfig()
	cfg.Webhooks = []issuer.Webhook{{URL: receiver.URL + "/hidden-path", Secret: signingSecret}}
	i := issuertest.Start(t, cfg)
	return i, i.Client("assistant", "").LoginAgent(i.SignIn("alice")), receiver
}

func signedWith(key string, d issuertest.Delivery) bool {
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write([]byte(d.Header.Get("webhook-id") + "." + d.Header.Get("webhook-timestamp") + "." + string(d.Body)))
	return d.Header.Get("webhook-signature") == "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

func verifyWebhook(t *testing.T, d issuertest.Delivery) notify.Waiting {
	t.Helper()
	var event struct {
		Type string         `json:"type"`
		Data notify.Waiting `json:"data"`
	}
	err := json.Unmarshal(d.Body, &event)
	if err != nil || event.Type != "approval.requested" || !signedWith(signingSecret, d) {
		t.Fatalf("got %v %s, %v", d.Header, d.Body, err)
	}
	return event.Data
}

func TestAWebhookIsSignedAndRetried(t *testing.T) {
	i, agent, receiver := startWebhook(t)
	receiver.Status.Store(http.StatusBadGateway)
	agent.Buy("1")
	id := agent.Buy("120.50")
	want := notify.Waiting{
		Username: "alice", Approvers: []string{"alice"}, ClientID: "assistant", Summary: "Assistant asks: Buy something for you (120.50 USD)",
		ApprovalURL: i.URL + "/approve/" + id, ExpiresAt: i.Now().Add(10 * time.Minute).UTC(),
	}
	first := receiver.Next()
	receiver.Status.Store(http.StatusOK)
	i.DrainOutbox()
	second := receiver.Next()
	if got := verifyWebhook(t, first); !reflect.DeepEqual(got, want) || !reflect.DeepEqual(verifyWebhook(t, second), want) || receiver.Unread() != 0 {
		t.Errorf("got %+v and %d more, want %+v twice", got, receiver.Unread(), want)
	}
	if first.Header.Get("webhook-id") != second.Header.Get("webhook-id") || first.Header.Get("webhook-timestamp") == second.Header.Get("webhook-timestamp") {
		t.Errorf("got %v then %v, want one ID and two times", first.Header, second.Header)
	}
	if log := i.LogText(); strings.Contains(log, "hidden-path") || strings.Contains(log, id) {
		t.Errorf("logged %s", log)
	}
}

func TestAWebhookQuotesNothingOfTheAgents(t *testing.T) {
	_, agent, receiver := startWebhook(t)
	agent.Ask("scope", "openid identity.name orders:read", "binding_message", "For Zephyrine",
		"authorization_details", `[{"type":"note","to":"Zephyrine","amount":{"value":1,"currency":"<@Zephyrine>"}}]`).AuthReqID()
	d := receiver.Next()
	if got := verifyWebhook(t, d).Summary; got != "Assistant asks: Read your personal details; Leave a note; Use orders:read" || strings.Contains(string(d.Body), "Zephyrine") {
		t.Errorf("got %s", d.Body)
	}
}

func TestAWebhookFollowsNoRedirect(t *testing.T) {
	i, agent, receiver := startWebhook(t)
	receiver.Status.Store(http.StatusFound)
	agent.Buy("120")
	receiver.Next()
	i.DrainOutbox()
	if n := receiver.Unread(); n != 0 {
		t.Errorf("%d more requests", n)
	}
}

func TestTwoWebhooksWithOneURLEachSignWithTheirOwnSecret(t *testing.T) {
	const other = "another secret of more than 24 bytes"
	i, agent, receiver := startWebhook(t)
	cfg := i.Config
	cfg.Webhooks = append(cfg.Webhooks, issuer.Webhook{URL: cfg.Webhooks[0].URL, Secret: other})
	if err := i.Reload(cfg); err != nil {
		t.Fatal(err)
	}
	agent.Buy("120")
	a, b := receiver.Next(), receiver.Next()
	for _, key := range []string{signingSecret, other} {
		if signedWith(key, a) == signedWith(key, b) {
			t.Errorf("%q signed both or neither", key)
		}
	}
}
