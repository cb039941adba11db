//go:build !linux

package harness

import (
	"syscall"
	"testing"
)

func daemonAttributes(testing.TB, string) *syscall.SysProcAttr { return nil }
