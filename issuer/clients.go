package issuer

import (
	"context"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clientadmin"
)

// mountClientAdmin lets the operator list clients, and approve or remove stored ones.
func (s *Server) mountClientAdmin(context.Context) error {
	s.clients.OnRemove(s.tokens.RevokeClient)
	admin := clientadmin.API{Clients: s.clients, Log: s.log}
	s.handleAdmin("GET /clients", admin.List)
	s.handleAdmin("POST /clients/{id}/approval", admin.Approve)
	s.handleAdmin("DELETE /clients/{id}", admin.Remove)
	return nil
}
