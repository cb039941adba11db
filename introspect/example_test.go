package introspect_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/caddy-pact/caddy-pact/introspect"
)

func Example() {
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"active":%t,"scope":"orders:read"}`, r.PostFormValue("token") == "live")
	}))
	defer issuer.Close()

	source, err := introspect.Remote(introspect.RemoteConfig{
		Issuer:       issuer.URL,
		Endpoint:     issuer.URL + "/introspect",
		ClientID:     "shop",
		ClientSecret: "the shop's secret",
	})
	if err != nil {
		log.Print(err)
		return
	}
	checker, err := introspect.New(introspect.Config{Source: source, MaxStale: introspect.DefaultMaxStale})
	if err != nil {
		log.Print(err)
		return
	}
	defer checker.Close()

	for _, token := range []string{"live", "revoked"} {
		if answer, err := checker.Check(context.Background(), token); err != nil {
			fmt.Println(err)
		} else {
			fmt.Println("scope:", answer.Scope)
		}
	}
	// Output:
	// scope: orders:read
	// invalid_token: the token is not active: it was revoked, has expired or is not an access token of this issuer
}
