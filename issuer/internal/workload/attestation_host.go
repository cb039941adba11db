package workload

import (
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// VerifyHost returns the vendor whose attestation headers vouch for a host's key
// under that client (PACT, "Attestation"), or "" if there are no such headers. One that
// fails is an error, lest the host believe itself attested. A nil receiver trusts nobody.
func (v *Attestations) VerifyHost(r *http.Request, clientID string, hostKey *jose.PublicKey) (vendor string, err error) {
	if !hasHeaders(r.Header) {
		return "", nil
	}
	if v == nil {
		return "", web.Invalid("invalid_client_attestation", "this issuer trusts no attester; register without the attestation headers")
	}
	vendor, err = v.verifyHost(r, clientID, hostKey)
	if err != nil && refusal.From(err).Status == http.StatusUnauthorized {
		// Here a 401 would say that the bootstrap token is wrong.
		refused := *refusal.From(err)
		refused.Status, refused.Code = http.StatusBadRequest, "invalid_client_attestation"
		return "", &refused
	}
	return vendor, err
}

func (v *Attestations) verifyHost(r *http.Request, clientID string, hostKey *jose.PublicKey) (string, error) {
	p, err := fromHeaders(r.Header)
	if err != nil {
		return "", err
	}
	attested, err := v.checkAttestation(r.Context(), p.form, p.attestation)
	switch {
	case err != nil:
		return "", err
	case attested.clientID != clientID:
		return "", invalid("the attestation's sub is not the client that registers the host")
	case attested.key.Thumbprint() != hostKey.Thumbprint():
		return "", invalid("the attestation's cnf.jwk is not the host's key")
	case p.proof == "":
		return "", invalid("the attestation needs a proof by the host's key in %s", refusal.Loggable(proofHeader))
	}
	proof, err := v.checkProof(p.form, p.proof, attested)
	if err != nil {
		return "", err
	}
	if err := clients.SpendProof(r.Context(), v.cfg.Replay, proof, proofJWT.name); err != nil {
		return "", err
	}
	return attested.attester, nil
}

// Vouches reports whether a vendor, as [Attestations.VerifyHost] named it, is trusted for a client today.
// A nil receiver trusts nobody.
func (v *Attestations) Vouches(vendor, clientID string) bool {
	return v != nil && slices.ContainsFunc(v.attesters, func(a trusted) bool {
		return (a.Name == vendor || a.Issuer == vendor) && a.VouchesFor(clientID)
	})
}
