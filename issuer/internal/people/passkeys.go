package people

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// CodePasskey is the error code of every refusal that concerns a passkey.
const CodePasskey = "passkey_required"

// ErrNoPasskey means that the user has none, as is so for everyone where
// passkeys are not [Passkeys.Available].
var ErrNoPasskey = refusePasskey("this needs a passkey, and your account has none; ask whoever runs this service for an invitation")

func refusePasskey(format string, args ...any) *refusal.Error {
	return refusal.New(http.StatusForbidden, CodePasskey, format, args...)
}

// PasskeysConfig describes an issuer's passkeys. All of it is required.
type PasskeysConfig struct {
	Site      *web.Site
	DB        *database.DB
	Secret    *secret.Root
	Pages     *web.Pages
	Users     *Users
	Lifecycle Lifecycle
	Now       func() time.Time
}

// Passkeys enrols passkeys, and has people show that they are present and agree: a WebAuthn
// ceremony with user verification, bound to one request. It is safe for concurrent use.
//
// A page loads [Passkeys.Script] and puts what [Passkeys.Ask] returns on a button:
//
//	<button name="decision" value="approve" data-passkey="{{.Options}}">
//
// The script runs the ceremony and then submits the form, whose handler calls
// [Passkeys.Verify] with the same [Ceremony].
type Passkeys struct {
	// Script is for every page that has a data-passkey button.
	Script web.Asset

	cfg   PasskeysConfig
	party *webauthn.WebAuthn // nil if passkeys are not available
}

// NewPasskeys returns the issuer's passkeys, and warns if its host cannot have any.
func NewPasskeys(cfg PasskeysConfig) *Passkeys {
	p := &Passkeys{cfg: cfg, Script: cfg.Pages.Asset(files, "passkey.js")}
	var err error
	p.party, err = webauthn.New(&webauthn.Config{
		RPID:                  strings.ToLower(cfg.Site.Origin.Hostname()),
		RPDisplayName:         cfg.Pages.Name(),
		RPOrigins:             []string{weburl.Origin(cfg.Site.Origin)},
		AttestationPreference: protocol.PreferNoAttestation, // it would identify the device
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey:        protocol.ResidentKeyRequirementRequired,
			RequireResidentKey: protocol.ResidentKeyRequired(),
			UserVerification:   protocol.VerificationRequired,
		},
		ExtensionsUnsolicitedOutputPolicy: protocol.UnsolicitedOutputPolicyIgnore,
	})
	if err != nil {
		cfg.Site.Log.Warn("passkeys are off, and with them biometric approval: the issuer's host must be a domain name or localhost", zap.Error(err))
	}
	return p
}

// Available is false for an issuer at an IP address, which WebAuthn refuses.
func (p *Passkeys) Available() bool { return p.party != nil }

// Passkey is an enrolled credential. Its make and model are not kept.
type Passkey struct {
	ID []byte
	// Label is the user's own text, and may be empty.
	Label string
	// PRF says that it reported, at enrolment, that it can derive keys.
	PRF           bool
	Created, Used time.Time

	credential webauthn.Credential
}

// List returns a user's passkeys, oldest first.
func (p *Passkeys) List(ctx context.Context, q database.Querier, userID string) ([]Passkey, error) {
	if !p.Available() {
		return nil, nil
	}
	return database.All(ctx, q, func(row database.Row) (Passkey, error) {
		var k Passkey
		c := &k.credential
		err := row.Scan(&k.ID, &k.Label, &k.PRF, database.Time(&k.Created), database.Time(&k.Used),
			&c.PublicKey, database.JSON(&c.Transport))
		c.ID = k.ID
		return k, err
	}, `SELECT id, label, prf, created_at, used_at, public_key, transports
		FROM passkeys WHERE issuer = $1 AND user_id = $2 ORDER BY created_at, id`, p.cfg.Site.Issuer, userID)
}

// Remove deletes one of the user's passkeys, unless they could then not sign in.
func (p *Passkeys) Remove(ctx context.Context, tx *database.Tx, user User, credentialID []byte) error {
	removed, err := tx.Exec(ctx, `DELETE FROM passkeys WHERE issuer = $1 AND user_id = $2 AND id = $3`, p.cfg.Site.Issuer, user.ID, credentialID)
	if err != nil || removed == 0 {
		return err
	}
	left, err := p.List(ctx, tx, user.ID)
	if err != nil {
		return err
	}
	if len(left) == 0 && user.needsPasskey() {
		return refusePasskey("this passkey is your only way to sign in; add another before you remove it")
	}
	return p.cfg.Lifecycle.PasskeyRemoved(ctx, tx, user.ID, credentialID)
}

// owner is a user as go-webauthn wants one.
type owner struct {
	user     User
	passkeys []Passkey
}

func (p *Passkeys) owner(ctx context.Context, user User) (owner, error) {
	passkeys, err := p.List(ctx, p.cfg.DB, user.ID)
	return owner{user, passkeys}, err
}

// WebAuthnID is stored on the user's devices, so it is not the internal ID.
func (o owner) WebAuthnID() []byte          { return []byte(secret.Hash("passkey user " + o.user.ID)) }
func (o owner) WebAuthnName() string        { return o.user.Name }
func (o owner) WebAuthnDisplayName() string { return o.user.Name }

func (o owner) WebAuthnCredentials() []webauthn.Credential {
	credentials := make([]webauthn.Credential, len(o.passkeys))
	for i, passkey := range o.passkeys {
		credentials[i] = passkey.credential
	}
	return credentials
}
