package people

import (
	"context"
	"errors"
	"net/http"

	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

func signInBinding(browser string) binding { return binding{kind: "sign in", request: browser} }

// AskAnyone is [Passkeys.Ask] for signing in at a browser. It names no user and
// no passkey. It returns nothing where passkeys are not available.
func (p *Passkeys) AskAnyone(browser string) (string, error) {
	if !p.Available() {
		return "", nil
	}
	assertion, _, err := p.party.BeginDiscoverableLogin(webauthn.WithChallenge(p.newChallenge(signInBinding(browser))))
	if err != nil {
		return "", err
	}
	return passkeyAttribute(assertion.Response)
}

// SignIn judges the answer to [Passkeys.AskAnyone].
func (p *Passkeys) SignIn(r *http.Request, browser string) (SignIn, error) {
	ctx := r.Context()
	answer, err := readAssertion(r)
	if err != nil {
		return SignIn{}, err
	}
	user, err := p.userOf(ctx, p.cfg.DB, answer.RawID)
	if err != nil {
		return SignIn{}, err
	}
	owner, err := p.owner(ctx, user)
	if err != nil {
		return SignIn{}, err
	}
	if err := p.verify(ctx, owner, signInBinding(browser), answer); err != nil {
		return SignIn{}, err
	}
	// Otherwise someone whom the provider has turned away would still get in.
	if user.Source == FromUpstream {
		return SignIn{}, refusal.New(http.StatusForbidden, "access_denied",
			"your account signs in through your organisation; this passkey is for approving requests afterwards")
	}
	// Removing a passkey ends the sessions that exist, so none may start after it.
	stillEnrolled := func(tx *database.Tx) error {
		holder, err := p.userOf(ctx, tx, answer.RawID)
		if err == nil && holder.ID != user.ID {
			return errUnknownPasskey
		}
		return err
	}
	return SignIn{UserID: user.ID, Method: ByPasskey, AuthTime: p.cfg.Now(), Along: stillEnrolled}, nil
}

func (p *Passkeys) userOf(ctx context.Context, q database.Querier, credentialID []byte) (user User, err error) {
	err = q.QueryRow(ctx, `SELECT user_id FROM passkeys WHERE issuer = $1 AND id = $2`, p.cfg.Site.Issuer, credentialID).Scan(&user.ID)
	if err == nil {
		user, err = p.cfg.Users.Get(ctx, q, user.ID)
	}
	if errors.Is(err, database.ErrNoRows) || errors.Is(err, ErrNoUser) {
		return User{}, errUnknownPasskey
	}
	return user, err
}
