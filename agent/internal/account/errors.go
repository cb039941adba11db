package account

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Errors that package agent passes on.
var (
	ErrDenied      = errors.New("the request was denied")
	ErrCancelled   = errors.New("the request was cancelled")
	ErrTimedOut    = errors.New("nobody answered the request in time")
	ErrNotLoggedIn = errors.New("not logged in")
	ErrNotInPerson = errors.New("the issuer would not ask the person about another")
)

// issuerError is an issuer's refusal.
type issuerError struct {
	Status      int            `json:"-"`
	Code        string         `json:"error"`
	Description string         `json:"error_description"`
	Ended       refusal.Ending `json:"ended"`
}

func (e *issuerError) Error() string {
	if e.Code == "" {
		return fmt.Sprintf("the issuer answered %d", e.Status)
	}
	return fmt.Sprintf("the issuer refused with %.64q: %.500q", e.Code, e.Description)
}

// Ended is the error for a request that is over although nobody denied it.
func Ended(why refusal.Ending) error {
	if why == refusal.Expired {
		return ErrTimedOut
	}
	return cancellation(why)
}

// cancellation is an [ErrDenied] too, for programs that know only that.
type cancellation refusal.Ending

func (c cancellation) Error() string {
	return fmt.Sprintf("%s because %s", ErrCancelled, refusal.Ending(c).Because())
}

func (cancellation) Is(target error) bool { return target == ErrCancelled || target == ErrDenied }

func endingOf(err error) refusal.Ending {
	if e, ok := errors.AsType[*issuerError](err); ok {
		return e.Ended
	}
	return ""
}

func codeOf(err error) string {
	if e, ok := errors.AsType[*issuerError](err); ok {
		return e.Code
	}
	return ""
}

// IsOutage reports a failure that says nothing of the request. The person may be
// approving meanwhile, so it is no reason to give up.
func IsOutage(err error) bool {
	if e, ok := errors.AsType[*issuerError](err); ok {
		return e.Status >= http.StatusInternalServerError || e.Status == http.StatusTooManyRequests
	}
	_, unreachable := errors.AsType[*url.Error](err)
	return unreachable && !errors.Is(err, context.Canceled)
}
