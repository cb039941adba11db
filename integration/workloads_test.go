package integration

import (
	"crypto/rand"
	"crypto/tls"
	"encoding/base64"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spiffe/go-spiffe/v2/svid/jwtsvid"
	"github.com/spiffe/go-spiffe/v2/workloadapi"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
	"github.com/caddy-pact/caddy-pact/internal/testkit/spiffetest"
)

// workloadShop is an issuer with these options, and an API behind its gate.
func workloadShop(issuerOptions, siteOptions string) string {
	return `{
		pact {
			issuer {$AUTH} {
				resource shop {
					uri {$SITE}
					scopes orders:read purchase
				}
				` + issuerOptions + `
			}
		}
	}
	{$AUTH} {
		` + siteOptions + `
		pact_issuer
	}
	{$SITE} {` + embeddedGate + proxyToAPI + `}`
}

// machineGrant is a client_credentials request with further names and values in turn.
func (d *deployment) machineGrant(pairs ...string) harness.Request {
	return harness.PostForm(d.env["AUTH"]+"/token", append(pairs, "grant_type", "client_credentials", "resource", d.env["SITE"])...)
}

func grantedToken(t *testing.T, r harness.Response, tokenType string) string {
	t.Helper()
	var grant struct {
		Token string `json:"access_token"`
		Type  string `json:"token_type"`
	}
	if r.WantStatus(t, 200).Decode(t, &grant); grant.Type != tokenType {
		t.Errorf("token_type is %s, want %s", grant.Type, tokenType)
	}
	return grant.Token
}

// wantReachesAPI shows that the granted token passes the gate with that key and no other.
func (d *deployment) wantReachesAPI(t *testing.T, granted harness.Response, key *standin.Key, clientID string) harness.Agent {
	t.Helper()
	agent := harness.Agent{Key: key, Token: grantedToken(t, granted, "DPoP")}
	harness.Agent{Key: standin.NewKey(), Token: agent.Token}.Get(d.env["SITE"]+"/orders/1").Send(t).WantStatus(t, 401)
	agent.Get(d.env["SITE"] + "/orders/1").Send(t).WantOK(t)
	wantHeader(t, d.api.TakeOne(t).Header, "Pact-Client", clientID)
	return agent
}

func keySetFile(t *testing.T, jwk jsontext.Value) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "jwks.json")
	harness.Check(t, os.WriteFile(path, []byte(`{"keys":[`+string(jwk)+`]}`), 0o600))
	return path
}

func TestSPIFFEFromFirstContact(t *testing.T) {
	t.Parallel()
	const billing, intern = "spiffe://example.org/jobs/billing", "spiffe://example.org/review/intern"
	authority, partner := spiffetest.NewAuthority(t, "example.org"), spiffetest.NewAuthority(t, "partner.example")
	agentAPI := spiffetest.NewWorkloadAPI(t, billing, authority, partner)
	// With client_auth Caddy insists on SNI, which an IP address does not have.
	address := onLocalhost(harness.NewAddress(t))
	d := deploy(t, workloadShop(`spiffe example.org {
		workload_api {$AGENT}
		match /jobs/* {
			scopes orders:read
		}
		match /review/* {
			scopes orders:read
			pending
		}
	}`, `tls {
		client_auth {
			mode request
		}
	}`), harness.Env{"AUTH": "https://" + address, "AGENT": agentAPI.Address})
	trust, holder := trustOnly(t, d.Caddy, address), harness.Agent{Key: standin.NewKey()}
	send := func(t *testing.T, r harness.Request, certificates ...tls.Certificate) harness.Response {
		config := trust.Clone()
		config.Certificates = certificates
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}, Timeout: harness.Patience}
		return harness.Do(t, client, holder.Sign(r).Build(t))
	}
	asserting := func(svid string) harness.Request {
		return d.machineGrant("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-spiffe", "client_assertion", svid)
	}

	d.run(t, "refusals leave no client", func(t *testing.T) {
		send(t, d.machineGrant("client_id", billing)).WantRefusal(t, 401, "invalid_client")
		send(t, d.machineGrant(), partner.Certificate(billing)).WantRefusal(t, 401, "invalid_client", "not signed by an authority")
		send(t, d.machineGrant(), partner.Certificate("spiffe://partner.example/jobs/a")).WantRefusal(t, 401, "invalid_client", "not trusted")
		send(t, d.machineGrant("scope", "purchase"), authority.Certificate(billing)).WantRefusal(t, 400, "invalid_scope")
		send(t, asserting(authority.JWT(billing, d.env["AUTH"], spiffetest.Claims{"scope": "purchase"}))).WantRefusal(t, 400, "invalid_client_metadata")
		if list := runPact(t, d, "", "clients", "list"); strings.Contains(list, "spiffe") {
			t.Errorf("listed:\n%s", list)
		}
	})

	d.run(t, "an X.509-SVID", func(t *testing.T) {
		svid, err := workloadapi.FetchX509SVID(t.Context(), workloadapi.WithAddr(agentAPI.Address))
		harness.Check(t, err)
		certificate := tls.Certificate{Certificate: [][]byte{svid.Certificates[0].Raw}, PrivateKey: svid.PrivateKey}
		d.wantReachesAPI(t, send(t, d.machineGrant(), certificate), holder.Key, billing)
	})

	d.run(t, "a JWT-SVID", func(t *testing.T) {
		runPact(t, d, "", "clients", "remove", billing)
		svid, err := workloadapi.FetchJWTSVID(t.Context(), jwtsvid.Params{Audience: d.env["AUTH"]}, workloadapi.WithAddr(agentAPI.Address))
		harness.Check(t, err)
		d.wantReachesAPI(t, send(t, asserting(svid.Marshal())), holder.Key, billing)
	})

	d.run(t, "pending, approved, removed", func(t *testing.T) {
		svid := authority.Certificate(intern)
		send(t, d.machineGrant(), svid).WantRefusal(t, 403, "unauthorized_client", "pending")
		if list := runPact(t, d, "", "clients", "list"); !regexp.MustCompile(intern + ` +spiffe +pending`).MatchString(list) {
			t.Errorf("listed:\n%s", list)
		}
		runPact(t, d, "", "clients", "approve", intern)
		agent := d.wantReachesAPI(t, send(t, d.machineGrant(), svid), holder.Key, intern)
		runPact(t, d, "", "clients", "remove", intern)
		agent.Get(d.env["SITE"]+"/orders/1").Send(t).WantRefusal(t, 401, "invalid_token")
		if output, err := d.Run("pact", "clients", "approve", intern); err == nil || !strings.Contains(output, "there is no client") {
			t.Errorf("approving a removed client: %v: %s", err, output)
		}
	})

	d.run(t, "the agent is down", func(t *testing.T) {
		agentAPI.Stop()
		d.Restart()
		trustOnly(t, d.Caddy, address)
		send(t, d.machineGrant(), authority.Certificate(billing)).WantRefusal(t, 503, "temporarily_unavailable", "bundle of example.org")
	})
}

func TestAttestationFromFirstContact(t *testing.T) {
	t.Parallel()
	vendor, instance := standin.NewKey(), standin.NewKey()
	d := deploy(t, workloadShop(`attester https://vendor.example {
		jwks_file {$KEYS}
		clients wallet
	}
	client wallet {
		token_endpoint_auth_method attest_jwt_client_auth
		scopes orders:read
	}`, ""), harness.Env{"KEYS": keySetFile(t, vendor.JWK())})
	now := time.Now().Unix()
	attestation := vendor.Sign(standin.Claims{"typ": "oauth-client-attestation+jwt"}, standin.Claims{
		"iss": "https://vendor.example", "sub": "wallet", "iat": now, "exp": now + 600, "cnf": standin.Claims{"jwk": instance.JWK()},
	})
	proof := func() string {
		return instance.Sign(standin.Claims{"typ": "oauth-client-attestation-pop+jwt"}, standin.Claims{
			"iss": "wallet", "aud": d.env["AUTH"], "jti": rand.Text(), "iat": time.Now().Unix(), "exp": now + 600,
		})
	}
	inHeader := d.machineGrant().With("OAuth-Client-Attestation", attestation)
	for name, r := range map[string]harness.Request{
		"in an assertion": d.machineGrant("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-client-attestation",
			"client_assertion", attestation+"~"+proof()),
		"in headers":         inHeader.With("OAuth-Client-Attestation-PoP", proof()),
		"combined with DPoP": harness.Agent{Key: instance}.Sign(inHeader),
	} {
		d.run(t, name, func(t *testing.T) {
			harness.Agent{Key: standin.NewKey()}.Sign(r).Send(t).WantRefusal(t, 401, "invalid_client", "attested key")
			d.wantReachesAPI(t, r.Send(t), instance, "wallet")
			if again := r.Send(t); again.Status == 200 || !strings.Contains(again.Body, "used") {
				t.Errorf("sent again: %d %s", again.Status, again.Body)
			}
		})
	}
}

func TestSignatureBoundTokensFromFirstContact(t *testing.T) {
	t.Parallel()
	peer := harness.StartPeer(t, "token-signer.js")
	var jwk jsontext.Value
	peer.Call(t, "publicKey", nil, &jwk)
	client := func(id, options string) string {
		return "client " + id + " {\nsecret {env.SECRET}\nscopes orders:read\n" + options + "\n}\n"
	}
	d := deploy(t, workloadShop(client("runtime", "httpsig_key_binding_method runtime")+
		client("draft03", "httpsig_key_binding_method preregistered\njwks_file {$KEYS}")+
		client("draft01", "httpsig_bound_access_token_kid npm\njwks_file {$KEYS}"), ""), harness.Env{"KEYS": keySetFile(t, jwk)})
	sign := func(t *testing.T, r harness.Request, tag string, parameters []string) (signed harness.Request) {
		peer.Call(t, "sign", map[string]any{"request": r, "tag": tag, "parameters": parameters}, &signed)
		return signed
	}
	keyID := []string{"keyid"}
	for name, c := range map[string]struct {
		client          string
		request         harness.Request
		atIssuer, atAPI []string
	}{
		"-01, pre-registered": {"draft01", d.machineGrant(), keyID, keyID},
		"-01, run time":       {"runtime", d.machineGrant().With("Signature-Key", ":"+base64.StdEncoding.EncodeToString(jwk)+":"), keyID, keyID},
		"-03, pre-registered": {"draft03", d.machineGrant(), keyID, nil},
		"-03, run time":       {"runtime", d.machineGrant(), []string{"alg", "pub"}, nil},
	} {
		d.run(t, name, func(t *testing.T) {
			unsigned := c.request.WithBasic(c.client, d.env["SECRET"])
			unsigned.Send(t).WantRefusal(t, 400, "invalid_request", "bound by message signatures")
			signed := sign(t, unsigned, "httpsig-oauth-token-request", c.atIssuer)
			call := harness.Get(d.env["SITE"]+"/orders/1").With("Authorization", "HTTPSig "+grantedToken(t, signed.Send(t), "httpsig"))
			signed.Send(t).WantRefusal(t, 400, "invalid_request", "used before")

			call.Send(t).WantRefusal(t, 401, "invalid_token", "no signature")
			sign(t, call, "httpsig-oauth", c.atAPI).Send(t).WantOK(t)
			wantHeader(t, d.api.TakeOne(t).Header, "Pact-Client", c.client)
		})
	}
}
