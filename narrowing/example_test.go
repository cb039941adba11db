package narrowing_test

import (
	"fmt"

	"github.com/caddy-pact/caddy-pact/narrowing"
)

// An exchange gives each audience its own name for an agent, and no new scope.
func Example() {
	secret := []byte("32 or more random bytes, kept by the issuer")
	chain := narrowing.ProjectChain(secret, "shop", []string{"planner", "buyer"})

	fmt.Println(chain[1] == narrowing.Pairwise(secret, "shop", "buyer"))
	fmt.Println(chain[1] == narrowing.Pairwise(secret, "bank", "buyer"))
	fmt.Println(narrowing.MissingScopes([]string{"purchase", "refund"}, []string{"openid", "purchase"}))
	// Output:
	// true
	// false
	// [refund]
}
