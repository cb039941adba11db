package issuer

import (
	"context"
)

type disclosureConfig struct{}

func (c *Config) validateDisclosure() error { return nil }

type disclosureParts struct{}

func (s *Server) mountDisclosure(context.Context) error { return nil }
