package identity

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hpke"
	"crypto/rand"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/caddy-pact/caddy-pact/internal/secret"
)

const (
	// PRFInput is what every WebAuthn ceremony passes as prf.eval.first. The output
	// differs for each passkey. Changing this would lock every vault.
	PRFInput = "caddy-pact vault key 1"

	// minPassphrase counts characters. A stolen vault can be guessed at offline,
	// where no throttle helps.
	minPassphrase = 12

	maxPassphraseBytes = 1024
	prfLength          = 32
	saltLength         = 16
)

// Why a credential cannot protect a vault.
var (
	ErrPassphraseLength = fmt.Errorf("a vault passphrase needs %d characters or more, and at most %d bytes", minPassphrase, maxPassphraseBytes)
	ErrNoPRF            = errors.New("the passkey gave no PRF output, so it cannot protect or open a vault")
)

// Credential is something of the user's that opens a vault.
type Credential struct {
	passkey []byte
	// reveal keeps the value out of reach of formatting verbs and loggers.
	reveal  func() []byte
	invalid error
}

// Passphrase is a typed credential. It must not be the user's password, which an
// agent may know and whose hash is in the database.
func Passphrase(text string) Credential {
	if len(text) > maxPassphraseBytes {
		return Credential{invalid: ErrPassphraseLength}
	}
	// Keyboards differ in how they compose accents.
	text = norm.NFKC.String(text)
	if utf8.RuneCountInString(text) < minPassphrase {
		return Credential{invalid: ErrPassphraseLength}
	}
	return Credential{reveal: func() []byte { return []byte(text) }}
}

// Passkey is a passkey's credential ID with its PRF output for [PRFInput].
func Passkey(credentialID, prf []byte) Credential {
	// Zeros are a buffer that was never filled, and a key that anyone could guess.
	if len(credentialID) == 0 || len(prf) != prfLength || bytes.Count(prf, []byte{0}) == prfLength {
		return Credential{invalid: ErrNoPRF}
	}
	return Credential{passkey: credentialID, reveal: func() []byte { return prf }}
}

// wrap is the vault's private key, sealed under one credential.
type wrap struct {
	Passkey []byte    `json:"passkey,omitempty"` // empty for the passphrase
	Salt    []byte    `json:"salt,omitempty"`
	Cost    argonCost `json:"argon2id,omitzero"`
	Sealed  []byte    `json:"sealed"`
}

type argonCost struct {
	Passes    uint32 `json:"t"`
	MemoryKiB uint32 `json:"m"`
	Lanes     uint8  `json:"p"`
}

// defaultCost is the second recommendation of RFC 9106, section 4.
var defaultCost = argonCost{Passes: 3, MemoryKiB: 64 << 10, Lanes: 4}

// stretching bounds the memory of Argon2id for the whole process, whatever the
// number of issuers and reloads.
var stretching = make(chan struct{}, 2)

func (c Credential) fits(w wrap) bool { return c.reveal != nil && bytes.Equal(c.passkey, w.Passkey) }

func (c Credential) wrap(ctx context.Context, cost argonCost, userID string, key hpke.PrivateKey) (wrap, error) {
	if c.reveal == nil {
		return wrap{}, cmp.Or(c.invalid, ErrPassphraseLength)
	}
	w := wrap{Passkey: c.passkey}
	if len(c.passkey) == 0 {
		w.Salt, w.Cost = make([]byte, saltLength), cost
		rand.Read(w.Salt)
	}
	root, err := c.derive(ctx, w)
	if err != nil {
		return wrap{}, err
	}
	private, err := key.Bytes()
	if err != nil {
		return wrap{}, err
	}
	w.Sealed = root.Seal(wrapContext(userID), private)
	return w, nil
}

func (c Credential) unwrap(ctx context.Context, w wrap, userID string) (hpke.PrivateKey, error) {
	root, err := c.derive(ctx, w)
	if err != nil {
		return nil, err
	}
	private, err := root.Open(wrapContext(userID), w.Sealed)
	if err != nil {
		return nil, ErrWrongCredential
	}
	return kem.NewPrivateKey(private)
}

func wrapContext(userID string) string { return "vault key " + userID }

// derive takes nothing from the server's secrets, so changing them locks no vault.
func (c Credential) derive(ctx context.Context, w wrap) (*secret.Root, error) {
	if len(c.passkey) > 0 {
		return secret.New(c.reveal())
	}
	select {
	case stretching <- struct{}{}:
		defer func() { <-stretching }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	return secret.New(argon2.IDKey(c.reveal(), w.Salt, w.Cost.Passes, w.Cost.MemoryKiB, w.Cost.Lanes, secret.MinLength))
}
