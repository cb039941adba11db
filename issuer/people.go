package issuer

import (
	"context"
)

type peopleConfig struct{}

func (c *Config) validatePeople() error { return nil }

type peopleParts struct{}

func (s *Server) mountPeople(context.Context) error { return nil }
