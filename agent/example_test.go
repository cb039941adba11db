package agent_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	"github.com/caddy-pact/caddy-pact/agent"
)

// After pact-agent login https://api.example.com, an order is an ordinary request.
func Example() {
	a, err := agent.New(agent.Config{
		Name:     "Shopper",
		OnPrompt: func(p agent.Prompt) { fmt.Printf("Please approve at %q\n", p.URL) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer a.Close(context.Background())

	order := `{"merchant": "Acme", "item": "Widget", "total": "29.99", "currency": "USD"}`
	response, err := a.Client().Post("https://api.example.com/orders", "application/json", strings.NewReader(order))
	switch {
	case errors.Is(err, agent.ErrDenied):
		fmt.Println("The person said no.")
	case err != nil:
		fmt.Println(err)
	default:
		defer response.Body.Close()
		fmt.Println(response.Status)
	}
}

// An API that the user has not logged in for gets no token, whatever it asks.
func ExampleAgent_RoundTrip() {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/.well-known/") {
			fmt.Fprintf(w, `{"resource": "http://%s", "authorization_servers": ["https://auth.example.com"]}`, r.Host)
			return
		}
		w.Header().Set("WWW-Authenticate", "DPoP")
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer api.Close()
	home, _ := os.MkdirTemp("", "agent")
	defer os.RemoveAll(home)

	a, _ := agent.New(agent.Config{Home: home})
	response, err := a.Client().Get(api.URL + "/orders/1")
	if err == nil {
		response.Body.Close()
	}
	fmt.Println(errors.Is(err, agent.ErrNotLoggedIn))
	// Output: true
}
