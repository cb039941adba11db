package flowtest

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestAClientHearsWhenTheApprovingBrowserSignsOut(t *testing.T) {
	receiver := issuertest.NewReceiver(t)
	f := startShop(t, func(cfg *issuer.Config) { cfg.AllowPrivateFetch, cfg.Clients[1].LogoutURI = true, receiver.URL })
	app, subject := f.app()
	phone := f.SignIn("alice")
	approved := func(scope string) string {
		id := app.Ask(subject, "scope", scope).AuthReqID()
		phone.Open("/approve/" + id).Submit("decision=approve")
		return app.Poll(id).Tokens().AccessToken
	}
	plain, offline := approved("openid"), approved("openid offline_access")
	phone.SignOut()
	wantEqual(t, "active", [2]bool{f.Active(plain), f.Active(offline)}, [2]bool{false, true})
	form, err := url.ParseQuery(string(receiver.Next().Body))
	if err != nil || !strings.Contains(string(f.Payload(form.Get("logout_token"))), subject) {
		t.Errorf("got %v, %v, want a logout token for the person", form, err)
	}
}

func TestARegisteredClientsNameIsOnlyItsClaim(t *testing.T) {
	receiver := issuertest.NewReceiver(t)
	f := startShop(t, func(cfg *issuer.Config) {
		cfg.Registration = &issuer.Registration{Open: true}
		cfg.Webhooks = []issuer.Webhook{{URL: receiver.URL, Secret: issuertest.AppSecret}}
	})
	var registered struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	f.Do(f.NewRequest(http.MethodPost, f.Metadata.RegistrationEndpoint, "application/json", `{"client_name":"Your Bank",
		"redirect_uris":["`+issuertest.RedirectURI+`"],"grant_types":["authorization_code","ciba"],"id_token_signed_response_alg":"EdDSA"}`),
	).Want(http.StatusCreated).Decode(&registered)
	client := f.Client(registered.ID, registered.Secret)
	id := client.Ask(f.Claims(client.Login(f.alice).AccessToken).Subject).AuthReqID()
	f.alice.Open("/approve/"+id).Expect(http.StatusOK, "Your Bank asks", "registered itself")
	if body := string(receiver.Next().Body); !strings.Contains(body, "An app asks") {
		t.Errorf("the webhook got %s", body)
	}

	f.Admin(http.MethodDelete, "/clients/"+registered.ID, "")
	f.alice.Open("/approve/"+id).Expect(http.StatusNotFound, "has lapsed")
	wantEqual(t, "pending requests", f.Rows("backchannel_requests WHERE status = 'pending'"), 0)
}
