package agent

import (
	"cmp"
	"context"
	"errors"

	"github.com/caddy-pact/caddy-pact/agent/internal/account"
	"github.com/caddy-pact/caddy-pact/agent/internal/credential"
	"github.com/caddy-pact/caddy-pact/agent/internal/home"
)

// Credentials say how the client authenticates, and how its tokens are bound.
// The zero value is a public client with DPoP.
//
// A login keeps these settings and none of the secrets that they lead to. Files
// are read at each use, so they may be replaced meanwhile.
type Credentials struct {
	// SVID is "jwt" or "x509", for a SPIFFE workload. The latter needs
	// Config.Transport to be unset or an [net/http.Transport].
	SVID string `json:"svid,omitzero"`
	// WorkloadAPI is where the SVID comes from. Default: $SPIFFE_ENDPOINT_SOCKET.
	WorkloadAPI string `json:"workload_api,omitzero"`
	// SVIDFile holds the SVID instead, and SVIDKeyFile the key of an X.509 one.
	SVIDFile    string `json:"svid_file,omitzero"`
	SVIDKeyFile string `json:"svid_key_file,omitzero"`

	// Attester is a program, with its arguments, that reads a public JWK and prints
	// the vendor's attestation of it. Its environment has PACT_ISSUER and
	// PACT_CLIENT_ID. It attests the host and, unless there is an SVID, the client.
	Attester []string `json:"attester,omitempty"`
	// AttestationFile holds an attestation of KeyFile's key, which authenticates the client.
	AttestationFile string `json:"attestation_file,omitzero"`

	// KeyFile holds a private key as PEM, and KeyID is its kid. With no SVID and
	// no attestation it authenticates the client, by private_key_jwt.
	KeyFile string `json:"key_file,omitzero"`
	KeyID   string `json:"key_id,omitzero"`

	// Signatures binds tokens by HTTP message signatures. It is the client's
	// httpsig_key_binding_method: "runtime", or "preregistered" for KeyFile's key.
	Signatures string `json:"signatures,omitzero"`
}

// client returns the one that options mean at issuer. What they leave unsaid comes from the earlier login, if any.
func (options LoginOptions) client(ctx context.Context, issuer string, earlier *home.Login) (c account.Client, err error) {
	c = account.Client{ID: options.ClientID, Unattended: options.Unattended}
	if c.Credentials, err = credential.Config(options.Credentials).Settle(); err != nil {
		return c, err
	}
	if c.ID == "" {
		if c.ID, err = c.Credentials.Subject(ctx, issuer); err != nil {
			return c, err
		}
	}
	if earlier != nil && cmp.Or(c.ID, earlier.ClientID) == earlier.ClientID {
		c.ID = earlier.ClientID
		if c.Credentials.Equal(credential.Config{}) {
			c.Credentials, c.Unattended = earlier.Credentials, c.Unattended || earlier.Unattended()
		}
	}
	if c.Unattended && !c.Credentials.Authenticates() {
		return c, errors.New("with no person the client must authenticate: give it an SVID, an attestation or a key")
	}
	c.ID = cmp.Or(c.ID, defaultClientID)
	return c, nil
}
