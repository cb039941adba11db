package flowtest

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	webpush "github.com/SherClockHolmes/webpush-go"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/notify"
)

// Every other test's messages pass this stand-in, which here shows that it can refuse.
func TestTheStandInRefusesWhatMozillaAndAppleDo(t *testing.T) {
	service := issuertest.NewPushService(t)
	private, public, err := webpush.GenerateVAPIDKeys()
	if err != nil {
		t.Fatal(err)
	}
	to := &webpush.Subscription{Endpoint: service.URL, Keys: webpush.Keys{P256dh: public, Auth: strings.Repeat("A", 22)}}
	for want, options := range map[int]webpush.Options{
		http.StatusRequestEntityTooLarge: {Subscriber: "https://auth.example.com"},
		http.StatusForbidden:             {Subscriber: "https://localhost:8443", RecordSize: 2048},
		http.StatusCreated:               {Subscriber: "https://auth.example.com", RecordSize: 2048},
	} {
		options.VAPIDPrivateKey, options.VAPIDPublicKey = private, public
		response, err := webpush.SendNotification([]byte("{}"), to, &options)
		if err != nil {
			t.Fatal(err)
		}
		if response.Body.Close(); response.StatusCode != want {
			t.Errorf("got %d, want %d", response.StatusCode, want)
		}
	}
}

func TestEveryMessageHasOneSize(t *testing.T) {
	_, alice, agent := startPush(t)
	phone := alice.Subscribe()
	for _, message := range []string{"hi", strings.Repeat("😀", 500)} {
		agent.Ask("binding_message", message).AuthReqID()
		if size := len(phone.Next().Body); size != 2048 {
			t.Errorf("got %d bytes", size)
		}
	}
}

func TestThePagesAreAWebAppForIOS(t *testing.T) {
	i, alice, _ := startPush(t)
	page := alice.Open(notify.PushPath)
	link := regexp.MustCompile(`<link rel="manifest" href="/auth(.+?)">`).FindStringSubmatch(page.HTML)
	if link == nil {
		t.Fatal("the page names no manifest")
	}
	// A browser fetches it without cookies.
	manifest := i.Get(i.URL + link[1]).Want(http.StatusOK)
	if want := `{"name":"localhost","start_url":"/auth/dashboard","scope":"/auth/","display":"standalone"}`; string(manifest.Body) != want {
		t.Errorf("got %s", manifest.Body)
	}
}
