package approval

import (
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/assurance"
	"github.com/caddy-pact/caddy-pact/issuer/internal/capability"
	"github.com/caddy-pact/caddy-pact/issuer/internal/ciba"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
)

// decidableInline is PACT's "Biometric Approval Strength": a notification can
// ask for no passkey and unlock no vault. Nor can it offer a choice of scopes,
// or a new sign-in.
func decidableInline(r *ciba.Request, need capability.Requirement) bool {
	return need.Strength == capability.Session && !need.Identity && !slices.Contains(r.Scopes, assurance.ScopeUmbrella) && r.SignedInSince.IsZero()
}

func (a *approvals) inlineToken(userID, requestID string) string {
	return a.cfg.Secret.MACText("inline decision", a.cfg.Site.Issuer, userID, requestID)
}

// decideInline answers the service worker. It takes the sign-in cookie, and in
// place of a page's CSRF token the one that came in this request's push message.
func (a *approvals) decideInline(w http.ResponseWriter, r *http.Request) error {
	session, err := a.cfg.Sessions.Current(r)
	if err != nil {
		return err
	}
	if session == nil {
		return refusal.New(http.StatusForbidden, "login_required", "nobody is signed in at this browser")
	}
	if err := a.cfg.Sessions.CheckForm(r, a.inlineToken(session.User.ID, r.PathValue("id"))); err != nil {
		return err
	}
	v, err := a.visit(r, session)
	if err != nil {
		return err
	}
	// Judged again, since the operator may have raised the strength meanwhile.
	if need, err := a.cfg.Capabilities.Required(v.Scopes, v.Details); err != nil || !decidableInline(v.Request, need) {
		return refusal.New(http.StatusForbidden, "interaction_required", "this request can only be decided on its page")
	}
	approved, err := prompt.Approves(r)
	if err != nil {
		return err
	}
	if err := a.record(r.Context(), v, prompt.Decision{Approved: approved, Scopes: v.Scopes, Strength: capability.Session}); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
