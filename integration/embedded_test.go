package integration

import (
	"io/fs"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const (
	embeddedIssuer = `{
		pact {
			issuer {$AUTH} {
				resource shop {
					uri {$SITE}
					scopes orders:read purchase
					secret {env.SECRET}
				}
				client assistant {
					secret {env.SECRET}
					grant_types client_credentials
					scopes orders:read purchase
					authorization_details_types purchase
				}
			}
		}
	}
	`
	embeddedGate = `
	pact_gate {
		issuer {$AUTH}
		audience shop
		allow GET /orders/:id {
			scope orders:read
		}` + purchaseRule + `
	}
	`
	embeddedShop = embeddedIssuer + `
	{$AUTH} {
		pact_issuer
	}
	{$SITE} {` + embeddedGate + proxyToAPI + `}`
)

type endpoints struct {
	Token      string `json:"token_endpoint"`
	Revocation string `json:"revocation_endpoint"`
}

func (d *deployment) discover(t *testing.T) (e endpoints) {
	t.Helper()
	harness.Get(d.env["AUTH"]+"/.well-known/oauth-authorization-server").Send(t).WantStatus(t, 200).Decode(t, &e)
	return e
}

func (d *deployment) asAssistant(endpoint string, pairs ...string) harness.Request {
	return harness.PostForm(endpoint, pairs...).WithBasic("assistant", d.env["SECRET"])
}

// embeddedBuyer gets an approval for widgetOrder from embeddedIssuer.
func (d *deployment) embeddedBuyer(t *testing.T) harness.Agent {
	t.Helper()
	agent := harness.Agent{Key: standin.NewKey()}
	agent.Token = member(t, agent.Sign(d.asAssistant(d.discover(t).Token, "grant_type", "client_credentials", "resource", d.env["SITE"],
		"scope", "orders:read purchase", "authorization_details", widgetPurchase)).Send(t), "access_token")
	return agent
}

func (d *deployment) revoke(t *testing.T, token string) {
	t.Helper()
	d.asAssistant(d.discover(t).Revocation, "token", token).Send(t).WantStatus(t, 200)
}

func TestEmbeddedIssuer(t *testing.T) {
	t.Parallel()
	d := deploy(t, embeddedShop+`
	{$TRUSTS_BOTH} {
		pact_gate {
			issuer {$ISSUER}
			issuer {$AUTH}
			audience shop
		}`+proxyToAPI+`
	}`)
	order := d.env["SITE"] + "/orders/1"

	t.Run("a revocation holds at once", func(t *testing.T) {
		agent, bystander := d.embeddedBuyer(t), d.embeddedBuyer(t)
		agent.Get(order).Send(t).WantOK(t)
		agent.Get(order).Send(t).WantOK(t)
		d.revoke(t, agent.Token)
		agent.Get(order).Send(t).WantRefusal(t, 401, "invalid_token", "revoked")
		bystander.Get(order).Send(t).WantOK(t)
	})

	t.Run("a revocation ends a stream", func(t *testing.T) {
		d.api.Mux.Handle("/orders/events", serveEvents(nil))
		agent := d.embeddedBuyer(t)
		stream := openStream(t, agent.Get(d.env["SITE"]+"/orders/events"))
		d.revoke(t, agent.Token)
		wantEnd(t, stream, time.Now())
	})

	t.Run("one gate trusts it beside an outside issuer", func(t *testing.T) {
		d.embeddedBuyer(t).Get(d.env["TRUSTS_BOTH"] + "/a").Send(t).WantOK(t)
		d.agent().Get(d.env["TRUSTS_BOTH"] + "/a").Send(t).WantOK(t)
		d.agent().Get(order).Send(t).WantRefusal(t, 401, "invalid_token", "issuer")
	})

	t.Run("another Caddy trusts it by discovery and introspection", func(t *testing.T) {
		remote := deploy(t, `{$SITE} {
			pact_gate {
				issuer {$AUTH} {
					introspect shop {env.SECRET} {
						max_stale 1s
					}
				}
				audience shop
			}`+proxyToAPI+`
		}`, harness.Env{"AUTH": d.env["AUTH"], "SECRET": d.env["SECRET"]})
		agent, url := d.embeddedBuyer(t), remote.env["SITE"]+"/a"
		agent.Get(url).Send(t).WantOK(t)
		d.revoke(t, agent.Token)
		harness.Eventually(t, "the revocation to arrive", func() bool { return agent.Get(url).Send(t).Status == http.StatusUnauthorized })
	})

	t.Run("keys and revocations outlast a reload and a crash", func(t *testing.T) {
		live, revoked := d.embeddedBuyer(t), d.embeddedBuyer(t)
		d.revoke(t, revoked.Token)
		for _, happen := range []func(){func() { harness.Check(t, d.Reload(embeddedShop)) }, d.CrashAndRestart} {
			happen()
			getAsToldTo(t, &live, order).WantOK(t)
			getAsToldTo(t, &revoked, order).WantRefusal(t, 401, "invalid_token", "revoked")
		}
		config, err := d.Admin(t.Context(), http.MethodGet, "/config/", "", "")
		harness.Check(t, err)
		for _, private := range []string{d.env["SECRET"], live.Token, revoked.Token} {
			if strings.Contains(config+d.Log(), private) {
				t.Errorf("the log or the admin API shows %q", private)
			}
		}
	})
}

func TestIssuerAndGateShareASite(t *testing.T) {
	t.Parallel()
	origin := harness.NewOrigin(t)
	d := deploy(t, embeddedIssuer+`{$SITE} {`+embeddedGate+proxyToAPI+`
		pact_issuer
	}`, harness.Env{"AUTH": origin, "SITE": origin})
	wantNoToken(t, harness.Get(origin+"/orders/1").Send(t))
	d.embeddedBuyer(t).Post(origin+"/orders", widgetOrder).Send(t).WantOK(t)
	d.api.TakeOne(t)
}

func TestValidateCreatesAndDialsNothing(t *testing.T) {
	t.Parallel()
	peer := harness.NewUpstream(t)
	c := harness.NewCaddy(t, harness.Env{
		"AUTH": harness.NewOrigin(t), "SITE": harness.NewOrigin(t), "OTHER": harness.NewOrigin(t),
		"ISSUER": "http://" + peer.Address, "API": peer.Address, "SECRET": strings.Repeat("s", 32),
	})
	if output, err := c.Run("validate", "--config", c.WriteFile("Caddyfile", embeddedShop+"\n{$OTHER} {"+shopGate+proxyToAPI+"}")); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	peer.WantNothing(t)
	harness.Check(t, filepath.WalkDir(c.DataDir(), func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && !entry.IsDir() {
			t.Errorf("validate created %s", path)
		}
		return nil
	}))
}

func TestOAuth4WebAPIAndTheEmbeddedIssuer(t *testing.T) {
	t.Parallel()
	peer := harness.StartPeer(t, "client.js")
	d := deploy(t, embeddedShop)
	client, site := npmClient{Peer: peer, issuer: d.env["AUTH"], secret: d.env["SECRET"]}, d.env["SITE"]
	client.shops(t, d, site, site)

	grant := client.grant(t, "Ed25519", site, "orders:read", "")
	client.send(t, grant.get(site+"/orders/1")).WantOK(t)
	client.Call(t, "revoke", grant.ID, nil)
	client.send(t, grant.get(site+"/orders/1")).WantRefusal(t, 401, "invalid_token", "revoked")
}
