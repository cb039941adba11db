package issuer

import (
	"context"

	"github.com/caddy-pact/caddy-pact/issuer/internal/exchange"
	"github.com/caddy-pact/caddy-pact/issuer/internal/grants"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
)

// mountGrants adds the grant types that need no page.
func (s *Server) mountGrants(context.Context) error {
	s.grants.Add(oauth.GrantClientCredentials, grants.ClientCredentials(s.tokens, s.capabilities))
	exchanger := &exchange.Exchanger{Tokens: s.tokens, MaxDepth: s.cfg.maxDepth(), Nullifier: s.verifications.Nullifier}
	s.grants.Add(oauth.GrantTokenExchange, exchanger.Exchange)
	return nil
}
