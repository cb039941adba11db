package issuer_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func Example() {
	dir, _ := os.MkdirTemp("", "issuer")
	defer os.RemoveAll(dir)
	storage, closeStorage, err := issuer.OpenStorage(context.Background(), dir)
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = closeStorage() }()

	server, err := issuer.New(context.Background(), issuer.Config{
		URL:            "https://auth.example.com",
		Secret:         "32 random bytes, from your vault",
		PairwiseSecret: "and 32 more, which never change.",
		Resources:      []issuer.Resource{{ID: "shop", URI: "https://api.example.com"}},
		Clients:        []issuer.Client{{ID: "nightly", Secret: "its own long secret"}},
	}, issuer.Env{Storage: storage})
	if err != nil {
		log.Panic(err)
	}

	// A real program runs go server.Run(ctx), and hands server to an http.Server.
	w := httptest.NewRecorder()
	server.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/.well-known/openid-configuration", nil))
	fmt.Println(w.Code, w.Header().Get("Content-Type"))
	// Output: 200 application/json
}
