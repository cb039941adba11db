package ciba

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/approval"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const (
	maxMessageRunes = 500
	maxACRBytes     = 1 << 10
)

// parse reads the parameters of CIBA section 7.1, but for the hint.
func (s *Service) parse(caller *clients.Caller) (r *approval.Request, err error) {
	form, client := caller.Form, caller.Client
	r = &approval.Request{
		ID: tokens.InOrder(secret.Random()), GrantID: tokens.NewID(), ClientID: client.ID, Scopes: form.Scope(),
		Message: form.Get("binding_message"), ACRValues: strings.Fields(form.Get("acr_values")), CreatedAt: s.cfg.Now(),
		SilentOnly: form.Has("silent"),
	}
	switch {
	case form.Has("request") || form.Has("request_uri"):
		return nil, web.Invalid("invalid_request", "signed requests are not supported; send the parameters in the form")
	case !form.Has("scope"):
		return nil, web.Invalid("invalid_request", "parameter scope is missing")
	case !slices.Contains(r.Scopes, policy.ScopeOpenID):
		return nil, web.Invalid("invalid_scope", "the scope of a CIBA request must include openid")
	case r.SilentOnly && form.Get("silent") != "true":
		return nil, web.Invalid("invalid_request", "silent must be true, or left out")
	case form.Has("user_code"):
		return nil, web.Invalid("invalid_user_code", "people have no user_code at this issuer; leave it out")
	case utf8.RuneCountInString(r.Message) > maxMessageRunes:
		return nil, web.Invalid("invalid_binding_message", "binding_message is past the limit of %d characters", maxMessageRunes)
	case len(form.Get("acr_values")) > maxACRBytes:
		return nil, web.Invalid("invalid_request", "acr_values is past the limit of %d bytes", maxACRBytes)
	}
	if len(r.ACRValues) == 0 {
		r.ACRValues = client.DefaultACRValues
	}
	if caller.Key != nil {
		r.KeyThumbprint = caller.Key.Thumbprint
	}
	wait, err := requestedExpiry(form)
	if err != nil {
		return nil, err
	}
	r.ExpiresAt = r.CreatedAt.Add(wait)
	if r.SignedInSince, err = signedInSince(caller, r.CreatedAt); err != nil {
		return nil, err
	}
	return r, s.parseAccess(caller, r)
}

func (s *Service) parseAccess(caller *clients.Caller, r *approval.Request) error {
	audience, err := s.cfg.Clients.Target(caller.Client, caller.Form)
	if err != nil {
		return err
	}
	r.Audience = cmp.Or(audience, caller.Client.ID)
	if r.Details, err = caller.Form.Details(); err != nil {
		return err
	}
	if !approval.DetailsFit(r.Details) {
		return web.Invalid("invalid_authorization_details", "authorization_details is past the limit of %d bytes", approval.MaxDetailsBytes)
	}
	return s.checkAllowed(caller.Client, r)
}

// checkAllowed holds a request to what the operator allows its client.
func (s *Service) checkAllowed(client *clients.Client, r *approval.Request) error {
	parties := s.cfg.Clients
	_, err := s.cfg.Prompts.Check(client, r.Scopes, r.Details)
	return cmp.Or(parties.CheckAudience(client, r.Audience), parties.CheckScopes(client, r.Audience, r.Scopes, true), err)
}

// requestedExpiry can shorten the wait, but not lengthen it.
func requestedExpiry(form web.Form) (time.Duration, error) {
	if !form.Has("requested_expiry") {
		return approval.Lifetime, nil
	}
	seconds, err := strconv.ParseUint(form.Get("requested_expiry"), 10, 63)
	if err != nil || seconds == 0 {
		return 0, web.Invalid("invalid_request", "requested_expiry must be a positive whole number of seconds")
	}
	return time.Duration(min(seconds, uint64(approval.Lifetime/time.Second))) * time.Second, nil
}

// signedInSince reads max_age. CIBA has no such parameter, but it is how an agent
// answers a gate's step-up challenge (RFC 9470 section 4).
func signedInSince(caller *clients.Caller, now time.Time) (time.Time, error) {
	var seconds int64
	switch {
	case caller.Form.Has("max_age"):
		asked, err := strconv.ParseUint(caller.Form.Get("max_age"), 10, 31)
		if err != nil {
			return time.Time{}, web.Invalid("invalid_request", "max_age must be a whole number of seconds")
		}
		seconds = int64(asked)
	case caller.Client.DefaultMaxAge != nil:
		seconds = min(int64(*caller.Client.DefaultMaxAge), math.MaxInt32)
	default:
		return time.Time{}, nil
	}
	// Sign-ins are stored to the millisecond.
	return now.Add(-time.Duration(seconds) * time.Second).Truncate(time.Millisecond), nil
}

// hint returns the name by which the client knows the user whom it asks about.
func (s *Service) hint(ctx context.Context, caller *clients.Caller) (subject string, err error) {
	form := caller.Form
	hints := slices.DeleteFunc([]string{"login_hint", "id_token_hint", "login_hint_token"}, func(name string) bool { return !form.Has(name) })
	switch {
	case len(hints) != 1:
		return "", web.Invalid("invalid_request", "send exactly one hint: login_hint or id_token_hint")
	case form.Has("login_hint_token"):
		return "", web.Invalid("unknown_user_id", "this issuer knows no login_hint_token; send login_hint or id_token_hint")
	case form.Has("id_token_hint"):
		hint, err := s.cfg.OIDC.ReadHint(ctx, form.Get("id_token_hint"), caller.Client.ID)
		if err != nil {
			return "", err
		}
		return hint.Subject, nil
	}
	return form.Get("login_hint"), nil
}

func (s *Service) userOf(ctx context.Context, q database.Querier, client *clients.Client, subject string) (people.User, error) {
	user, err := s.cfg.OIDC.UserOf(ctx, q, client, subject)
	if errors.Is(err, people.ErrNoUser) {
		return user, errUnknownUser
	}
	return user, err
}
