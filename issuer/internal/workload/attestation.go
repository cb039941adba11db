package workload

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const (
	maxJWTBytes = 12 << 10
	// maxProofAge is how long after its iat a proof passes.
	maxProofAge = 5 * time.Minute
	// maxProofLifetime bounds how long the jti of a proof with an exp must be remembered.
	maxProofLifetime = time.Hour
)

// AttestationConfig describes [Attestations].
type AttestationConfig struct {
	Issuer    string
	Attesters []Attester
	Clients   *clients.Registry
	Replay    replay.Store
	// Fetch must be the guarded client.
	Fetch             *http.Client
	AllowPrivateFetch bool
	Now               func() time.Time
}

// Attestations checks attestations for client authentication and for host registration.
type Attestations struct {
	cfg       AttestationConfig
	attesters []trusted
}

// NewAttestations reads the attesters' key files, and dials nothing.
func NewAttestations(cfg AttestationConfig) (*Attestations, error) {
	v := &Attestations{cfg: cfg}
	for _, attester := range cfg.Attesters {
		t, err := attester.open(cfg.AllowPrivateFetch, cfg.Fetch, cfg.Now)
		if err != nil {
			return nil, err
		}
		v.attesters = append(v.attesters, t)
	}
	return v, nil
}

// form is how the JWTs arrived, which decides whose rules hold where the drafts differ.
type form int

const (
	inAssertion form = iota // -00: typ is optional; iss and the proof's exp are required
	inHeaders               // -12: typ and iat are required
)

// kind is one of the two JWTs.
type kind struct{ name, typ refusal.Loggable }

var (
	attestationJWT = kind{"the attestation", "oauth-client-attestation+jwt"}
	proofJWT       = kind{"the attestation's proof", "oauth-client-attestation-pop+jwt"}
)

type payload struct {
	Issuer       string              `json:"iss"`
	Subject      string              `json:"sub"`
	Audience     claims.Audience     `json:"aud"`
	ID           string              `json:"jti"`
	IssuedAt     claims.Time         `json:"iat"`
	NotBefore    claims.Time         `json:"nbf"`
	ExpiresAt    claims.Time         `json:"exp"`
	Confirmation claims.Confirmation `json:"cnf"`
}

// instance is an installation of a client that an attester has vouched for.
type instance struct {
	clientID string
	key      *jose.PublicKey
	attester string
}

// read parses a JWT of a kind, and applies the rules that both kinds share.
func (v *Attestations) read(k kind, f form, jwt string) (*jose.Unverified, *payload, error) {
	if len(jwt) > maxJWTBytes {
		return nil, nil, invalid("%s is past the limit of %d bytes", k.name, maxJWTBytes)
	}
	jws, err := jose.Parse(jwt)
	if err != nil {
		return nil, nil, invalid("%s is not a JWT signed with an asymmetric key: %s", k.name, refusal.Loggable(err.Error()))
	}
	// Draft -00 prescribes no typ, and its example of a wallet has one of its own.
	asInDraft00 := jws.Header.Type == "" || jws.HasType("JWT") || k == attestationJWT && jws.HasType("wallet-attestation+jwt")
	if !jws.HasType(string(k.typ)) && (f == inHeaders || !asInDraft00) {
		return nil, nil, invalid("%s must have typ %s", k.name, k.typ)
	}
	said := new(payload)
	switch err := json.Unmarshal(jws.UnverifiedPayload(), said); {
	case err != nil:
		return nil, nil, invalid("%s has malformed claims: %v", k.name, err)
	case f == inHeaders && said.IssuedAt == 0:
		return nil, nil, invalid("%s has no iat", k.name)
	case f == inAssertion && said.Issuer == "":
		return nil, nil, invalid("%s has no iss", k.name)
	case max(said.IssuedAt, said.NotBefore).Time().After(v.cfg.Now().Add(clients.ClockSkew)):
		return nil, nil, invalid("%s is not valid yet", k.name)
	}
	return jws, said, nil
}

func (v *Attestations) checkAttestation(ctx context.Context, f form, jwt string) (*instance, error) {
	jws, said, err := v.read(attestationJWT, f, jwt)
	if err != nil {
		return nil, err
	}
	if said.Subject == "" || said.ExpiresAt == 0 {
		return nil, invalid("the attestation needs the client's ID as sub, and an exp")
	}
	key, err := jose.ParsePublicKey(said.Confirmation.JWK)
	if err != nil {
		return nil, invalid("the attestation's cnf.jwk must be the instance's public key: %s", refusal.Loggable(err.Error()))
	}
	attester, err := v.signer(ctx, jws, said)
	if err != nil {
		return nil, err
	}
	if !v.cfg.Now().Before(said.ExpiresAt.Time()) {
		if f == inHeaders {
			return nil, web.Invalid("use_fresh_attestation", "the attestation has expired")
		}
		return nil, invalid("the attestation has expired")
	}
	return &instance{said.Subject, key, attester}, nil
}

// signer returns the name of the attester that signed jws. One whose keys are
// out of reach matters only if no other signed it.
func (v *Attestations) signer(ctx context.Context, jws *jose.Unverified, said *payload) (string, error) {
	failure := invalid("the attestation is not signed by an attester that is trusted for this client")
	for _, attester := range v.attesters {
		if said.Issuer != "" && said.Issuer != attester.Issuer || !attester.VouchesFor(said.Subject) {
			continue
		}
		signed, err := clients.SignedBy(ctx, jws, attester.keys)
		if signed {
			return attester.Name, nil
		} else if err != nil {
			failure = err
		}
	}
	return "", failure
}

// checkProof returns what must be spent for the proof to pass only once.
func (v *Attestations) checkProof(f form, jwt string, of *instance) (proof replay.Proof, err error) {
	jws, said, err := v.read(proofJWT, f, jwt)
	if err != nil {
		return proof, err
	}
	if _, err := jws.Verify(of.key); err != nil {
		return proof, invalid("the attestation's proof is not signed by the key in cnf.jwk")
	}
	now, stale := v.cfg.Now(), said.IssuedAt.Time().Add(maxProofAge)
	switch {
	case said.Issuer != "" && said.Issuer != of.clientID:
		return proof, invalid("the attestation's proof must have the client's ID as iss")
	case !slices.Contains(said.Audience, v.cfg.Issuer) || f == inHeaders && len(said.Audience) > 1:
		return proof, invalid("the attestation's proof must have aud %s", refusal.Loggable(v.cfg.Issuer))
	case said.ID == "":
		return proof, invalid("the attestation's proof has no jti")
	case (f == inAssertion || said.ExpiresAt != 0) && !now.Before(said.ExpiresAt.Time()):
		return proof, invalid("the attestation's proof has expired, or has no exp")
	case said.ExpiresAt.Time().After(now.Add(maxProofLifetime + clients.ClockSkew)):
		return proof, invalid("the attestation's proof must expire within %v", maxProofLifetime)
	case said.IssuedAt != 0 && !now.Before(stale):
		return proof, invalid("the attestation's proof is older than the limit of %v", maxProofAge)
	}
	// Both forms agree on when a proof ends, so one used in either fails in the other.
	proof = replay.Proof{Key: replay.NewKey("attestation", of.key.Thumbprint(), said.ID), Caller: of.clientID, Expires: said.ExpiresAt.Time()}
	if said.IssuedAt != 0 {
		proof.Dated, proof.Expires = said.IssuedAt.Time(), stale
	}
	return proof, nil
}

func invalid(format string, args ...any) error { return clients.InvalidClient(format, args...) }
