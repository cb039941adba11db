package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// npmClient is oauth4webapi, through peers/client.js.
type npmClient struct {
	*harness.Peer
	issuer, secret string
}

type npmGrant struct {
	ID    int    `json:"id"`
	Token string `json:"token"`
}

// grant gets a token, with a DPoP key of this algorithm unless it is empty.
func (c npmClient) grant(t *testing.T, algorithm, resource, scope, details string) (g npmGrant) {
	t.Helper()
	parameters := map[string]string{"resource": resource, "scope": scope}
	if details != "" {
		parameters["authorization_details"] = details
	}
	c.Call(t, "grant", map[string]any{
		"issuer": c.issuer, "clientID": "assistant", "secret": c.secret, "algorithm": algorithm, "parameters": parameters,
	}, &g)
	return g
}

type npmCall struct {
	Grant  int    `json:"grant"`
	Method string `json:"method"`
	URL    string `json:"url"`
	Body   string `json:"body,omitzero"`
	Thief  bool   `json:"thief"`
}

func (g npmGrant) get(url string) npmCall {
	return npmCall{Grant: g.ID, Method: http.MethodGet, URL: url}
}

func (g npmGrant) post(url, body string) npmCall {
	return npmCall{Grant: g.ID, Method: http.MethodPost, URL: url, Body: body}
}

// send also checks that the library understood the challenges of a 401.
func (c npmClient) send(t *testing.T, call npmCall) harness.Response {
	t.Helper()
	var answer struct {
		Status     int    `json:"status"`
		Body       string `json:"body"`
		Challenges []struct {
			Parameters map[string]string `json:"parameters"`
		} `json:"challenges"`
	}
	c.Call(t, "call", call, &answer)
	if answer.Status == http.StatusUnauthorized && (len(answer.Challenges) == 0 || answer.Challenges[0].Parameters["resource_metadata"] == "") {
		t.Errorf("oauth4webapi read the challenges as %+v", answer.Challenges)
	}
	return harness.Response{Status: answer.Status, Body: answer.Body}
}

// shops tells one story, whoever issues the tokens for resource.
func (c npmClient) shops(t *testing.T, d *deployment, site, resource string) {
	buyer := c.grant(t, "ES256", resource, "orders:read purchase", widgetPurchase)
	costlier := strings.Replace(widgetOrder, "29.99", "49.50", 1)

	stolen := buyer.post(site+"/orders", widgetOrder)
	stolen.Thief = true
	c.send(t, stolen).WantRefusal(t, 401, "invalid_token", "key")
	c.send(t, c.grant(t, "ES256", resource, "purchase", "").get(site+"/orders/1")).WantRefusal(t, 403, "insufficient_scope", "orders:read")
	var advice struct {
		Details jsontext.Value `json:"authorization_details"`
	}
	c.send(t, buyer.post(site+"/orders", costlier)).WantRefusal(t, 403, "insufficient_authorization_details").Decode(t, &advice)
	d.api.WantNothing(t)

	c.send(t, buyer.post(site+"/orders", widgetOrder)).WantOK(t)
	wantHeader(t, d.api.TakeOne(t).Header, "Pact-Issuer", c.issuer)
	wantSpent(t, c.send(t, buyer.post(site+"/orders", widgetOrder)))
	c.send(t, buyer.get(site+"/orders/1?page=2")).WantOK(t)

	// The refusal said what to ask for.
	c.send(t, c.grant(t, "ES256", resource, "purchase", string(advice.Details)).post(site+"/orders", costlier)).WantOK(t)
}

func TestOIDCProviderAndOAuth4WebAPI(t *testing.T) {
	t.Parallel()
	// The secret needs the form encoding of RFC 6749 section 2.3.1.
	client := npmClient{Peer: harness.StartPeer(t, "client.js"), issuer: harness.NewOrigin(t), secret: "a secret: with+odd/characters%20"}
	harness.StartPeer(t, "provider.js").Call(t, "start", map[string]string{"issuer": client.issuer, "secret": client.secret}, nil)
	const rules = `
		audience shop
		allow GET /orders/:id {
			scope orders:read
		}` + purchaseRule
	const introspecting = `
		issuer {$ISSUER} {
			introspect gate {env.SECRET} {
				max_stale 1s
			}
		}`
	d := deploy(t, `
	{$jwt} {
		pact_gate {
			issuer {$ISSUER}`+rules+`
		}`+proxyToAPI+`
	}
	{$opaque} {
		pact_gate {`+introspecting+rules+`}`+proxyToAPI+`
	}
	{$jwt_or_bearer} {
		pact_gate {`+trustIssuer+`
			accept dpop bearer
			dpop_nonce required
		}`+proxyToAPI+`
	}
	{$opaque_or_bearer} {
		pact_gate {`+introspecting+`
			audience shop
			accept dpop bearer
			dpop_nonce required
		}`+proxyToAPI+`
	}`, harness.Env{"ISSUER": client.issuer, "SECRET": client.secret})

	for _, format := range []string{"jwt", "opaque"} {
		site, lenient, resource := d.env[format], d.env[format+"_or_bearer"], "urn:shop:"+format
		d.run(t, format+"/a purchase", func(t *testing.T) { client.shops(t, d, site, resource) })
		d.run(t, format+"/another audience", func(t *testing.T) {
			client.send(t, client.grant(t, "ES256", "urn:bank:"+format, "orders:read", "").get(site+"/orders/1")).
				WantRefusal(t, 401, "invalid_token", "audience")
		})
		d.run(t, format+"/the library follows a nonce challenge beside Bearer's", func(t *testing.T) {
			client.send(t, client.grant(t, "ES256", resource, "orders:read", "").get(lenient+"/a")).WantOK(t)
		})
		d.run(t, format+"/bearer tokens", func(t *testing.T) {
			unbound, bound := client.grant(t, "", resource, "orders:read", ""), client.grant(t, "ES256", resource, "orders:read", "")
			client.send(t, unbound.get(site+"/orders/1")).WantStatus(t, http.StatusUnauthorized)
			harness.Get(lenient+"/a").With("Authorization", "Bearer "+bound.Token).Send(t).WantRefusal(t, 401, "invalid_token", "bound")
			d.api.WantNothing(t)
			client.send(t, unbound.get(lenient+"/a")).WantOK(t)
		})
	}

	for _, algorithm := range []string{"ES384", "ES512", "Ed25519", "PS256", "RS256"} {
		d.run(t, "a proof signed with "+algorithm, func(t *testing.T) {
			client.send(t, client.grant(t, algorithm, "urn:shop:jwt", "orders:read", "").get(d.env["jwt"]+"/orders/1")).WantOK(t)
		})
	}

	d.run(t, "an opaque token needs introspection, and ends when revoked", func(t *testing.T) {
		grant := client.grant(t, "ES256", "urn:shop:opaque", "orders:read", "")
		client.send(t, grant.get(d.env["jwt"]+"/orders/1")).WantRefusal(t, 401, "invalid_token")
		lookUp := grant.get(d.env["opaque"] + "/orders/1")
		client.send(t, lookUp).WantOK(t)
		client.Call(t, "revoke", grant.ID, nil)
		harness.Eventually(t, "the revocation to arrive", func() bool { return client.send(t, lookUp).Status != http.StatusOK })
		client.send(t, lookUp).WantRefusal(t, 401, "invalid_token", "revoked")
	})

	d.run(t, "the library accepts the gate's metadata", func(t *testing.T) {
		for _, resource := range []string{d.env["jwt"], d.env["jwt"] + "/orders/1"} {
			var metadata resourceMetadata
			client.Call(t, "discoverResource", resource, &metadata)
			metadata.want(t, resource, client.issuer)
		}
	})
}
