package people

import (
	"context"
	"encoding/base64"
	"encoding/json" // go-webauthn's types are tagged for it
	"errors"
	"net/http"
	"slices"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// The form fields that the script fills.
const (
	answerField = "passkey"
	prfField    = "passkey_prf"
)

// Ceremony is what a signed-in person is asked to confirm. An answer is good
// once, in that session, for that Purpose and Request.
type Ceremony struct {
	Session *Session
	// Purpose is a constant, such as "approve".
	Purpose string
	// Request identifies what is confirmed, and must change if that does.
	Request string
	// PRFInput, if set, asks the passkey for the key that it derives from this.
	PRFInput string
	// Only, if not empty, limits the person to these of their passkeys.
	Only [][]byte
}

func (c Ceremony) binding() binding {
	return binding{"confirm " + c.Session.ID, c.Session.User.ID, c.Purpose, c.Request}
}

// Confirmation is a verified answer.
type Confirmation struct {
	CredentialID []byte
	// PRF is a secret. It is nil unless it was asked for and the passkey gave it.
	// No signature covers it, so only its opening something shows that it is right.
	PRF []byte
}

// Ask returns the value of a button's data-passkey attribute, or [ErrNoPasskey].
func (p *Passkeys) Ask(ctx context.Context, c Ceremony) (string, error) {
	owner, err := p.eligible(ctx, c)
	if err != nil {
		return "", err
	}
	options := []webauthn.LoginOption{webauthn.WithChallenge(p.newChallenge(c.binding()))}
	if c.PRFInput != "" {
		options = append(options, webauthn.WithAssertionExtensions(webauthn.WithExtensionPRF(protocol.PRFValues{First: []byte(c.PRFInput)})))
	}
	assertion, _, err := p.party.BeginLogin(owner, options...)
	if err != nil {
		return "", err
	}
	return passkeyAttribute(assertion.Response)
}

// AskIfAny is [Passkeys.Ask] for a page that is shown either way: it returns
// nothing if the person has no passkey for c.
func (p *Passkeys) AskIfAny(ctx context.Context, c Ceremony) (string, error) {
	options, err := p.Ask(ctx, c)
	if errors.Is(err, ErrNoPasskey) {
		return "", nil
	}
	return options, err
}

// PasskeyAnswered reports whether r.PostForm brings an answer, good or bad.
func PasskeyAnswered(r *http.Request) bool { return r.PostForm.Get(answerField) != "" }

// Verify checks and uses up the answer in r.PostForm, which [Sessions.CheckForm]
// has filled. It must not be called inside a transaction.
func (p *Passkeys) Verify(r *http.Request, c Ceremony) (*Confirmation, error) {
	owner, err := p.eligible(r.Context(), c)
	if err != nil {
		return nil, err
	}
	answer, err := readAssertion(r)
	if err != nil {
		return nil, err
	}
	if err := p.verify(r.Context(), owner, c.binding(), answer); err != nil {
		return nil, err
	}
	confirmation := &Confirmation{CredentialID: answer.RawID}
	if prf, err := base64.RawURLEncoding.DecodeString(r.PostForm.Get(prfField)); err == nil && len(prf) > 0 && c.PRFInput != "" {
		confirmation.PRF = prf
	}
	return confirmation, nil
}

// eligible is the user with those of their passkeys that may answer c.
func (p *Passkeys) eligible(ctx context.Context, c Ceremony) (owner, error) {
	o, err := p.owner(ctx, c.Session.User)
	if len(c.Only) > 0 {
		o.passkeys = slices.DeleteFunc(o.passkeys, func(k Passkey) bool {
			return !slices.ContainsFunc(c.Only, func(id []byte) bool { return slices.Equal(id, k.ID) })
		})
	}
	if err == nil && len(o.passkeys) == 0 {
		err = ErrNoPasskey
	}
	return o, err
}

var (
	errUnknownPasskey = refusePasskey("that passkey is not one that can be used here")
	errNoAnswer       = refusePasskey("no passkey answered; passkeys need JavaScript and a browser that supports them")
	errUnverified     = refusePasskey("the passkey did not check that it is you; use one that asks for a fingerprint, face or PIN")
)

func readAssertion(r *http.Request) (*protocol.ParsedCredentialAssertionData, error) {
	answer, err := protocol.ParseCredentialRequestResponseBytes([]byte(r.PostForm.Get(answerField)))
	if err != nil {
		return nil, errNoAnswer
	}
	return answer, nil
}

func (p *Passkeys) verify(ctx context.Context, o owner, b binding, answer *protocol.ParsedCredentialAssertionData) error {
	at := slices.IndexFunc(o.passkeys, func(k Passkey) bool { return slices.Equal(k.ID, answer.RawID) })
	if at < 0 {
		return errUnknownPasskey
	}
	challenge, err := p.ownChallenge(b, answer.Response.CollectedClientData.Challenge)
	if err != nil {
		return err
	}
	data := answer.Response.AuthenticatorData
	if !data.Flags.HasUserVerified() {
		return errUnverified
	}
	// The library refuses a change of this flag, which passkeys make once they are synced.
	// WebAuthn section 7.2 compares it only where a policy depends on it, and none here does.
	o.passkeys[at].credential.Flags.BackupEligible = data.Flags.HasBackupEligible()
	if _, err := p.party.ValidateLogin(o, expectation(o, challenge), answer); err != nil {
		return invalidAnswer(err)
	}
	return p.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		if err := p.spend(ctx, tx, challenge); err != nil {
			return err
		}
		// WebAuthn section 6.1.1: a passkey that counts at all must count upwards.
		updated, err := tx.Exec(ctx, `
			UPDATE passkeys SET sign_count = $3, used_at = $4
			WHERE issuer = $1 AND id = $2 AND (sign_count < $3 OR sign_count = 0)`,
			p.cfg.Site.Issuer, answer.RawID, int64(data.Counter), p.cfg.Now().UnixMilli())
		if err == nil && updated == 0 {
			return refusePasskey("that passkey seems to have been copied or removed, so it was not accepted")
		}
		return err
	})
}

func expectation(o owner, c challenge) webauthn.SessionData {
	return webauthn.SessionData{
		Challenge:        c.String(),
		UserID:           o.WebAuthnID(),
		UserVerification: protocol.VerificationRequired,
		CredParams:       webauthn.CredentialParametersDefault(),
	}
}

func invalidAnswer(cause error) error {
	refused := refusePasskey("the passkey's answer could not be verified")
	// The kind alone is logged: details may quote what the browser sent.
	if e, ok := errors.AsType[*protocol.Error](cause); ok {
		refused.Cause = errors.New(e.Type)
	}
	return refused
}

func passkeyAttribute(options any) (string, error) {
	text, err := json.Marshal(options)
	return string(text), err
}
