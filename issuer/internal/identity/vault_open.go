package identity

import (
	"bytes"
	"context"
	"crypto/hpke"
	"errors"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// Unlocked is a vault with its private key. Keep it no longer than the user's action.
type Unlocked struct {
	vaults   *Vaults
	userID   string
	key      hpke.PrivateKey
	identity []byte // still encrypted
}

// Unlock opens the user's vault. The caller limits how often it may be tried.
func (v *Vaults) Unlock(ctx context.Context, userID string, with Credential) (*Unlocked, error) {
	r, err := v.read(ctx, v.cfg.DB, userID)
	if err != nil {
		return nil, err
	}
	if errors.Is(with.invalid, ErrNoPRF) {
		return nil, ErrNoPRF
	}
	i := slices.IndexFunc(r.Wraps, with.fits)
	if i < 0 {
		return nil, ErrWrongCredential
	}
	key, err := with.unwrap(ctx, r.Wraps[i], userID)
	if err != nil {
		return nil, err
	}
	return &Unlocked{vaults: v, userID: userID, key: key, identity: r.Identity}, nil
}

// Identity returns the claims that the scopes release, as they were at unlocking.
func (u *Unlocked) Identity(scopes []string) (policy.PersonClaims, error) {
	if len(u.identity) == 0 {
		return nil, ErrNoIdentity
	}
	plain, err := hpke.Open(u.key, kdf, aead, identityInfo(u.userID), u.identity)
	defer clear(plain)
	var identity policy.PersonClaims
	if err != nil || json.Unmarshal(plain, &identity) != nil {
		return nil, errors.New("the identity in a vault is damaged")
	}
	return policy.FilterIdentity(identity, scopes), nil
}

// Add lets another credential open the vault. A passphrase replaces the last one.
func (u *Unlocked) Add(ctx context.Context, another Credential) error {
	v := u.vaults
	wrapped, err := another.wrap(ctx, v.cost, u.userID, u.key)
	if err != nil {
		return err
	}
	return v.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		return v.update(ctx, tx, u.userID, func(r *vaultRecord) error {
			if !bytes.Equal(r.PublicKey, u.key.PublicKey().Bytes()) {
				return ErrWrongCredential // the vault was deleted and made anew meanwhile
			}
			r.Wraps = append(slices.DeleteFunc(r.Wraps, another.fits), wrapped)
			return nil
		})
	})
}
