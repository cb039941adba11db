package issuer

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/codeflow"
	"github.com/caddy-pact/caddy-pact/issuer/internal/consent"
	"github.com/caddy-pact/caddy-pact/issuer/internal/logout"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oidc"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/registration"
)

// Registration is who may register a client, and the most that such a client gets.
type Registration = registration.Policy

func (c *Config) validateCodeflow(parties *clients.Parties) error {
	if c.Registration == nil {
		return nil
	}
	if err := parties.CheckPolicy(clients.Policy{Resources: c.Registration.Resources}); err != nil {
		return fmt.Errorf("registration: %w", err)
	}
	return c.Registration.Validate()
}

type codeflowParts struct {
	oidc     *oidc.Provider
	prompts  *prompt.Prompts
	consents *consent.Store
	logout   *logout.Logout
}

func (s *Server) mountCodeflow(context.Context) error {
	s.oidc = oidc.Mount(oidc.Config{Site: s.site, Tokens: s.tokens, Users: s.users, Verifications: s.verifications, Disclosure: s.disclosure})
	s.prompts = prompt.New(prompt.Config{Sessions: s.sessions, Passkeys: s.passkeys, Capabilities: s.capabilities, Disclosure: s.disclosure})
	s.consents = consent.New(consent.Config{DB: s.storage.DB, Issuer: s.cfg.URL, Secret: s.secret, Logger: s.log, Now: s.now})
	s.consents.OnWithdraw(s.tokens.RevokeConsent)
	s.consents.OnWithdraw(s.oidc.ForgetSubject)
	s.clients.OnRemove(s.consents.ForgetClient)
	s.users.EraseInBatches(codeflow.History)
	s.users.OnErase(codeflow.EraseRequests(s.cfg.URL))

	// A redirect would turn a logout's POST into a GET, and hand a sector to another host.
	direct := *s.fetch
	direct.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	s.logout = logout.Mount(logout.Config{
		Site: s.site, Tokens: s.tokens, Pages: s.pages, Sessions: s.sessions, OIDC: s.oidc, Outbox: s.outbox, Fetch: &direct,
	})
	codeflow.Mount(codeflow.Config{
		Site: s.site, Tokens: s.tokens, Grants: s.grants, Pages: s.pages, Sessions: s.sessions,
		Prompts: s.prompts, Agents: s.agents, Consents: s.consents, Disclosure: s.disclosure, OIDC: s.oidc, Logout: s.logout,
	})
	if policy := s.cfg.Registration; policy != nil {
		registration.Mount(registration.Config{
			Policy: *policy, Site: s.site, DB: s.storage.DB, Clients: s.clients, OIDC: s.oidc, Throttle: s.throttle,
			Fetch: &direct, AllowPrivateFetch: s.cfg.AllowPrivateFetch, Now: s.now,
		})
	}
	s.every(time.Hour, "matching keys to clients", s.oidc.SyncKeys)
	return nil
}
