package main

import (
	"errors"
	"fmt"

	"github.com/caddy-pact/caddy-pact/agent"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitNotLoggedIn = 3
	exitNotAgreed   = 4
	exitDenied      = 5
	exitTimedOut    = 6
	exitHTTP        = 22 // as curl --fail
	exitInterrupted = 130
)

// exitError is a failure with its own exit code.
type exitError struct {
	error
	code int
}

func misuse(format string, args ...any) error {
	return exitError{fmt.Errorf(format, args...), exitUsage}
}

func exitCode(err error) int {
	if e, ok := errors.AsType[exitError](err); ok {
		return e.code
	}
	switch {
	case errors.Is(err, agent.ErrNotLoggedIn):
		return exitNotLoggedIn
	case errors.Is(err, agent.ErrNotAgreed):
		return exitNotAgreed
	case errors.Is(err, agent.ErrDenied):
		return exitDenied
	case errors.Is(err, agent.ErrTimedOut):
		return exitTimedOut
	}
	return exitFailure
}
