package jose

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"math/big"
	"slices"
	"testing"

	"filippo.io/edwards25519"
)

func scalarOf(parts ...[]byte) *edwards25519.Scalar {
	sum := sha512.Sum512(slices.Concat(parts...))
	s, _ := edwards25519.NewScalar().SetUniformBytes(sum[:])
	return s
}

func littleEndian(n *big.Int) []byte {
	out := n.FillBytes(make([]byte, 32))
	slices.Reverse(out)
	return out
}

func fromLittleEndian(b []byte) *big.Int {
	b = slices.Clone(b)
	slices.Reverse(b)
	return new(big.Int).SetBytes(b)
}

// spelledPoint is an encoding, canonical or not, of secret times the base point plus a point of small order.
type spelledPoint struct {
	secret  *edwards25519.Scalar
	spelled []byte
}

func oddPoints(t *testing.T, secret *edwards25519.Scalar) (points []spelledPoint) {
	encoded, _ := hex.DecodeString("26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05")
	ofOrder8, err := new(edwards25519.Point).SetBytes(encoded)
	if err != nil {
		t.Fatal(err)
	}
	prime := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))
	honest, small := new(edwards25519.Point).ScalarBaseMult(secret), edwards25519.NewIdentityPoint()
	for range 8 {
		points = append(points, spelledPoint{secret, new(edwards25519.Point).Add(honest, small).Bytes()})
		y := fromLittleEndian(small.Bytes())
		y.SetBit(y, 255, 0)
		for _, y := range []*big.Int{y, new(big.Int).Add(y, prime)} {
			for sign := range uint(2) {
				spelled := littleEndian(new(big.Int).SetBit(y, 255, sign))
				if p, err := new(edwards25519.Point).SetBytes(spelled); err == nil && p.Equal(small) == 1 {
					points = append(points, spelledPoint{edwards25519.NewScalar(), spelled})
				}
			}
		}
		small.Add(small, ofOrder8)
	}
	return points
}

// These are the cases on which implementations differ: keys and nonces of small or
// mixed order, points that are not canonical, and scalars that are not reduced.
func TestEd25519VerdictsAreTheStandardLibrarys(t *testing.T) {
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	verdicts := map[bool]int{}
	for _, key := range oddPoints(t, scalarOf([]byte("key"))) {
		for _, nonce := range oddPoints(t, scalarOf([]byte("nonce"))) {
			for n := range 4 {
				message := fmt.Append(nil, n)
				s := edwards25519.NewScalar().MultiplyAdd(scalarOf(nonce.spelled, key.spelled, message), key.secret, nonce.secret).Bytes()
				for _, s := range [][]byte{s, littleEndian(new(big.Int).Add(fromLittleEndian(s), order))} {
					signature := slices.Concat(nonce.spelled, s)
					want := ed25519.Verify(key.spelled, message, signature)
					if got := verifyEd25519(key.spelled, message, signature); got != want {
						t.Fatalf("key %x, message %q, signature %x: got %t, want %t", key.spelled, message, signature, got, want)
					}
					verdicts[want]++
				}
			}
		}
	}
	if verdicts[true] < 100 || verdicts[false] < 100 {
		t.Errorf("the cases are one-sided: %v", verdicts)
	}
}

// The damage is laid over an honest key and signature, since chance would find none.
func FuzzEd25519AgreesWithStandardLibrary(f *testing.F) {
	f.Add([]byte("message"), []byte{}, uint8(64))
	f.Add([]byte("cut short"), []byte{}, uint8(63))
	f.Add([]byte("too long"), []byte{}, uint8(65))
	f.Add([]byte("another key"), []byte{1}, uint8(64))
	f.Add([]byte("a high scalar"), append(bytes.Repeat([]byte{0}, 95), 0x80), uint8(64))
	f.Fuzz(func(t *testing.T, message, damage []byte, length uint8) {
		private := ed25519.NewKeyFromSeed(scalarOf(message).Bytes())
		both := slices.Concat(private.Public().(ed25519.PublicKey), ed25519.Sign(private, message), make([]byte, 256))
		for i, b := range damage[:min(len(damage), len(both))] {
			both[i] ^= b
		}
		key, signature := both[:32], both[32:][:length]
		if got, want := verifyEd25519(key, message, signature), ed25519.Verify(key, message, signature); got != want {
			t.Fatalf("key %x, signature %x: got %t, want %t", key, signature, got, want)
		}
	})
}
