// Package narrowing holds the rules that issuer and gate must agree on, as pure
// functions: what each party may know of an agent, and how authority shrinks as
// it is handed on.
//
// An issuer names users and agent sessions with [Pairwise], shows a lineage to
// an audience with [ProjectChain], and allows an exchange only if
// [MissingScopes] finds none and [DetailsSubset] holds. A gate runs [CheckActor]
// and [CheckDepth] on the token that results.
package narrowing

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
)

// Pairwise derives the name by which one sector knows a user or an agent
// session: HMAC-SHA-256 of sector + "." + id, in unpadded base64url (PACT,
// "Cross-Party Unlinkability"). The secret must have 32 bytes or more. Sectors
// contain dots, so ids must not, or two pairs could share a name.
func Pairwise(secret []byte, sector, id string) string {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(sector + "." + id))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// ProjectChain turns a lineage of internal session ids, oldest first, into the
// delegation.chain that one sector sees. No lineage gives nil.
func ProjectChain(secret []byte, sector string, lineage []string) []string {
	var chain []string
	for _, id := range lineage {
		chain = append(chain, Pairwise(secret, sector, id))
	}
	return chain
}
