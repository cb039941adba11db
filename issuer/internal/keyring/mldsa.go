package keyring

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/jose"
)

// mldsaPair signs as RFC 9964 says: pure ML-DSA, with an empty context. It stays
// out of package jose so that no proof or assertion can be made with it.
type mldsaPair struct {
	public    *mldsa65.PublicKey
	private   *mldsa65.PrivateKey
	kid       string
	publicJWK jsontext.Value
}

// akp is a public key of type AKP. Without its kid, it is exactly what a
// thumbprint hashes: the required members in lexical order.
type akp struct {
	Algorithm string `json:"alg"`
	Type      string `json:"kty"`
	Public    string `json:"pub"`
	ID        string `json:"kid,omitzero"`
}

func newMLDSAPair(seed []byte) (*mldsaPair, error) {
	if len(seed) != mldsa65.SeedSize {
		return nil, errors.New("a stored ML-DSA-65 key is not in a format that this build knows")
	}
	var p mldsaPair
	p.public, p.private = mldsa65.NewKeyFromSeed((*[mldsa65.SeedSize]byte)(seed))
	members := akp{Algorithm: MLDSA65, Type: "AKP", Public: encoding.EncodeToString(p.public.Bytes())}
	required, err := json.Marshal(members)
	if err != nil {
		return nil, err
	}
	thumbprint := sha256.Sum256(required)
	p.kid = encoding.EncodeToString(thumbprint[:])
	members.ID = p.kid
	p.publicJWK, err = json.Marshal(members)
	return &p, err
}

func (p *mldsaPair) id() string          { return p.kid }
func (p *mldsaPair) jwk() jsontext.Value { return p.publicJWK }

func (p *mldsaPair) sign(typ string, claims any) (string, error) {
	header, headerErr := json.Marshal(jose.Header{Algorithm: MLDSA65, Type: typ, KeyID: p.kid})
	payload, payloadErr := json.Marshal(claims)
	if err := errors.Join(headerErr, payloadErr); err != nil {
		return "", fmt.Errorf("encoding a JWT: %w", err)
	}
	signed := encoding.EncodeToString(header) + "." + encoding.EncodeToString(payload)
	signature := make([]byte, mldsa65.SignatureSize)
	const hedged = true // FIPS 204's default, against fault attacks
	if err := mldsa65.SignTo(p.private, []byte(signed), nil, hedged, signature); err != nil {
		return "", err
	}
	return signed + "." + encoding.EncodeToString(signature), nil
}

func (p *mldsaPair) verify(compact string) ([]byte, error) {
	parts := strings.SplitN(compact, ".", 3)
	if len(parts) != 3 {
		return nil, jose.ErrSignature
	}
	signature, err := decodePart(parts[2])
	if err != nil || !mldsa65.Verify(p.public, []byte(parts[0]+"."+parts[1]), nil, signature) {
		return nil, jose.ErrSignature
	}
	return decodePart(parts[1])
}
