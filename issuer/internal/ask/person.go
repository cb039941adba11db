package ask

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Person returns the ID of the user behind a caller, or "" if nobody has signed in with its subject yet.
func (s *Service) Person(ctx context.Context, c asking.Caller) (string, error) {
	who, err := s.identify(ctx, c)
	switch {
	case err == nil && who.noPerson, err != nil && refusal.From(err).Code == asking.CodeNoApprover:
		return "", asking.NoPerson("this token is a client's own, or names nobody who could sign in")
	case err != nil:
		return "", err
	case who.disabled:
		return "", asking.NoPerson("the person behind this token has no access here")
	}
	return who.userID, nil
}

// InGroups implements [asking.Approver].
func (s *Service) InGroups(ctx context.Context, c asking.Caller, groups []string) (bool, error) {
	switch userID, err := s.Person(ctx, c); {
	case err == nil:
		return s.Users.InGroups(ctx, s.DB, userID, groups...)
	case refusal.From(err).Code == asking.CodeNoPerson:
		return false, nil
	default:
		return false, err
	}
}
