// Package secret derives every key of an issuer from its one root secret, and
// makes and stores the random values that serve as codes, tokens and cookies.
package secret

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// MinLength is the least number of bytes in a root secret.
	MinLength = 32

	keyLength = 32
	// salt keeps our keys apart from those of any other user of the same secret.
	salt = "caddy-pact"
	// sealVersion leads a sealed value, and is followed by a 12-byte nonce, the
	// AES-256-GCM ciphertext and its tag.
	sealVersion = 1
)

// ErrCannotOpen means that a value was sealed under another secret or for
// another context, or has been changed since.
var ErrCannotOpen = errors.New("sealed under another secret, or damaged")

// ErrOtherPairwise means that the database was used with another pairwise secret.
var ErrOtherPairwise = errors.New("pairwise_secret is not the one that this database was used with, so every client and API " +
	"would see strangers in place of its users; restore it, or add reset_pairwise_names for one start if that is what you want")

// Root is a root secret. It is safe for concurrent use.
type Root struct {
	// The key lives in a closure, where no formatting verb or logger can reach it.
	expand func(info string) []byte
}

// New takes the secret as typed: it is not decoded or trimmed.
func New(raw []byte) (*Root, error) {
	if len(raw) < MinLength {
		return nil, fmt.Errorf("a secret needs %d bytes or more, and this one has %d; `openssl rand -base64 32` makes one", MinLength, len(raw))
	}
	key, err := hkdf.Extract(sha256.New, raw, []byte(salt))
	if err != nil {
		return nil, fmt.Errorf("deriving from the secret: %w", err)
	}
	return &Root{expand: func(info string) []byte {
		return must(hkdf.Expand(sha256.New, key, info, keyLength))
	}}, nil
}

// Key returns the 32-byte key for a purpose (HKDF-SHA-256, RFC 5869). It is
// independent of the keys behind MAC and Seal, whatever their names.
func (r *Root) Key(purpose string) []byte {
	return r.expand("key:" + purpose)
}

// MAC is HMAC-SHA-256 over the parts under the purpose's own key. Each part is
// prefixed with its length, so that no two lists share an encoding.
func (r *Root) MAC(purpose string, parts ...string) []byte {
	var message []byte
	for _, part := range parts {
		message = binary.BigEndian.AppendUint64(message, uint64(len(part)))
		message = append(message, part...)
	}
	mac := hmac.New(sha256.New, r.expand("mac:"+purpose))
	mac.Write(message)
	return mac.Sum(nil)
}

// MACText is [Root.MAC] as unpadded base64url.
func (r *Root) MACText(purpose string, parts ...string) string {
	return base64.RawURLEncoding.EncodeToString(r.MAC(purpose, parts...))
}

// Seal encrypts and authenticates plain under the context's own key. The
// context should name the row that holds the result, so that it cannot be moved.
func (r *Root) Seal(context string, plain []byte) []byte {
	return r.aead(context).Seal([]byte{sealVersion}, nil, plain, []byte{sealVersion})
}

// Open reverses Seal. Every failure is an [ErrCannotOpen].
func (r *Root) Open(context string, sealed []byte) ([]byte, error) {
	if len(sealed) == 0 || sealed[0] != sealVersion {
		return nil, fmt.Errorf("unknown format: %w", ErrCannotOpen)
	}
	plain, err := r.aead(context).Open(nil, nil, sealed[1:], sealed[:1])
	if err != nil {
		return nil, ErrCannotOpen
	}
	return plain, nil
}

// Reseal returns under this root what was sealed under previous. What previous
// cannot open is returned as it is, and so stays as unreadable as it was.
func (r *Root) Reseal(previous *Root, context string, sealed []byte) []byte {
	plain, err := previous.Open(context, sealed)
	if err != nil {
		return sealed
	}
	defer clear(plain)
	return r.Seal(context, plain)
}

func (r *Root) aead(context string) cipher.AEAD {
	block := must(aes.NewCipher(r.expand("seal:" + context)))
	return must(cipher.NewGCMWithRandomNonce(block))
}

// must is for calls that fail only on a wrong length, which is constant here.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
