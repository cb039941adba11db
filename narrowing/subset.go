package narrowing

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// MissingScopes returns the wanted scopes that are not held, each once. There
// are none exactly when wanted is a subset of held.
func MissingScopes(wanted, held []string) []string {
	var missing []string
	for _, scope := range wanted {
		if !slices.Contains(held, scope) && !slices.Contains(missing, scope) {
			missing = append(missing, scope)
		}
	}
	return missing
}

// DetailsSubset reports whether every wanted entry of authorization_details is
// held, whole and as many times: an entry is good for one use, so a second copy
// would be a second use. Member order and the spelling of numbers do not count.
// An entry that cannot be read equals nothing.
func DetailsSubset(wanted, held []jsontext.Value) bool {
	left := make(map[string]int, len(held))
	for _, raw := range held {
		if entry, err := jsonvalue.Parse(raw); err == nil {
			left[entry.Canonical()]++
		}
	}
	for _, raw := range wanted {
		entry, err := jsonvalue.Parse(raw)
		if err != nil {
			return false
		}
		form := entry.Canonical()
		if left[form] == 0 {
			return false
		}
		left[form]--
	}
	return true
}
