package identity

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

var stagings = web.Limit{Name: "requests for your personal details", Max: 30, Window: 10 * time.Minute}

// DisclosureConfig describes an issuer's disclosures. All of it is required.
type DisclosureConfig struct {
	Site     *web.Site
	DB       *database.DB
	Secret   *secret.Root
	Throttle *web.Throttle
	Pages    *web.Pages
	Sessions *people.Sessions
	Passkeys *people.Passkeys
	Vaults   *Vaults
	Unlocker *Unlocker
	Staged   *Staging
	// TTL and BackchannelTTL are how long staged claims wait for their client.
	TTL, BackchannelTTL time.Duration
	Now                 func() time.Time
}

// Disclosures is how identity data leaves a person's vault (VEIL, "Transient Disclosure"):
// they unlock it for one request, that yields an intent, the intent stages the approved
// claims, and the client reads them once. It is safe for concurrent use.
//
// A page that asks for approval embeds [Disclosures.Prompt] in its form and calls
// [Disclosures.Release] when the person approves, neither of them inside a transaction.
type Disclosures struct {
	// Assets are for every page that embeds an [UnlockPrompt].
	Assets []web.Asset

	cfg DisclosureConfig
}

// NewDisclosures returns the issuer's disclosures.
func NewDisclosures(cfg DisclosureConfig) *Disclosures {
	return &Disclosures{cfg: cfg, Assets: []web.Asset{cfg.Passkeys.Script, cfg.Pages.Asset(files, "unlock.js")}}
}

// Disclosure is an authorization that a person is deciding.
type Disclosure struct {
	Session  *people.Session
	ClientID string
	// ID is the request's own, and is never another's.
	ID string
	// Scopes are those asked for in a prompt and those approved in a release, of
	// any family.
	Scopes []string
	// Backchannel marks a CIBA request, whose client may take longer.
	Backchannel bool
	// Confirmed is set by a page whose approve button has a passkey ceremony of its
	// own, once verified. That must ask for [PRFInput], so that one touch does both.
	Confirmed *people.Confirmation
}

// identityScopes returns the request's, sorted.
func (req Disclosure) identityScopes() []string {
	scopes := slices.DeleteFunc(slices.Clone(req.Scopes), func(scope string) bool { return !policy.IsIdentityScope(scope) })
	slices.Sort(scopes)
	return slices.Compact(scopes)
}

func (req Disclosure) purpose() UnlockPurpose {
	return UnlockPurpose{Session: req.Session, Name: "disclose", Request: req.ID + " " + req.ClientID}
}

// Released is what an approval may grant.
type Released struct {
	// Handle belongs in the grant's Person. It is the session's ID, a space and
	// the staging handle, or empty if nothing was staged.
	Handle string
	// Scopes are the request's, less the identity scopes that released nothing.
	Scopes []string
}

// Release unlocks the vault with what the form in r.PostForm brings, and stages
// the approved claims. After an error the person can try again.
func (s *Disclosures) Release(r *http.Request, req Disclosure) (Released, error) {
	if len(req.identityScopes()) == 0 {
		return Released{Scopes: req.Scopes}, nil
	}
	ctx := r.Context()
	status, err := s.cfg.Vaults.Status(ctx, req.Session.User.ID)
	if err != nil && !errors.Is(err, ErrNoVault) {
		return Released{}, err
	}
	if !status.HasIdentity {
		return Released{Scopes: granted(req.Scopes, nil)}, nil
	}
	var released Released
	err = s.cfg.Unlocker.Do(r, req.purpose(), req.Confirmed, func(opened *Unlocked) error {
		token, err := s.issueIntent(req)
		if err == nil {
			released, err = s.holdForClient(ctx, token, req, opened)
		}
		return err
	})
	if err != nil {
		s.Discard(ctx, released.Handle)
		return Released{}, err
	}
	return released, nil
}

func (s *Disclosures) holdForClient(ctx context.Context, intentToken string, req Disclosure, opened *Unlocked) (Released, error) {
	if _, err := s.cfg.Throttle.Take(ctx, stagings, req.Session.User.ID); err != nil {
		return Released{}, err
	}
	if err := s.spendIntent(ctx, intentToken, req); err != nil {
		return Released{}, err
	}
	identity, err := opened.Identity(req.Scopes)
	if err != nil {
		return Released{}, err
	}
	defer wipe(identity)
	released := Released{Scopes: granted(req.Scopes, identity)}
	if len(identity) > 0 {
		released.Handle, err = s.put(ctx, req, identity)
	}
	return released, err
}

func (s *Disclosures) put(ctx context.Context, req Disclosure, identity policy.PersonClaims) (string, error) {
	data, err := json.Marshal(identity)
	if err != nil {
		return "", errDamaged
	}
	ttl := s.cfg.TTL
	if req.Backchannel {
		ttl = s.cfg.BackchannelTTL
	}
	user := Owner{Issuer: s.cfg.Site.Issuer, ID: req.Session.User.ID}
	entry := Staged{User: user, ClientID: req.ClientID, SessionID: req.Session.ID, Data: data}
	handle, err := s.cfg.Staged.Put(entry, ttl)
	if err != nil {
		return "", refusal.Unavailable("sharing personal details", err)
	}
	// An unlock is slow, and a sign-out meanwhile found nothing to discard.
	session, err := s.cfg.Sessions.Get(ctx, s.cfg.DB, req.Session.ID)
	if err == nil && session == nil {
		err = refusal.New(http.StatusForbidden, "login_required", "you are no longer signed in, so nothing was shared")
	}
	return req.Session.ID + " " + handle, err
}

// errDamaged stands for a JSON error, which could quote the data.
var errDamaged = errors.New("staged identity data is damaged")

// Take is a client's one read of what was staged for its grant. A token that
// was narrowed to no identity scope gets nothing, and leaves the read to another.
func (s *Disclosures) Take(ctx context.Context, g *tokens.Grant) (policy.PersonClaims, error) {
	if g.Person == nil || g.Person.Disclosure == "" || !slices.ContainsFunc(g.Scope, policy.IsIdentityScope) {
		return nil, nil
	}
	sessionID, handle, _ := strings.Cut(g.Person.Disclosure, " ")
	if wanted, err := s.stillWanted(ctx, g.Person.UserID, sessionID); !wanted {
		return nil, err
	}
	data, err := s.cfg.Staged.Take(ctx, g.Person.UserID, g.ClientID, handle)
	if data == nil {
		return nil, err
	}
	defer clear(data)
	var identity policy.PersonClaims
	if json.Unmarshal(data, &identity) != nil {
		return nil, errDamaged
	}
	return policy.FilterIdentity(identity, g.Scope), nil
}

// stillWanted asks the database, since the node that has the data may not have
// heard that the person has signed out or deleted their vault.
func (s *Disclosures) stillWanted(ctx context.Context, userID, sessionID string) (bool, error) {
	if session, err := s.cfg.Sessions.Get(ctx, s.cfg.DB, sessionID); err != nil || session == nil {
		return false, err
	}
	status, err := s.cfg.Vaults.Status(ctx, userID)
	if errors.Is(err, ErrNoVault) {
		return false, nil
	}
	return err == nil && status.HasIdentity, err
}

// Discard erases what a request staged, once that request has come to nothing.
func (s *Disclosures) Discard(ctx context.Context, handle string) {
	_, staged, _ := strings.Cut(handle, " ")
	s.cfg.Staged.Discard(ctx, staged)
}

// WithdrawSession erases what was staged in one browser session, if the transaction commits.
func (s *Disclosures) WithdrawSession(ctx context.Context, tx *database.Tx, session *people.Session) error {
	tx.AfterCommit(func() { s.cfg.Staged.DiscardSession(ctx, session.User.ID, session.ID) })
	return nil
}

// Withdraw erases all that is staged for a user, if the transaction commits.
func (s *Disclosures) Withdraw(ctx context.Context, tx *database.Tx, userID string) error {
	tx.AfterCommit(func() { s.cfg.Staged.DiscardUser(ctx, userID) })
	return nil
}

// granted keeps a token from naming an identity scope that brings no claim.
func granted(scopes []string, identity policy.PersonClaims) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool {
		return policy.IsIdentityScope(scope) && len(policy.FilterIdentity(identity, []string{scope})) == 0
	})
}

func wipe(identity policy.PersonClaims) {
	for _, value := range identity {
		clear(value)
	}
}
