package users

import (
	"regexp"
	"strings"

	"golang.org/x/text/secure/precis"
)

// namePattern leaves out the colon, which marks the names that we give to an
// upstream provider's users, and whatever needs care in a path or a header.
var namePattern = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN._@+'-]{0,127}$`)

// ValidateName says whether a user may be given the name.
func ValidateName(name string) error {
	if !namePattern.MatchString(name) {
		return invalid("%q cannot be a user's name: expected a letter or digit, then up to 127 letters, digits and . _ - + ' @", name)
	}
	return nil
}

// SameName reports whether two names would be one user's.
func SameName(a, b string) bool { return nameKey(a) == nameKey(b) }

// nameKey is the form in which names are compared: without regard to case or
// width (RFC 8265), except that a provider's subject is exact.
func nameKey(name string) string {
	name = strings.TrimSpace(strings.ReplaceAll(strings.ToValidUTF8(name, "\ufffd"), "\x00", "\ufffd"))
	if strings.Contains(name, ":") {
		return name
	}
	if key, err := precis.UsernameCaseMapped.String(name); err == nil {
		return key
	}
	return strings.ToLower(name)
}
