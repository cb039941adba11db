package issuer

import (
	"context"

	"github.com/caddy-pact/caddy-pact/issuer/internal/dashboard"
	"github.com/caddy-pact/caddy-pact/issuer/internal/pages"
	"github.com/caddy-pact/caddy-pact/issuer/internal/sessions"
)

func (s *Server) mountDashboard(context.Context) error {
	s.consents.OnWithdraw(s.agents.RevokeClient)
	s.account.AddLink(pages.Link{Label: "Agents and apps", Path: sessions.DashboardPath})
	dashboard.Mount(dashboard.Config{
		Site: s.site, Pages: s.pages, Sessions: s.sessions, Passkeys: s.passkeys, Clients: s.clients, Capabilities: s.capabilities,
		Prompts: s.prompts, Agents: s.agents, Consents: s.consents, Requests: s.ciba, Now: s.now,
	})
	return nil
}
