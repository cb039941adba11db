package identity

import (
	"bytes"
	"context"
	"crypto/hpke"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// What the state of a vault can refuse.
var (
	ErrNoVault         = errors.New("the user has not set up a vault")
	ErrExists          = errors.New("the user already has a vault")
	ErrWrongCredential = errors.New("the passphrase or passkey does not open the vault")
	ErrNoIdentity      = errors.New("the vault holds no identity yet")
	ErrLastCredential  = errors.New("nothing else would open the vault")
)

// The HPKE suite is part of how vaults are stored, and so cannot change.
var kem, kdf, aead = hpke.MLKEM768X25519(), hpke.HKDFSHA256(), hpke.AES256GCM()

// VaultsConfig describes an issuer's vaults. All of it is required.
type VaultsConfig struct {
	DB     *database.DB
	Issuer string
	Secret *secret.Root
}

// Vaults is one issuer's vaults. It is safe for concurrent use. Methods that take
// no transaction must not be called inside one.
type Vaults struct {
	cfg  VaultsConfig
	cost argonCost // for new passphrases; each wrap records its own
}

// NewVaults returns the issuer's vaults.
func NewVaults(cfg VaultsConfig) *Vaults { return &Vaults{cfg: cfg, cost: defaultCost} }

// vaultRecord is a storage format, which every later release must read.
type vaultRecord struct {
	PublicKey []byte `json:"public_key"`
	Wraps     []wrap `json:"wraps"`
	Identity  []byte `json:"identity,omitempty"`
}

// Create gives the user an empty vault that first opens. It never replaces one.
func (v *Vaults) Create(ctx context.Context, userID string, first Credential) error {
	key, err := kem.GenerateKey()
	if err != nil {
		return err
	}
	wrapped, err := first.wrap(ctx, v.cost, userID, key)
	if err != nil {
		return err
	}
	sealed, err := v.seal(userID, &vaultRecord{PublicKey: key.PublicKey().Bytes(), Wraps: []wrap{wrapped}})
	if err != nil {
		return err
	}
	return v.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		// A node that has missed a change of secret would make a vault that no other can read.
		if err := keyring.CheckSecret(ctx, tx, v.cfg.Issuer, v.cfg.Secret); err != nil {
			return err
		}
		if err := people.CheckAccess(ctx, tx, v.cfg.Issuer, userID); err != nil {
			return err
		}
		inserted, err := tx.Exec(ctx, `INSERT INTO vaults (issuer, user_id, sealed) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
			v.cfg.Issuer, userID, sealed)
		if err == nil && inserted == 0 {
			return ErrExists
		}
		return err
	})
}

var errInvalidIdentity = errors.New("the identity is not acceptable")

// identityPadding hides how long a name or an address is.
const identityPadding = 1024

// Store replaces the user's identity; an empty one removes it. Without a vault it
// returns [ErrNoVault] and keeps nothing.
func (v *Vaults) Store(ctx context.Context, tx *database.Tx, userID string, identity policy.PersonClaims) error {
	if err := policy.ValidateIdentity(identity); err != nil {
		return fmt.Errorf("%w: %w", errInvalidIdentity, err)
	}
	plain, err := json.Marshal(identity)
	if err != nil {
		return errInvalidIdentity // the cause may quote it
	}
	plain = append(plain, bytes.Repeat([]byte{' '}, identityPadding-len(plain)%identityPadding)...)
	return v.update(ctx, tx, userID, func(r *vaultRecord) error {
		if len(identity) == 0 {
			r.Identity = nil
			return nil
		}
		key, err := kem.NewPublicKey(r.PublicKey)
		if err == nil {
			r.Identity, err = hpke.Seal(key, kdf, aead, identityInfo(userID), plain)
		}
		return err
	})
}

func identityInfo(userID string) []byte { return []byte("caddy-pact vault identity " + userID) }

// VaultStatus is what a page may know of a locked vault.
type VaultStatus struct {
	HasIdentity   bool
	HasPassphrase bool
	// Passkeys are the credential IDs of the passkeys that open it.
	Passkeys [][]byte
}

// Status describes the user's vault, or returns [ErrNoVault].
func (v *Vaults) Status(ctx context.Context, userID string) (VaultStatus, error) {
	r, err := v.read(ctx, v.cfg.DB, userID)
	if err != nil {
		return VaultStatus{}, err
	}
	status := VaultStatus{HasIdentity: len(r.Identity) > 0}
	for _, w := range r.Wraps {
		if len(w.Passkey) == 0 {
			status.HasPassphrase = true
		} else {
			status.Passkeys = append(status.Passkeys, w.Passkey)
		}
	}
	return status, nil
}

// RemovePasskey stops a passkey from opening the vault, if it ever did. It refuses
// with [ErrLastCredential] to leave a vault that nothing opens: Delete that one.
// The key pair stays the same, so the passkey still opens it with an old backup's help.
func (v *Vaults) RemovePasskey(ctx context.Context, tx *database.Tx, userID string, credentialID []byte) error {
	err := v.update(ctx, tx, userID, func(r *vaultRecord) error {
		r.Wraps = slices.DeleteFunc(r.Wraps, func(w wrap) bool { return len(w.Passkey) > 0 && bytes.Equal(w.Passkey, credentialID) })
		if len(r.Wraps) == 0 {
			return ErrLastCredential
		}
		return nil
	})
	if errors.Is(err, ErrNoVault) {
		return nil
	}
	return err
}

// Delete destroys the user's vault and the identity in it, if there is one.
func (v *Vaults) Delete(ctx context.Context, tx *database.Tx, userID string) error {
	_, err := tx.Exec(ctx, `DELETE FROM vaults WHERE issuer = $1 AND user_id = $2`, v.cfg.Issuer, userID)
	return err
}

func (v *Vaults) read(ctx context.Context, q database.Querier, userID string) (*vaultRecord, error) {
	var sealed []byte
	err := q.QueryRow(ctx, `SELECT sealed FROM vaults WHERE issuer = $1 AND user_id = $2`, v.cfg.Issuer, userID).Scan(&sealed)
	if errors.Is(err, database.ErrNoRows) {
		return nil, ErrNoVault
	}
	if err != nil {
		return nil, err
	}
	plain, err := v.cfg.Secret.Open(v.sealContext(userID), sealed)
	if err != nil {
		return nil, fmt.Errorf("a vault is %w", err)
	}
	var r vaultRecord
	if err := json.Unmarshal(plain, &r); err != nil {
		return nil, errors.New("a vault is not in a format that this build knows")
	}
	return &r, nil
}

func (v *Vaults) update(ctx context.Context, tx *database.Tx, userID string, change func(*vaultRecord) error) error {
	r, err := v.read(ctx, tx, userID)
	if err != nil {
		return err
	}
	if err := change(r); err != nil {
		return err
	}
	sealed, err := v.seal(userID, r)
	if err != nil {
		return err
	}
	_, err = tx.Exec(ctx, `UPDATE vaults SET sealed = $3 WHERE issuer = $1 AND user_id = $2`, v.cfg.Issuer, userID, sealed)
	return err
}

func (v *Vaults) seal(userID string, r *vaultRecord) ([]byte, error) {
	plain, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	return v.cfg.Secret.Seal(v.sealContext(userID), plain), nil
}

func (v *Vaults) sealContext(userID string) string {
	return fmt.Sprintf("vaults %q %q", v.cfg.Issuer, userID)
}
