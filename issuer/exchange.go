package issuer

import (
	"context"

	"github.com/caddy-pact/caddy-pact/issuer/internal/exchange"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
)

func (s *Server) mountExchange(context.Context) error {
	exchanger := &exchange.Exchanger{Tokens: s.tokens, MaxDepth: s.cfg.maxDepth(), Nullifier: s.verifications.Nullifier}
	s.grants.Add(oauth.GrantTokenExchange, exchanger.Exchange)
	return nil
}
