//go:build !linux

package childcaddy

import "os/exec"

// endWithParent needs a signal that only Linux offers.
func endWithParent(*exec.Cmd) {}

// holdForks could deadlock on systems where package net takes the same lock.
func holdForks() (release func()) { return func() {} }
