package issuer

import (
	"context"
)

type cibaConfig struct{}

func (c *Config) validateCIBA() error { return nil }

type cibaParts struct{}

func (s *Server) mountCIBA(context.Context) error { return nil }
