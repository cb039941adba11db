package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"math/big"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/lestrrat-go/jwx/v3/jwk"
)

// publicMembers is all that we keep of a JWK.
type publicMembers struct {
	Type      string `json:"kty"`
	Curve     string `json:"crv,omitzero"`
	X         string `json:"x,omitzero"`
	Y         string `json:"y,omitzero"`
	N         string `json:"n,omitzero"`
	E         string `json:"e,omitzero"`
	ID        string `json:"kid,omitzero"`
	Algorithm string `json:"alg,omitzero"`
}

// decode shows jwx only the key's numbers, so that no other member can sway it.
func (m publicMembers) decode() (crypto.PublicKey, error) {
	m.ID, m.Algorithm = "", ""
	if key := m.usualKey(); key != nil {
		return key, nil
	}
	data, err := json.Marshal(m)
	if err != nil {
		return nil, err
	}
	key, err := jwk.ParseKey(data)
	if err != nil {
		return nil, err
	}
	return jwk.PublicRawKeyOf(key)
}

// usualKey returns a P-256 or Ed25519 key that is written exactly as we would
// write it, or nil. Nearly every proof has one, and jwx takes longer to read it
// than the signature takes to check.
func (m publicMembers) usualKey() (key crypto.PublicKey) {
	x, xErr := encoding.DecodeString(m.X)
	y, yErr := encoding.DecodeString(m.Y)
	if xErr != nil || yErr != nil || len(x) != 32 {
		return nil
	}
	key = ed25519.PublicKey(x)
	if m.Type == "EC" {
		var err error
		if key, err = ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{uncompressed}, x, y)); err != nil {
			return nil
		}
	}
	if ours, err := membersOf(key); err != nil || ours != m {
		return nil
	}
	return key
}

// uncompressed starts a point that has both coordinates (SEC 1 section 2.3.3).
const uncompressed = 4

// membersOf derives the members from the key itself, so that each key has one spelling.
func membersOf(key crypto.PublicKey) (publicMembers, error) {
	encode := encoding.EncodeToString
	switch key := key.(type) {
	case *ecdsa.PublicKey:
		point, err := key.Bytes()
		if err != nil {
			return publicMembers{}, err
		}
		middle := 1 + len(point)/2
		return publicMembers{Type: "EC", Curve: key.Params().Name, X: encode(point[1:middle]), Y: encode(point[middle:])}, nil
	case ed25519.PublicKey:
		return publicMembers{Type: "OKP", Curve: "Ed25519", X: encode(key)}, nil
	case *rsa.PublicKey:
		return publicMembers{Type: "RSA", N: encode(key.N.Bytes()), E: encode(big.NewInt(int64(key.E)).Bytes())}, nil
	}
	return publicMembers{}, errors.New("its type is unknown")
}

// thumbprint follows RFC 7638 section 3, for members made by [membersOf], which need no escaping.
func (m publicMembers) thumbprint() string {
	text := append(make([]byte, 0, 256), '{')
	for _, member := range [...][2]string{{"crv", m.Curve}, {"e", m.E}, {"kty", m.Type}, {"n", m.N}, {"x", m.X}, {"y", m.Y}} {
		if member[1] != "" {
			text = append(text, `"`+member[0]+`":"`+member[1]+`",`...)
		}
	}
	text[len(text)-1] = '}'
	sum := sha256.Sum256(text)
	return encoding.EncodeToString(sum[:])
}
