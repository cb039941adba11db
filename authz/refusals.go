package authz

import (
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

const (
	codeInvalidRequest      = "invalid_request"
	codeNoRule              = "no_matching_rule"
	codeInsufficientDetails = "insufficient_authorization_details"
	codeAgentRequired       = "agent_required"
	codeInsufficientScope   = "insufficient_scope"
	codeStepUp              = "insufficient_user_authentication"
	codeApprovalSpent       = "approval_spent"
	codeConstraintViolated  = "constraint_violated"
)

func badRequest(format string, args ...any) *Refusal {
	return refusal.New(http.StatusBadRequest, codeInvalidRequest, format, args...)
}

func forbidden(code, format string, args ...any) *Refusal {
	return refusal.New(http.StatusForbidden, code, format, args...)
}

func unreadable(format string, args ...any) *Refusal {
	return refusal.New(http.StatusUnsupportedMediaType, codeInvalidRequest, format, args...)
}

func tooLarge(what refusal.Loggable, limit int64) *Refusal {
	return refusal.New(http.StatusRequestEntityTooLarge, codeInvalidRequest, "%s is past max_body, the limit of %d bytes", what, limit)
}

// because passes on an error of jsonvalue or of a comparison, which quote no input.
func because(err error) refusal.Loggable { return refusal.Loggable(err.Error()) }

func isPastLimit(err error) bool {
	return errors.Is(err, jsonvalue.ErrDigits) || errors.Is(err, jsonvalue.ErrExponent)
}

// longestQuote keeps a refusal short, whatever the caller sent.
const longestQuote = 100

func clip(s string) string {
	if len(s) <= longestQuote {
		return s
	}
	return strings.ToValidUTF8(s[:longestQuote], "") + "…"
}

func show(v *jsonvalue.Value) string {
	if v.Kind == jsonvalue.String {
		return strconv.Quote(clip(v.Text))
	}
	return clip(v.Excerpt(longestQuote))
}
