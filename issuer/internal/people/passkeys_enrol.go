package people

import (
	"context"
	"net/http"
	"strings"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

const (
	maxPasskeys = 20
	maxLabel    = 64 // characters
	labelField  = "label"
)

// Enrolment is permission to add one passkey.
type Enrolment struct {
	User User
	// Authority names the invitation, or the session in which a passkey was just shown.
	Authority string
}

func (e Enrolment) binding() binding {
	return binding{kind: "enrol", userID: e.User.ID, request: e.Authority}
}

// Offer returns the data-passkey attribute of a button that makes a passkey, or
// nothing where passkeys are not available. Its challenge is that permission:
// call it only for someone who has shown an invitation or a passkey.
func (p *Passkeys) Offer(ctx context.Context, e Enrolment) (string, error) {
	if !p.Available() {
		return "", nil
	}
	owner, err := p.owner(ctx, e.User)
	if err != nil {
		return "", err
	}
	creation, _, err := p.party.BeginRegistration(owner,
		webauthn.WithExclusions(webauthn.Credentials(owner.WebAuthnCredentials()).CredentialDescriptors()),
		webauthn.WithExtensions(webauthn.WithExtensionPRFSupport()))
	if err != nil {
		return "", err
	}
	creation.Response.Challenge = []byte(p.newChallenge(e.binding()))
	return passkeyAttribute(creation.Response)
}

// Enrol verifies the answer to an offer, which is in r.PostForm beside an
// optional label, and stores the passkey.
func (p *Passkeys) Enrol(r *http.Request, tx *database.Tx, e Enrolment) error {
	answer, err := protocol.ParseCredentialCreationResponseBytes([]byte(r.PostForm.Get(answerField)))
	if err != nil || !p.Available() {
		return errNoAnswer
	}
	challenge, err := p.ownChallenge(e.binding(), answer.Response.CollectedClientData.Challenge)
	if err != nil {
		return err
	}
	if !answer.Response.AttestationObject.AuthData.Flags.HasUserVerified() {
		return errUnverified
	}
	o := owner{user: e.User}
	credential, err := p.party.CreateCredential(o, expectation(o, challenge), answer)
	if err != nil {
		return invalidAnswer(err)
	}
	if err := p.spend(r.Context(), tx, challenge); err != nil {
		return err
	}
	label := []rune(strings.TrimSpace(r.PostForm.Get(labelField)))
	return p.insert(r.Context(), tx, e.User.ID, string(label[:min(len(label), maxLabel)]), credential)
}

func (p *Passkeys) insert(ctx context.Context, tx *database.Tx, userID, label string, c *webauthn.Credential) error {
	existing, err := p.List(ctx, tx, userID)
	if err != nil {
		return err
	}
	if len(existing) >= maxPasskeys {
		return refusePasskey("an account can have %d passkeys; remove one first", maxPasskeys)
	}
	prf := c.Extensions.PRFEnabled != nil && *c.Extensions.PRFEnabled
	inserted, err := tx.Exec(ctx, `
		INSERT INTO passkeys (issuer, id, user_id, label, public_key, transports, backup_eligible, prf, sign_count, created_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT DO NOTHING`,
		p.cfg.Site.Issuer, c.ID, userID, label, c.PublicKey, database.JSON(&c.Transport), c.Flags.BackupEligible, prf,
		int64(c.Authenticator.SignCount), p.cfg.Now().UnixMilli())
	if err == nil && inserted == 0 {
		return refusePasskey("that passkey is already in use here")
	}
	return err
}
