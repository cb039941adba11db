package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"math/big"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/lestrrat-go/jwx/v3/jwk"
)

func someKeys(t *testing.T) []crypto.PublicKey {
	t.Helper()
	keys := []crypto.PublicKey{&rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), 2047, 1), E: 65537}}
	// Of so many, some have a coordinate that starts with a zero byte.
	for curve, count := range map[elliptic.Curve]int{elliptic.P256(): 300, elliptic.P384(): 2, elliptic.P521(): 4} {
		for range count {
			key, err := ecdsa.GenerateKey(curve, rand.Reader)
			if err != nil {
				t.Fatal(err)
			}
			keys = append(keys, &key.PublicKey)
		}
	}
	return append(keys, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)).Public())
}

func TestMembersAndThumbprintsAreThoseOfJWX(t *testing.T) {
	for _, raw := range someKeys(t) {
		theirs, err := jwk.Import(raw)
		if err != nil {
			t.Fatal(err)
		}
		document, marshalErr := json.Marshal(theirs)
		sum, sumErr := theirs.Thumbprint(crypto.SHA256)
		var want publicMembers
		if err := json.Unmarshal(document, &want); err != nil || marshalErr != nil || sumErr != nil {
			t.Fatal(err, marshalErr, sumErr)
		}
		ours, err := ParsePublicKey(document)
		if err != nil {
			t.Fatalf("%s: %v", document, err)
		}
		if ours.members != want || ours.Thumbprint() != encoding.EncodeToString(sum) || !ours.key.(interface{ Equal(crypto.PublicKey) bool }).Equal(raw) {
			t.Errorf("%s became %+v, %s", document, ours.members, ours.Thumbprint())
		}
	}
}

func TestAnyOtherSpellingOfAKeyIsLeftToJWX(t *testing.T) {
	keys := someKeys(t)
	p256, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	for _, raw := range []crypto.PublicKey{&p256.PublicKey, keys[len(keys)-1]} {
		usual, err := membersOf(raw)
		if err != nil || usual.usualKey() == nil {
			t.Fatalf("%+v is not usual: %v", usual, err)
		}
		for name, change := range map[string]func(*publicMembers){
			"another type":  func(m *publicMembers) { m.Type = "RSA" },
			"another curve": func(m *publicMembers) { m.Curve = "X25519" },
			"no curve":      func(m *publicMembers) { m.Curve = "" },
			"padding":       func(m *publicMembers) { m.X += "=" },
			"a line break":  func(m *publicMembers) { m.X += "\n" },
			"a wrong y":     func(m *publicMembers) { m.Y = m.X },
			"a modulus too": func(m *publicMembers) { m.N = m.X },
		} {
			changed := usual
			if change(&changed); changed.usualKey() != nil {
				t.Errorf("%s with %s passed as usual", usual.Curve, name)
			}
		}
	}
}
