package clients

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
)

// TrustDomain returns that of the client's spiffe_id.
func (c *Client) TrustDomain() (spiffeid.TrustDomain, error) {
	// Any segment stands in for the wildcard, which is no part of a SPIFFE ID.
	example := c.SPIFFEID
	if prefix, wild := strings.CutSuffix(example, "/*"); wild {
		example = prefix + "/any"
	}
	id, err := spiffeid.FromString(example)
	if err != nil || id.Path() == "" {
		return spiffeid.TrustDomain{}, fmt.Errorf("spiffe_id %q: expected spiffe://DOMAIN/PATH, which may end in /*", c.SPIFFEID)
	}
	return id.TrustDomain(), nil
}

// IsWorkload reports whether the workload may authenticate as this client
// (draft-ietf-oauth-spiffe-client-auth-03 section 5.1).
func (c *Client) IsWorkload(id spiffeid.ID) bool {
	if prefix, wild := strings.CutSuffix(c.SPIFFEID, "/*"); wild {
		return strings.HasPrefix(id.String(), prefix+"/")
	}
	return c.SPIFFEID == id.String()
}

func (c *Client) checkSPIFFE() error {
	bySVID := c.AuthenticatesBy(AuthSPIFFEJWT) || c.AuthenticatesBy(AuthSPIFFEX509)
	switch {
	case bySVID && c.SPIFFEID == "":
		return fmt.Errorf("token_endpoint_auth_method %s needs a spiffe_id", c.AuthMethod)
	case c.SPIFFEID == "":
		return nil
	case !bySVID || c.SecretHash != "":
		return errors.New("a client with a spiffe_id has no secret, and authenticates by spiffe_jwt or spiffe_x509")
	}
	_, err := c.TrustDomain()
	return err
}
