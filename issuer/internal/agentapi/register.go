package agentapi

import (
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

func (a *API) registerHost(w http.ResponseWriter, r *http.Request, caller login) error {
	var body struct {
		PublicKey jsontext.Value `json:"publicKey"`
		Name      string         `json:"name"`
	}
	if err := web.ReadJSON(r, &body); err != nil {
		return err
	}
	key, err := parseKey("publicKey", body.PublicKey)
	if err != nil {
		return err
	}
	vendor, err := a.Attestations.VerifyHost(r, caller.ClientID, key)
	if err != nil {
		return err
	}
	host, err := a.Agents.RegisterHost(r.Context(), caller.Owner, key, body.Name, vendor)
	if err != nil {
		return err
	}
	if err := a.Agents.NoteLogin(r.Context(), host.ID, caller.Login); err != nil {
		return err
	}
	return web.WriteJSON(w, http.StatusOK, struct {
		HostID string      `json:"hostId"`
		Tier   agents.Tier `json:"attestation_tier"`
	}{host.ID, host.Tier()})
}

func (a *API) registerSession(w http.ResponseWriter, r *http.Request, caller login) (err error) {
	var body struct {
		HostJWT      string         `json:"hostJwt"`
		PublicKey    jsontext.Value `json:"agentPublicKey"`
		Capabilities jsontext.Value `json:"requestedCapabilities"`
		Display      agents.Display `json:"display"`
	}
	if err := web.ReadJSON(r, &body); err != nil {
		return err
	}
	registration := agents.Registration{HostJWT: body.HostJWT, Display: body.Display}
	if registration.Key, err = parseKey("agentPublicKey", body.PublicKey); err != nil {
		return err
	}
	if body.Capabilities != nil {
		if registration.Proposals, err = agents.ParseProposals(body.Capabilities); err != nil {
			return err
		}
	}
	session, grants, err := a.Agents.RegisterSession(r.Context(), caller.Owner, registration)
	if err != nil {
		return err
	}
	if err := a.Agents.NoteLogin(r.Context(), session.Host.ID, caller.Login); err != nil {
		return err
	}
	answer := describeSession(session)
	for _, g := range grants {
		answer.Grants = append(answer.Grants, describeGrant(g))
	}
	return web.WriteJSON(w, http.StatusOK, answer)
}

func parseKey(member refusal.Loggable, jwk jsontext.Value) (*jose.PublicKey, error) {
	key, err := jose.ParsePublicKey(jwk)
	if err != nil {
		return nil, web.Invalid("invalid_request", "%s must be a public Ed25519 JWK: %s", member, refusal.Loggable(err.Error()))
	}
	return key, nil
}

type sessionJSON struct {
	ID            string         `json:"sessionId"`
	Status        agents.Status  `json:"status"`
	Display       agents.Display `json:"display"`
	IdleExpiresAt claims.Time    `json:"idle_expires_at"`
	MaxExpiresAt  claims.Time    `json:"max_expires_at"`
	Grants        []grantJSON    `json:"grants"`
}

func describeSession(s agents.Session) sessionJSON {
	return sessionJSON{ID: s.ID, Status: s.Status, Display: s.Display, IdleExpiresAt: claims.At(s.IdleExpiresAt), MaxExpiresAt: claims.At(s.MaxExpiresAt)}
}

// grantJSON has the fields of PACT's "Grants", with constraints as in a token.
type grantJSON struct {
	Capability  string              `json:"capability_name"`
	Status      agents.Status       `json:"status"`
	Source      agents.Source       `json:"source"`
	Constraints []claims.Constraint `json:"constraints"`
	DailyCount  int64               `json:"daily_limit_count,omitzero"`
	DailyAmount jsontext.Value      `json:"daily_limit_amount,omitzero"`
	Currency    string              `json:"daily_limit_currency,omitzero"`
	CooldownSec int64               `json:"cooldown_sec,omitzero"`
	ExpiresAt   claims.Time         `json:"expires_at,omitzero"`
}

func describeGrant(g agents.Grant) grantJSON {
	described := grantJSON{
		Capability: g.Capability, Status: g.Status, Source: g.Source, Constraints: g.Effective(),
		DailyCount: g.DailyCount, CooldownSec: g.CooldownSec,
	}
	if !g.DailyAmount.IsZero() {
		described.DailyAmount, described.Currency = jsontext.Value(g.DailyAmount.Value.String()), g.DailyAmount.Currency
	}
	if !g.ExpiresAt.IsZero() {
		described.ExpiresAt = claims.At(g.ExpiresAt)
	}
	return described
}
