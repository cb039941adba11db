package issuer

import (
	"context"

	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
)

type workloadsConfig struct{}

func (c *Config) validateWorkloads(*clients.Parties) error { return nil }

type workloadsParts struct{}

func (s *Server) mountWorkloads(context.Context) error { return nil }
