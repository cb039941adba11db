package credential

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"time"

	"github.com/caddy-pact/caddy-pact/agent/internal/wire"
	"github.com/caddy-pact/caddy-pact/internal/jose"
)

// maxAttestations bounds those kept. Most are of a key that is used once.
const maxAttestations = 32

// attestation is a vendor's word for one key.
type attestation struct {
	jwt string
	statement
	thumbprint string
}

func parseAttestation(text []byte, source string) (a attestation, err error) {
	if a.jwt, a.statement, err = parseJWT(text, source); err != nil {
		return a, err
	}
	key, err := jose.ParsePublicKey(a.Confirmation.JWK)
	if err != nil {
		return a, fmt.Errorf("%s: expected an attestation with a public key in cnf.jwk: %w", source, err)
	}
	a.thumbprint = key.Thumbprint()
	return a, nil
}

func readAttestation(path string) (attestation, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return attestation{}, err
	}
	return parseAttestation(text, path)
}

// AttestHost adds the vendor's word for a host's key, if there is an attester to ask.
func (c *Client) AttestHost(ctx context.Context, header http.Header, key *jose.Signer, to *wire.Peer) error {
	if len(c.Attester) == 0 {
		return nil
	}
	return c.attest(ctx, header, key, to)
}

// attest sets the headers of draft-ietf-oauth-attestation-based-client-auth-12.
func (c *Client) attest(ctx context.Context, header http.Header, key *jose.Signer, to *wire.Peer) error {
	a, err := c.attestationOf(ctx, key.Public(), to.Now())
	if err != nil {
		return err
	}
	if a.thumbprint != key.Public().Thumbprint() {
		return errors.New("the attestation is of another key than the one in use")
	}
	said := c.newProof(to)
	said.Challenge = to.Challenge()
	signed, err := key.Sign(jose.Header{Type: "oauth-client-attestation-pop+jwt"}, said)
	header.Set("OAuth-Client-Attestation", a.jwt)
	header.Set("OAuth-Client-Attestation-PoP", signed)
	return err
}

func (c *Client) attestationOf(ctx context.Context, key *jose.PublicKey, now time.Time) (attestation, error) {
	if c.AttestationFile != "" {
		return readAttestation(c.AttestationFile)
	}
	c.mu.Lock()
	kept, ok := c.attestations[key.Thumbprint()]
	c.mu.Unlock()
	if ok && now.Before(kept.ExpiresAt.Time()) {
		return kept, nil
	}
	fresh, err := c.askAttester(ctx, key)
	if err != nil {
		return fresh, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.attestations == nil || len(c.attestations) >= maxAttestations {
		c.attestations = map[string]attestation{}
	}
	c.attestations[fresh.thumbprint] = fresh
	return fresh, nil
}

// DropAttestations is for when the issuer finds one stale. It reports whether new ones can be had.
func (c *Client) DropAttestations() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.attestations = nil
	return len(c.Attester) > 0
}

func (c *Client) askAttester(ctx context.Context, key *jose.PublicKey) (attestation, error) {
	ctx, cancel := context.WithTimeout(ctx, sourceTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, c.Attester[0], c.Attester[1:]...) //nolint:gosec // the user's own choice, run without a shell
	command.Stdin = bytes.NewReader(key.JWK())
	command.Env = append(os.Environ(), "PACT_ISSUER="+c.Issuer, "PACT_CLIENT_ID="+c.ID)
	command.WaitDelay = time.Second
	output, err := command.Output()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok {
		return attestation{}, fmt.Errorf("the attester ended with %w: %.300q", err, bytes.TrimSpace(failed.Stderr))
	} else if err != nil {
		return attestation{}, fmt.Errorf("the attester: %w", err)
	}
	return parseAttestation(output, "the attester's output")
}
