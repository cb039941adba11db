// Package profile is the version of VEIL and PACT that issuer, gate and client
// speak, published and configured as profile_version.
package profile

import (
	"fmt"
	"regexp"
)

const (
	major = "0"
	// Version is the profile version that this module implements.
	Version = major + ".1"
)

var syntax = regexp.MustCompile(`^(0|[1-9][0-9]*)\.(?:0|[1-9][0-9]*)(?:-draft)?$`)

// Check accepts any minor of our major version, and the empty string, since a
// plain OAuth server states no version.
func Check(version string) error {
	if version == "" {
		return nil
	}
	parts := syntax.FindStringSubmatch(version)
	if parts == nil {
		return fmt.Errorf("profile_version %.32q is not MAJOR.MINOR or MAJOR.MINOR-draft, such as %s", version, Version)
	}
	if parts[1] != major {
		return fmt.Errorf("profile_version %.32q has an unknown major version; this build speaks %s", version, Version)
	}
	return nil
}
