package issuer

import (
	"context"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
)

type codeflowConfig struct{}

func (c *Config) validateCodeflow(*clients.Parties) error { return nil }

type codeflowParts struct{}

func (s *Server) mountCodeflow(context.Context) error { return nil }
