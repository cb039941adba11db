// Package credential is how a client proves to an issuer who it is, and which
// key its tokens are bound to.
package credential

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/spiffe/go-spiffe/v2/workloadapi"
)

const (
	svidJWT, svidX509      = "jwt", "x509"
	runtime, preregistered = "runtime", "preregistered"
)

// Config is agent.Credentials as a login keeps it. It says where secrets are, and holds none.
type Config struct {
	SVID            string   `json:"svid,omitzero"`
	WorkloadAPI     string   `json:"workload_api,omitzero"`
	SVIDFile        string   `json:"svid_file,omitzero"`
	SVIDKeyFile     string   `json:"svid_key_file,omitzero"`
	Attester        []string `json:"attester,omitempty"`
	AttestationFile string   `json:"attestation_file,omitzero"`
	KeyFile         string   `json:"key_file,omitzero"`
	KeyID           string   `json:"key_id,omitzero"`
	Signatures      string   `json:"signatures,omitzero"`
}

// Equal reports whether both name the same credentials.
func (c Config) Equal(other Config) bool { return reflect.DeepEqual(c, other) }

// Authenticates reports whether the client is more than a public one.
func (c Config) Authenticates() bool { return c.SVID != "" || c.KeyFile != "" || len(c.Attester) > 0 }

// Settle checks c, and makes it mean the same in any working directory.
func (c Config) Settle() (_ Config, err error) {
	if err := c.check(); err != nil {
		return c, err
	}
	paths := []*string{&c.SVIDFile, &c.SVIDKeyFile, &c.AttestationFile, &c.KeyFile}
	if c.Attester = slices.Clone(c.Attester); len(c.Attester) == 0 {
		c.Attester = nil
	} else {
		if c.Attester[0], err = exec.LookPath(c.Attester[0]); err != nil {
			return c, fmt.Errorf("the attester: %w", err)
		}
		paths = append(paths, &c.Attester[0])
	}
	for _, path := range paths {
		if *path == "" {
			continue
		}
		if *path, err = filepath.Abs(*path); err != nil {
			return c, err
		}
	}
	return c, nil
}

func (c Config) check() error {
	if err := c.checkSVID(); err != nil {
		return err
	}
	switch {
	case c.Signatures != "" && c.Signatures != runtime && c.Signatures != preregistered:
		return fmt.Errorf("signatures %q: expected runtime or preregistered", c.Signatures)
	case c.Signatures == preregistered && (c.KeyFile == "" || c.KeyID == ""):
		return errors.New("preregistered signatures need a key file and its key ID")
	case c.KeyID != "" && c.KeyFile == "":
		return errors.New("a key ID needs a key file")
	case c.AttestationFile != "" && c.KeyFile == "":
		return errors.New("an attestation file needs the file of the key that it attests")
	case c.AttestationFile != "" && (c.SVID != "" || len(c.Attester) > 0):
		return errors.New("an attestation file goes with neither an SVID nor an attester")
	case c.KeyFile != "" && !c.signsAssertions() && !c.pinsKey():
		return errors.New("beside an SVID or an attester, a key file serves only preregistered signatures")
	}
	return nil
}

func (c Config) checkSVID() error {
	switch {
	case c.SVID == "" && c.WorkloadAPI+c.SVIDFile+c.SVIDKeyFile == "":
		return nil
	case c.SVID != svidJWT && c.SVID != svidX509:
		return fmt.Errorf("the kind of SVID is %q: expected jwt or x509", c.SVID)
	case c.WorkloadAPI != "" && c.SVIDFile != "":
		return errors.New("an SVID comes from the Workload API or from a file, not both")
	case (c.SVIDKeyFile != "") != (c.SVID == svidX509 && c.SVIDFile != ""):
		return errors.New("an X.509-SVID in a file needs the file of its key, and no other SVID takes one")
	case c.WorkloadAPI != "":
		return workloadapi.ValidateAddress(c.WorkloadAPI)
	case c.SVIDFile == "" && os.Getenv(workloadapi.SocketEnv) == "":
		return errors.New("an SVID needs a file, the Workload API's address, or $" + workloadapi.SocketEnv)
	}
	return nil
}

// attests reports whether an attestation authenticates the client. Beside an SVID it is for the host alone.
func (c Config) attests() bool {
	return c.SVID == "" && (c.AttestationFile != "" || len(c.Attester) > 0)
}

// signsAssertions means private_key_jwt.
func (c Config) signsAssertions() bool { return c.KeyFile != "" && c.SVID == "" && !c.attests() }

// pinsKey reports whether the issuer binds tokens to the key file's key and no other.
func (c Config) pinsKey() bool { return c.AttestationFile != "" || c.Signatures == preregistered }
