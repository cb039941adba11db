// Package unlock opens a vault with what a person's form brings, a passphrase or
// a passkey's answer, and limits how often that may be tried.
package unlock

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/passkeys"
	"github.com/caddy-pact/caddy-pact/issuer/internal/sessions"
	"github.com/caddy-pact/caddy-pact/issuer/internal/throttle"
	"github.com/caddy-pact/caddy-pact/issuer/internal/vault"
)

// The limits are apart, so that an agent that guesses at the passphrase cannot
// lock out the person with the passkey.
var (
	passphraseTries = throttle.Limit{Name: "tries at the vault passphrase", Max: 10, Window: 10 * time.Minute}
	passkeyTries    = throttle.Limit{Name: "tries to unlock the vault", Max: 10, Window: 10 * time.Minute}
)

// Unlocker opens one issuer's vaults. All of its fields are required.
type Unlocker struct {
	Vaults   *vault.Vaults
	Passkeys *passkeys.Passkeys
	Throttle *throttle.Throttle
}

// Purpose is what a vault is opened for. A passkey's answer is good for no other.
type Purpose struct {
	Session       *sessions.Session
	Name, Request string
}

// Ceremony asks a passkey for its vault key.
func (p Purpose) Ceremony() passkeys.Ceremony {
	return passkeys.Ceremony{Session: p.Session, Purpose: "vault: " + p.Name, Request: p.Request, PRFInput: vault.PRFInput}
}

// Ways are how a form can open a vault.
type Ways struct {
	// Passphrase says that the form should have a field of that name.
	Passphrase bool
	// Passkey is a data-passkey attribute, or empty if no passkey opens the vault.
	Passkey string
}

// Ways returns the ways to open a vault that has this status.
func (u *Unlocker) Ways(ctx context.Context, p Purpose, status vault.Status) (ways Ways, err error) {
	ways.Passphrase = status.HasPassphrase
	if len(status.Passkeys) == 0 {
		return ways, nil
	}
	ceremony := p.Ceremony()
	ceremony.Only = status.Passkeys
	ways.Passkey, err = u.Passkeys.AskIfAny(ctx, ceremony)
	return ways, err
}

// Do opens the vault for as long as use runs. It takes the passphrase in
// r.PostForm, else confirmed if that is not nil, else the form's passkey answer.
// The try counts against the person's limit unless use succeeds.
func (u *Unlocker) Do(r *http.Request, p Purpose, confirmed *passkeys.Confirmation, use func(*vault.Unlocked) error) error {
	credential, limit, err := u.credential(r, p, confirmed)
	if err != nil {
		return err
	}
	ctx, userID := r.Context(), p.Session.User.ID
	attempt, err := u.Throttle.Take(ctx, limit, userID)
	if err != nil {
		return err
	}
	opened, err := u.Vaults.Unlock(ctx, userID, credential)
	if err == nil {
		err = use(opened)
	}
	if err != nil {
		return Explain(err)
	}
	return attempt.GiveBack(ctx)
}

func (u *Unlocker) credential(r *http.Request, p Purpose, confirmed *passkeys.Confirmation) (_ vault.Credential, _ throttle.Limit, err error) {
	if typed := r.PostForm.Get("passphrase"); typed != "" {
		return vault.Passphrase(typed), passphraseTries, nil
	}
	if confirmed == nil {
		if !passkeys.Answered(r) {
			return vault.Credential{}, throttle.Limit{}, locked("your vault is locked; open it with its passphrase or your passkey")
		}
		if confirmed, err = u.Passkeys.Verify(r, p.Ceremony()); err != nil {
			return vault.Credential{}, throttle.Limit{}, err
		}
	}
	return vault.Passkey(confirmed.CredentialID, confirmed.PRF), passkeyTries, nil
}

// Explain turns a vault's refusal into words for its owner. Other errors pass.
func Explain(err error) error {
	switch {
	case errors.Is(err, vault.ErrWrongCredential):
		return locked("that passphrase or passkey does not open your vault")
	case errors.Is(err, vault.ErrNoPRF):
		return locked("that passkey cannot protect or open a vault on this device; use a vault passphrase or another passkey")
	case errors.Is(err, vault.ErrPassphraseLength):
		return refusal.New(http.StatusBadRequest, "invalid_request", "%s", refusal.Loggable(vault.ErrPassphraseLength.Error()))
	case errors.Is(err, vault.ErrTicket):
		return locked("your vault has locked itself again; open it once more")
	case errors.Is(err, vault.ErrExists):
		return refusal.New(http.StatusConflict, "conflict", "you already have a vault")
	case errors.Is(err, vault.ErrNoVault), errors.Is(err, vault.ErrNoIdentity):
		return refusal.New(http.StatusConflict, "conflict", "your vault has been emptied or deleted")
	case errors.Is(err, vault.ErrLastCredential):
		return refusal.New(http.StatusConflict, "conflict", "only this passkey opens your vault; give the vault a passphrase or another passkey first, or delete it")
	}
	return err
}

func locked(why refusal.Loggable) error {
	return refusal.New(http.StatusForbidden, "vault_locked", "%s", why)
}
