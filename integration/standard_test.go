package integration

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

const standardSite = `{
		pact {
			issuer {$AUTH} {
				standard_clients
				user alice {
					password_hash {$HASH}
				}
				resource shop {
					uri {$SITE}
					scopes orders:read
					secret {env.SECRET}
				}
				client suite {
					standard
					redirect_uris http://127.0.0.1/callback
				}
			}
		}
	}
	{$AUTH} {
		pact_issuer
	}
	{$SITE} {
		pact_gate {
			issuer {$AUTH}/standard
			audience shop
			accept bearer dpop
			allow GET /orders/:id
			mcp /mcp {
				tool buy
			}
		}
		reverse_proxy /mcp {$SHOP}
		reverse_proxy {$API}
	}
	{$STRICT} {
		pact_gate {
			issuer {$AUTH}
			audience shop
			accept bearer dpop
		}
		reverse_proxy {$API}
	}`

// standardElsewhere is a gate in another Caddy than its issuer's.
const standardElsewhere = `
	{$FAR} {
		pact_gate {
			issuer {$AUTH}/standard {
				introspect shop {env.SECRET} {
					max_stale 0
				}
			}
			audience shop
			accept bearer
		}
		reverse_proxy {$API}
	}`

func deployStandard(t *testing.T) *deployment {
	t.Helper()
	return deploy(t, standardSite, harness.Env{"HASH": passwordHash(t), "SHOP": harness.NewMCPShop(t, mcp.StreamableHTTPOptions{}).Address})
}

// allowAsAlice signs in at an authorization URL, allows the app, and returns where that leads.
func allowAsAlice(t *testing.T, alice *harness.Visitor, at string) *url.URL {
	t.Helper()
	page := alice.Open(t, at).Submit(t, `name="password"`, "username", "alice", "password", password)
	back, err := url.Parse(page.Submit(t, `name="request_uri"`, "decision", "approve").Header.Get("Location"))
	harness.Check(t, err)
	return back
}

// signInByGoSDK is the official SDK's sign-in, as a client that registers itself. The
// person's part is browse, which returns the query that their browser brings back.
func signInByGoSDK(t *testing.T, redirect string, browse func(link string) url.Values) *auth.AuthorizationCodeHandler {
	t.Helper()
	oauth, err := auth.NewAuthorizationCodeHandler(&auth.AuthorizationCodeHandlerConfig{
		DynamicClientRegistrationConfig: &auth.DynamicClientRegistrationConfig{Metadata: &oauthex.ClientRegistrationMetadata{
			ClientName: "Go SDK", RedirectURIs: []string{redirect},
		}},
		AuthorizationCodeFetcher: func(_ context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
			answer := browse(args.URL)
			return &auth.AuthorizationResult{Code: answer.Get("code"), State: answer.Get("state"), Iss: answer.Get("iss")}, nil
		},
	})
	harness.Check(t, err)
	return oauth
}

// signInByOAuth2 is the same with a plain OAuth library, and returns the token.
func signInByOAuth2(t *testing.T, issuer, redirect string, browse func(link string) url.Values, options ...oauth2.AuthCodeOption) string {
	t.Helper()
	metadata := harness.Get(issuer + "/.well-known/oauth-authorization-server/standard").Send(t)
	registered := harness.PostJSON(member(t, metadata, "registration_endpoint"),
		`{"client_name":"Desk","token_endpoint_auth_method":"none","redirect_uris":["`+redirect+`"]}`).Send(t).WantStatus(t, http.StatusCreated)
	client := oauth2.Config{ClientID: member(t, registered, "client_id"), RedirectURL: redirect, Endpoint: oauth2.Endpoint{
		AuthURL: member(t, metadata, "authorization_endpoint"), TokenURL: member(t, metadata, "token_endpoint"), AuthStyle: oauth2.AuthStyleInParams,
	}}
	verifier := oauth2.GenerateVerifier()
	answer := browse(client.AuthCodeURL("state", append(options, oauth2.S256ChallengeOption(verifier))...))
	token, err := client.Exchange(t.Context(), answer.Get("code"), oauth2.VerifierOption(verifier))
	harness.Check(t, err)
	return token.AccessToken
}

func TestMCPAuthorizationConformance(t *testing.T) {
	t.Parallel()
	d := deployStandard(t)
	_, port, err := net.SplitHostPort(harness.NewAddress(t))
	harness.Check(t, err)
	scenarios := harness.RunAuthorizationConformance(t, func(at string) {
		harness.Get(allowAsAlice(t, harness.NewVisitor(t), at).String()).Send(t).WantStatus(t, http.StatusOK)
	}, "--url", d.env["AUTH"]+"/standard", "--client-id", "suite", "--port", port)
	for name, checks := range scenarios {
		if len(checks) == 0 || slices.ContainsFunc(checks, func(c harness.ConformanceCheck) bool { return c.Status != "SUCCESS" }) {
			t.Errorf("%s: %+v", name, checks)
		}
	}
	if len(scenarios) != 2 {
		t.Errorf("want both scenarios, got %+v", scenarios)
	}
}

func TestTheGoSDKSignsInByItself(t *testing.T) {
	t.Parallel()
	d, alice := deployStandard(t), harness.NewVisitor(t)
	far := deploy(t, standardElsewhere, harness.Env{"AUTH": d.env["AUTH"], "SECRET": d.env["SECRET"]})
	oauth := signInByGoSDK(t, "http://localhost:3142/callback", func(link string) url.Values { return allowAsAlice(t, alice, link).Query() })
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, nil).
		Connect(t.Context(), &mcp.StreamableClientTransport{Endpoint: d.env["SITE"] + "/mcp", OAuthHandler: oauth, DisableStandaloneSSE: true}, nil)
	harness.Check(t, err)
	defer session.Close()
	result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "buy", Arguments: map[string]string{"item": "Widget", "total": "1", "currency": "USD"}})
	if harness.Check(t, err); result.IsError {
		t.Fatalf("the call was refused: %+v", result.Content[0])
	}

	source, err := oauth.TokenSource(t.Context())
	harness.Check(t, err)
	token, err := source.Token()
	harness.Check(t, err)
	order := func(site string) harness.Response {
		return harness.Get(site+"/orders/1").With("Authorization", "Bearer "+token.AccessToken).Send(t)
	}
	gates := map[string]*harness.Upstream{d.env["SITE"]: d.api, far.env["FAR"]: far.api}
	for site, api := range gates {
		order(site).WantOK(t)
		header := api.TakeOne(t).Header
		if wantHeader(t, header, "Pact-Issuer", d.env["AUTH"]); header.Get("Pact-Actor") == "" || !strings.HasPrefix(header.Get("Pact-Client"), "app~") {
			t.Errorf("the API got %v", header)
		}
	}
	order(d.env["STRICT"]).WantRefusal(t, http.StatusUnauthorized, "invalid_token")

	alice.Open(t, d.env["AUTH"]+"/dashboard").Submit(t, "/dashboard/disconnect").WantStatus(t, http.StatusOK)
	for site := range gates {
		order(site).WantRefusal(t, http.StatusUnauthorized, "invalid_token", "not active")
	}
}
