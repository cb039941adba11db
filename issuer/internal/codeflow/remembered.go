package codeflow

import (
	"context"
	"net/url"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/discovery"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/consent"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

// withoutAsking answers the request if that takes no page, and otherwise returns "".
func (f *Flow) withoutAsking(ctx context.Context, tx *database.Tx, v *visit) (string, error) {
	// Read for every request, so that tampering never goes unnoticed for long.
	stored, err := f.Consents.Find(ctx, tx, v.consentKey())
	if err != nil {
		return "", err
	}
	if stored != nil && !v.Standard && !v.prompts(promptConsent) && !v.anyoneCouldAsk() {
		scope, covered, err := f.covered(v, stored.Scopes)
		if err != nil {
			return "", err
		}
		if covered {
			return f.issueCode(ctx, tx, v, v.grant(scope), audit.Verdict{Approved: true, By: audit.ByConsent})
		}
	}
	if v.prompts(promptNone) {
		return f.refuse(ctx, tx, v, web.Invalid("consent_required", "the person must be asked"))
	}
	return "", nil
}

// covered returns the scopes to grant, if an earlier consent to these settles the request.
func (f *Flow) covered(v *visit, allowed []string) (scope []string, ok bool, err error) {
	if len(v.Details) > 0 || len(narrowing.MissingScopes(v.Scope, allowed)) > 0 {
		return nil, false, nil
	}
	// Under the umbrella, what the person chose last time.
	scope = clients.Within(prompt.Offered(v.Scope), allowed)
	required, err := f.Prompts.Check(v.client, scope, nil)
	needsPerson := slices.ContainsFunc(required.Uses, func(use policy.Use) bool {
		return len(use.Scopes) > 0 && use.Capability.Approval != policy.NoApproval
	})
	return scope, !needsPerson && required.Strength != policy.BiometricApproval, err
}

// impersonable is true where any program on the person's device could have made
// the request and would get the code (OAuth 2.1 section 7.3). Such a client's
// consent is remembered for its key alone.
func (v *visit) impersonable() bool {
	return v.client.IsPublic() && v.returnHost() == ""
}

func (v *visit) anyoneCouldAsk() bool { return v.impersonable() && v.Redemption.KeyThumbprint == "" }

// returnHost is the site that gets the answer, or "" for an app on the device.
func (v *visit) returnHost() string {
	u, err := url.Parse(v.Redemption.RedirectURI)
	if err != nil || u.Scheme != "https" || discovery.IsLoopback(u.Hostname()) {
		return ""
	}
	return u.Host
}

func (v *visit) consentKey() consent.Key {
	key := consent.Key{UserID: v.session.User.ID, ClientID: v.ClientID, Audience: v.Audience}
	if v.impersonable() {
		key.Holder = v.Redemption.KeyThumbprint
	}
	return key
}

func (f *Flow) remember(ctx context.Context, tx *database.Tx, v *visit, allowed []string) error {
	if v.Standard {
		return nil
	}
	if slices.Contains(v.Scope, policy.ScopeUmbrella) {
		allowed = append(slices.Clip(allowed), policy.ScopeUmbrella) // the choice under it has been made
	}
	return f.Consents.Record(ctx, tx, v.consentKey(), prompt.Offered(v.Scope), allowed)
}
