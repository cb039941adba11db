package issuertest

import (
	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/issuer"
)

// AppSecret is that of the client app in [ShopConfig].
const AppSecret = "the secret of the confidential app"

// ShopConfig has the users alice and bob, the resource shop, and two agent
// clients: the public assistant and the confidential app. Three purchases a day,
// of up to 50 USD each and 100 USD in all, pass silently; others take a passkey.
// The capability note always goes to the person, who needs none.
func ShopConfig() issuer.Config {
	client := func(id, name, secret string) issuer.Client {
		c := issuer.Client{ID: id, Secret: secret}
		c.Name, c.Agent, c.RedirectURIs, c.IDTokenAlgorithm = name, true, []string{RedirectURI}, "EdDSA"
		c.GrantTypes = []string{"authorization_code", "refresh_token", "ciba", "token_exchange"}
		c.Scopes = []string{"openid", "orders:read", "purchase", "note", "proof:age", "proof:sybil", "proof:identity", "identity.name"}
		return c
	}
	cfg := issuer.Config{
		Clients:   []issuer.Client{client("assistant", "Assistant", ""), client("app", "App", AppSecret)},
		Resources: []issuer.Resource{{ID: "shop", URI: "https://shop.test", Scopes: []string{"orders:read", "purchase"}}},
	}
	cfg.Users = Users("alice", "bob")
	cfg.Capabilities = []issuer.Capability{
		{Name: "purchase", Approval: "none", Fallback: "biometric"},
		{Name: "note", Description: "Leave a note", Approval: "session"},
	}
	cfg.HostPolicies = []issuer.HostPolicy{{
		Capability: "purchase", DailyAmount: "100 USD", DailyCount: 3,
		Constraints: []claims.Constraint{{Field: "amount.value", Operator: "max", Value: []byte("50")}},
	}}
	return cfg
}
