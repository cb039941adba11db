package authz_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/authz"
)

func Example() {
	policy, err := authz.New(authz.Config{Rules: []authz.Rule{{
		Method: http.MethodPost,
		Path:   "/bids",
		Requirements: authz.Requirements{Details: []authz.Detail{{
			Type:     "bid",
			Bindings: []authz.Binding{{Request: "body.price", Operator: "max", Field: "amount.value"}},
			Reusable: true, // without this, Config needs a Ledger
		}}},
	}}})
	if err != nil {
		log.Fatal(err)
	}
	// The claims come from a verified token.
	caller := authz.Caller{Claims: &authz.Claims{Details: []jsontext.Value{[]byte(`{"type":"bid","amount":{"value":"29.99"}}`)}}}

	for _, body := range []string{`{"price":25}`, `{"price":30.50}`} {
		request := authz.Request{
			Method: http.MethodPost,
			Path:   "/bids",
			Header: http.Header{"Content-Type": {"application/json"}},
			Body:   func() ([]byte, error) { return []byte(body), nil },
		}
		route, err := policy.Match(request)
		if err == nil {
			_, err = policy.Authorize(context.Background(), route, request, caller)
		}
		if refusal, ok := errors.AsType[*authz.Refusal](err); ok {
			fmt.Println(refusal.Status, refusal.Description)
			fmt.Println("ask for", refusal.Details)
		} else if err == nil {
			fmt.Println("allowed")
		}
	}
	// Output:
	// allowed
	// 403 body.price (30.50) is over the approved amount.value ("29.99")
	// ask for [{"type":"bid","amount":{"value":"30.50"}}]
}
