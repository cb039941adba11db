package authz

import (
	"crypto/sha256"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

// Caller is who a verified token says is calling.
type Caller struct {
	Claims *Claims
	// Introspected is what the issuer says of the token, or nil if it was not asked.
	Introspected *Claims
	// Payload is all that the token claims, for rules with [Requirements.Claims]: a
	// JSON object, or the second part of a JWT as it is.
	Payload string
	// Username is what {pact.username} stands for, if the issuer gives one.
	Username string
	// Fingerprint is a hash of the claims, or of an opaque token. It stands for
	// the approval when the token has no identifier.
	Fingerprint [sha256.Size]byte
	// InGroups says that the token's person is in the groups of [Route.Groups].
	InGroups bool
}

// checkCaller runs the checks that need nothing of the request.
func (n *needs) checkCaller(token *Claims, now time.Time) error {
	if err := n.checkAgent(token); err != nil {
		return err
	}
	if err := n.checkScopes(token); err != nil {
		return err
	}
	return n.checkAuthentication(token, now)
}

func (n *needs) checkAgent(token *Claims) error {
	if n.Agent && (token.Actor == nil || token.Actor.Subject == "") {
		return forbidden(codeAgentRequired, "this request is for agents, and the token names none in act.sub")
	}
	return nil
}

func (n *needs) checkScopes(token *Claims) error {
	missing := narrowing.MissingScopes(n.Scopes, token.Scope)
	if len(missing) == 0 {
		return nil
	}
	return forbidden(codeInsufficientScope, "the token lacks the scope %s", words(missing))
}

// checkAuthentication asks for a step-up (RFC 9470 section 3).
func (n *needs) checkAuthentication(token *Claims, now time.Time) error {
	stepUp := func(format string, args ...any) error {
		return refusal.New(http.StatusUnauthorized, codeStepUp, format, args...)
	}
	switch age := now.Unix() - int64(token.AuthTime); {
	case len(n.ACR) > 0 && !slices.Contains(n.ACR, token.ACR):
		return stepUp("the token's acr is %q, and must be one of: %s", clip(token.ACR), words(n.ACR))
	case n.MaxAge == nil:
	case token.AuthTime == 0:
		return stepUp("the token has no auth_time, and max_age is %d seconds", *n.MaxAge)
	case age > int64(*n.MaxAge):
		return stepUp("the person authenticated %d seconds ago, past the max_age of %d", age, *n.MaxAge)
	}
	return nil
}

func words(configured []string) refusal.Loggable {
	return refusal.Loggable(strings.Join(configured, " "))
}
