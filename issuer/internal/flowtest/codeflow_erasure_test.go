package flowtest

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestARequestIsNotTiedToAUserWhoIsErasedMeanwhile(t *testing.T) {
	f := startCodeFlow(t, func(cfg *issuer.Config) { cfg.Registration = &issuer.Registration{Open: true} })
	f.Admin(http.MethodPost, "/users", `{"name":"carol","password":"`+issuertest.Password+`"}`).Want(http.StatusCreated)
	carol, id := f.SignIn("carol"), f.UserID("carol")
	var client struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	f.Do(f.NewRequest(http.MethodPost, f.URL+"/register", "application/json", "{"+usualMetadata+"}")).
		Want(http.StatusCreated).Decode(&client)

	// Before it writes, the endpoint reads the clock for the session and then for a stored client.
	open := func(meanwhile func()) (tied int) {
		untilClient := -1
		node, err := issuer.New(t.Context(), f.Config, issuer.Env{Storage: f.Storage, Now: func() time.Time {
			if untilClient--; untilClient == 0 {
				meanwhile()
			}
			return f.Now()
		}})
		if err != nil {
			t.Fatal(err)
		}
		r := httptest.NewRequest(http.MethodGet, f.Client(client.ID, client.Secret).Push().URL, nil)
		for _, cookie := range carol.Jar.Cookies(r.URL) {
			r.AddCookie(cookie)
		}
		untilClient = 2
		node.ServeHTTP(httptest.NewRecorder(), r)
		tied, err = database.Column[int](f.DB.QueryRow(t.Context(), `SELECT COUNT(*) FROM authorization_requests WHERE record LIKE $1`, "%"+id+"%"))
		if err != nil {
			t.Fatal(err)
		}
		return tied
	}
	if tied := open(func() {}); tied != 1 {
		t.Fatalf("%d requests name the user", tied)
	}
	if tied := open(func() { f.Admin(http.MethodDelete, "/users/carol", "").Want(http.StatusNoContent) }); tied != 0 {
		t.Errorf("%d requests name the erased user", tied)
	}
}
