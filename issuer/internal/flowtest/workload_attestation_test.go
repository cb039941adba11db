package flowtest

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

const (
	attestationType   = "urn:ietf:params:oauth:client-assertion-type:jwt-client-attestation"
	attestationHeader = "OAuth-Client-Attestation"
	proofHeader       = "OAuth-Client-Attestation-PoP"
)

type attestationFixture struct {
	*issuertest.Issuer
	vendor, rival issuertest.Attester
	wallet        issuertest.Client
}

func startAttestation(t *testing.T, edits ...func(*issuer.Config)) *attestationFixture {
	f := &attestationFixture{vendor: issuertest.NewAttester(t, "https://vendor.example"), rival: issuertest.NewAttester(t, "https://rival.example")}
	f.vendor.Config.Name, f.rival.Config.Clients = "Vendor", []string{"other"}
	attested := clients.Metadata{AuthMethod: "attest_jwt_client_auth"}
	cfg := issuer.Config{Resources: []issuer.Resource{{ID: "shop"}}, Clients: []issuer.Client{
		{ID: "wallet", Metadata: attested}, {ID: "other", Metadata: attested}, {ID: "job", Secret: "s"},
		{ID: "assistant", Policy: clients.Policy{Agent: true}, Metadata: clients.Metadata{RedirectURIs: []string{"http://127.0.0.1/cb"}}},
	}}
	cfg.Attesters, cfg.Users = []issuer.Attester{f.rival.Config, f.vendor.Config}, issuertest.Users("alice")
	for _, edit := range edits {
		edit(&cfg)
	}
	f.Issuer = issuertest.Start(t, cfg)
	f.wallet = f.Client("wallet", "")
	return f
}

// An attestationForm asks for a token as c, which signs a DPoP proof if it has a key.
type attestationForm func(c issuertest.Client, attestation, proof string) *issuertest.Response

func inAssertion(c issuertest.Client, attestation, proof string) *issuertest.Response {
	return c.Token("client_credentials", "client_assertion_type", attestationType, "client_assertion", attestation+"~"+proof)
}

func inHeaders(c issuertest.Client, attestation, proof string) *issuertest.Response {
	return c.Issuer.Do(withHeaders(tokenRequest(c), attestation, proof))
}

func tokenRequest(c issuertest.Client, pairs ...string) *http.Request {
	return c.FormRequest(c.Issuer.Metadata.TokenEndpoint, issuertest.Form(append(pairs, "grant_type", "client_credentials")...))
}

func withHeaders(r *http.Request, attestation, proof string) *http.Request {
	r.Header.Add(attestationHeader, attestation)
	if proof != "" {
		r.Header.Add(proofHeader, proof)
	}
	return r
}

func eachForm(t *testing.T, test func(*testing.T, *attestationFixture, attestationForm)) {
	for name, send := range map[string]attestationForm{"assertion": inAssertion, "headers": inHeaders} {
		t.Run(name, func(t *testing.T) { test(t, startAttestation(t), send) })
	}
}

func (f *attestationFixture) signed(c issuertest.Client) (attestation, proof string) {
	a, p := f.vendor.Attest(c)
	return a.Sign(f.T), p.Sign(f.T)
}

func TestTokensAreBoundToTheAttestedKey(t *testing.T) {
	eachForm(t, func(t *testing.T, f *attestationFixture, send attestationForm) {
		// With a DPoP proof, and with neither that nor client_id.
		for _, c := range []issuertest.Client{f.wallet, {Issuer: f.Issuer}} {
			attestation, proof := f.signed(f.wallet)
			got := f.Claims(send(c, attestation, proof).Tokens().AccessToken)
			if got.ClientID != "wallet" || got.Confirmation.JKT != f.wallet.Key.Public().Thumbprint() {
				t.Errorf("got %+v", got)
			}
		}
		attestation, proof := f.signed(f.wallet)
		send(f.Client("wallet", ""), attestation, proof).Refused(401, "invalid_client", "bound to the attested key")
		send(issuertest.Client{Issuer: f.Issuer, ID: "other"}, attestation, proof).Refused(401, "invalid_client", "client_id is not")
		f.wallet.Token("client_credentials").Refused(401, "invalid_client", "no such client")
	})
}

func TestRefusalsOfBothForms(t *testing.T) {
	eachForm(t, func(t *testing.T, f *attestationFixture, send attestationForm) {
		a, p := f.vendor.Attest(f.wallet)
		now := f.Now().Unix()
		by := func(j issuertest.JWT, key *jose.Signer) issuertest.JWT { j.Key = key; return j }
		typed := func(j issuertest.JWT, typ string) issuertest.JWT { j.Type = typ; return j }
		private := strings.Replace(string(f.wallet.Key.Public().JWK()), "{", `{"d":"AA",`, 1)
		for _, c := range []struct {
			attestation, proof issuertest.JWT
			reason             string
		}{
			{by(a, f.wallet.Key), p, "not signed by an attester"},
			{by(a, f.rival.Key), p, "not signed by an attester"},
			{by(a, f.rival.Key).With("iss", "https://rival.example"), p, "trusted for this client"},
			{a.With("iss", "https://vendor.example/"), p, "not signed by an attester"},
			{typed(a, "at+jwt"), p, "attestation must have typ"},
			{a.With("sub", nil), p, "as sub"},
			{a.With("sub", 1), p, "malformed claims"},
			{a.With("sub", "job"), p.With("iss", "job"), "no client that authenticates by attestation"},
			{a.With("sub", "nobody"), p.With("iss", "nobody"), "no client that authenticates by attestation"},
			{a.With("exp", nil), p, "an exp"},
			{a.With("nbf", now+31), p, "attestation is not valid yet"},
			{a.With("cnf", nil), p, "cnf.jwk"},
			{a.With("cnf", jsontext.Value(`{"jwk":`+private+`}`)), p, "private or symmetric"},
			{a.With("cnf", jsontext.Value(`{"jwk":{"kty":"oct","k":"AAAA"}}`)), p, "private or symmetric"},
			{a.With("x", strings.Repeat("x", 12<<10)), p, "past the limit"},
			{a, by(p, f.vendor.Key), "not signed by the key in cnf.jwk"},
			{a, typed(p, "dpop+jwt"), "proof must have typ"},
			{a, p.With("iss", "other"), "as iss"},
			{a, p.With("aud", f.Metadata.TokenEndpoint), "must have aud"},
			{a, p.With("jti", nil), "no jti"},
			{a, p.With("exp", now), "has expired"},
			{a, p.With("exp", now+7200), "must expire within"},
			{a, p.With("iat", now-300), "older than"},
			{a, p.With("iat", now+31), "proof is not valid yet"},
		} {
			send(f.wallet, c.attestation.Sign(t), c.proof.Sign(t)).Refused(401, "invalid_client", c.reason)
		}
		for _, alg := range []string{"HS256", "none"} {
			under := func(j issuertest.JWT) string {
				_, rest, _ := strings.Cut(j.Sign(t), ".")
				return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"alg":%q,"typ":%q}`, alg, j.Type)) + "." + rest
			}
			send(f.wallet, under(a), p.Sign(t)).Refused(401, "invalid_client", "asymmetric")
			send(f.wallet, a.Sign(t), under(p)).Refused(401, "invalid_client", "asymmetric")
		}
		send(f.wallet, a.Sign(t), p.Sign(t)).Want(200)
	})
}

func TestAssertionForm(t *testing.T) {
	f := startAttestation(t)
	a, p := f.vendor.Attest(f.wallet)
	send := func(a, p issuertest.JWT) *issuertest.Response { return inAssertion(f.wallet, a.Sign(t), p.Sign(t)) }
	send(a.With("iss", nil), p).Refused(401, "invalid_client", "attestation has no iss")
	send(a, p.With("iss", nil)).Refused(401, "invalid_client", "proof has no iss")
	send(a, p.With("exp", nil)).Refused(401, "invalid_client", "no exp")
	send(a.With("exp", f.Now().Unix()), p).Refused(401, "invalid_client", "attestation has expired")
	inAssertion(f.wallet, a.Sign(t), "").Refused(401, "invalid_client", "exactly two JWTs")
	inAssertion(f.wallet, a.Sign(t), p.Sign(t)+"~"+p.Sign(t)).Refused(401, "invalid_client", "exactly two JWTs")

	// As in the draft's examples.
	a.Type, p.Type = "", ""
	send(a.With("iat", nil), p.With("iat", nil).With("aud", []string{f.URL, "https://other.example"})).Want(200)
}

func TestTheWalletExampleOfDraft00(t *testing.T) {
	f := startAttestation(t)
	a, p := f.vendor.Attest(f.wallet)
	a.Type = "wallet-attestation+jwt"
	inHeaders(f.wallet, a.Sign(t), p.Sign(t)).Refused(401, "invalid_client", "attestation must have typ")
	inAssertion(f.wallet, a.Sign(t), p.Sign(t)).Want(200)
	p.Type = a.Type
	inAssertion(f.wallet, a.Sign(t), p.Sign(t)).Refused(401, "invalid_client", "proof must have typ")
}

func TestHeaderForm(t *testing.T) {
	f := startAttestation(t)
	a, p := f.vendor.Attest(f.wallet)
	send := func(a, p issuertest.JWT) *issuertest.Response { return inHeaders(f.wallet, a.Sign(t), p.Sign(t)) }
	send(issuertest.JWT{Key: a.Key, Claims: a.Claims}, p).Refused(401, "invalid_client", "attestation must have typ")
	send(a, issuertest.JWT{Key: p.Key, Claims: p.Claims}).Refused(401, "invalid_client", "proof must have typ")
	send(a.With("iat", nil), p).Refused(401, "invalid_client", "attestation has no iat")
	send(a, p.With("iat", nil)).Refused(401, "invalid_client", "proof has no iat")
	send(a, p.With("aud", []string{f.URL, "https://other.example"})).Refused(401, "invalid_client", "must have aud")
	send(a.With("exp", f.Now().Unix()), p).Refused(400, "use_fresh_attestation", "has expired")

	attestation, proof := a.Sign(t), p.Sign(t)
	inHeaders(f.wallet, attestation, proof+";a=1").Refused(401, "invalid_client", "is not a JWT")
	for _, name := range []string{attestationHeader, proofHeader} {
		r := withHeaders(tokenRequest(f.wallet), attestation, proof)
		r.Header.Add(name, r.Header.Get(name))
		f.Do(r).Refused(401, "invalid_client", "send one JWT")
	}
	f.Do(withHeaders(tokenRequest(f.wallet, "client_assertion_type", attestationType), attestation, proof)).Refused(400, "invalid_request", "not both")
	inHeaders(f.Client("job", "s"), attestation, proof).Refused(400, "invalid_request", "one way")

	// As in the draft's examples. Without iss, client and key find the attester.
	a, p = a.With("iss", nil), p.With("iss", nil).With("exp", nil)
	send(issuertest.JWT{Key: f.rival.Key, Type: a.Type, Claims: a.Claims}, p).Refused(401, "invalid_client", "trusted for this client")
	send(a, p).Want(200)
}

func TestDPoPAsTheProof(t *testing.T) {
	f := startAttestation(t)
	attestation, _ := f.signed(f.wallet)
	inHeaders(issuertest.Client{Issuer: f.Issuer}, attestation, "").Refused(401, "invalid_client", "needs a proof")
	inHeaders(f.Client("wallet", ""), attestation, "").Refused(401, "invalid_client", "bound to the attested key")
	r := withHeaders(tokenRequest(f.wallet), attestation, "")
	f.Do(r).Want(200)
	again := withHeaders(tokenRequest(f.wallet), attestation, "")
	again.Header.Set("DPoP", r.Header.Get("DPoP"))
	f.Do(again).Refused(400, "invalid_dpop_proof", "")
}

func TestProofPassesOnceInEitherForm(t *testing.T) {
	eachForm(t, func(t *testing.T, f *attestationFixture, send attestationForm) {
		a, p := f.vendor.Attest(f.wallet)
		attestation, proof := a.Sign(t), p.With("exp", f.Now().Unix()+3600).Sign(t)
		send(f.wallet, attestation, proof).Want(200)
		f.Advance(299 * time.Second)
		inAssertion(f.wallet, attestation, proof).Refused(401, "invalid_client", "has been used")
		inHeaders(f.wallet, attestation, proof).Refused(401, "invalid_client", "has been used")
		_, proof = f.signed(f.wallet)
		send(f.wallet, attestation, proof).Want(200)
	})
}

func TestRequiredNonce(t *testing.T) {
	f := startAttestation(t, func(cfg *issuer.Config) { cfg.DPoPNonce = "required" })
	attestation, proof := f.signed(f.wallet)
	first := inHeaders(f.wallet, attestation, proof)
	first.Refused(400, "use_dpop_nonce", "requires a nonce")
	f.wallet.Nonce = first.Header.Get("DPoP-Nonce")
	inHeaders(f.wallet, attestation, proof).Want(200)

	attestation, proof = f.signed(f.wallet)
	inHeaders(issuertest.Client{Issuer: f.Issuer}, attestation, proof).Refused(400, "invalid_dpop_proof", "send a DPoP proof")
}

func TestAttesterKeysByURL(t *testing.T) {
	var f *attestationFixture
	keys := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(jose.KeySet{f.vendor.Key.Public()}.JWKS())
	}))
	defer keys.Close()
	f = startAttestation(t, func(cfg *issuer.Config) {
		cfg.Attesters[1].JWKSFile, cfg.Attesters[1].JWKSURI = "", keys.URL
		cfg.URL = "https://auth.example"
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), "attester https://vendor.example: jwks_uri") {
			t.Errorf("without allow_private_fetch: %v", err)
		}
		cfg.URL, cfg.AllowPrivateFetch = "", true
	})
	attestation, proof := f.signed(f.wallet)
	inHeaders(f.wallet, attestation, proof).Want(200)
	keys.Close()
	f.Advance(time.Hour)
	attestation, proof = f.signed(f.wallet)
	inHeaders(f.wallet, attestation, proof).Refused(503, "temporarily_unavailable", "key set")
}

func TestHostRegistration(t *testing.T) {
	f := startAttestation(t)
	assistant, host := f.Client("assistant", ""), f.Client("assistant", "")
	bootstrap := assistant.Mint(tokens.Grant{Scope: policy.BootstrapScopes, Person: &tokens.Person{UserID: f.UserID("alice")}, Bootstrap: true}).AccessToken
	register := func(attestation, proof string) *issuertest.Response {
		body := fmt.Sprintf(`{"name":"laptop","publicKey":%s}`, host.Key.Public().JWK())
		return assistant.Call(withHeaders(f.NewRequest("POST", f.URL+"/agent/host/register", "application/json", body), attestation, proof), bootstrap)
	}
	const code = "invalid_client_attestation"
	attestation, proof := f.signed(host)
	_, othersProof := f.signed(assistant)
	forged, _ := f.rival.Attest(host)
	register(f.signed(assistant)).Refused(400, code, "not the host's key")
	register(f.signed(issuertest.Client{Issuer: f.Issuer, ID: "wallet", Key: host.Key})).Refused(400, code, "not the client that registers")
	register(forged.Sign(t), proof).Refused(400, code, "trusted for this client")
	selfMade, _ := f.vendor.Attest(host)
	selfMade.Key = host.Key
	register(selfMade.Sign(t), proof).Refused(400, code, "not signed by an attester")
	register(attestation, "").Refused(400, code, "needs a proof")
	register(attestation, othersProof).Refused(400, code, "not signed by the key")
	if body := string(register(attestation, proof).Want(200).Body); !strings.Contains(body, `"attestation_tier":"attested"`) {
		t.Errorf("got %s", body)
	}
	register(attestation, proof).Refused(400, code, "has been used")
}

func TestAttesterMistakes(t *testing.T) {
	good := issuertest.NewAttester(t, "a").Config
	for want, attesters := range map[string][]issuer.Attester{
		"one of jwks_uri and jwks_file": {{Issuer: "a"}},
		"jwks_file: open":               {{Issuer: "a", JWKSFile: good.JWKSFile + "x"}},
		"expected the iss":              {{JWKSFile: good.JWKSFile}},
		"defined twice":                 {good, good},
		"needs an attester":             {{Issuer: "a", JWKSFile: good.JWKSFile, Clients: []string{"other"}}},
	} {
		cfg := issuer.Config{URL: "https://auth.example", Clients: []issuer.Client{{ID: "wallet", Metadata: clients.Metadata{AuthMethod: "attest_jwt_client_auth"}}}}
		cfg.Attesters = attesters
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
