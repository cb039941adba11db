package clients

import (
	"cmp"
)

// FullGrantNames spells out the grant types that have a short name.
func FullGrantNames(names []string) []string {
	full := make([]string, len(names))
	for i, name := range names {
		full[i] = cmp.Or(grantAliases[name], name)
	}
	return full
}
