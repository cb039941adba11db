package issuer

import (
	"context"
)

type agentsConfig struct{}

func (c *Config) validateAgents() error { return nil }

type agentsParts struct{}

func (s *Server) mountAgents(context.Context) error { return nil }
