package narrowing

import (
	"net/http"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Claims are the members of a verified access token.
type Claims = claims.Claims

// CheckActor refuses, as invalid_token, a token that does not name one acting
// agent: act.sub must equal agent.id, audit.session_id and the last of
// delegation.chain wherever these are present.
//
// issuer is what the issuer says of the token to this audience, or nil if it
// cannot be asked. Any agent that it names must be that same one.
func CheckActor(token, issuer *Claims) error {
	actor := actorOf(token)
	if token.Actor != nil && actor == "" {
		return refusal.InvalidToken("act has no sub")
	}
	if claim := otherAgent(token, actor); claim != "" {
		return refusal.InvalidToken("act.sub differs from %s", claim)
	}
	if issuer == nil {
		return nil
	}
	if claim := otherAgent(issuer, actor); claim != "" {
		return refusal.InvalidToken("act.sub differs from the %s that the issuer derives for this audience", claim)
	}
	return nil
}

func actorOf(c *Claims) string {
	if c.Actor == nil {
		return ""
	}
	return c.Actor.Subject
}

// otherAgent returns the first claim of c that names someone other than actor.
func otherAgent(c *Claims, actor string) refusal.Loggable {
	differs := func(name string) bool { return name != "" && name != actor }
	switch {
	case differs(actorOf(c)):
		return "act.sub"
	case c.Agent != nil && differs(c.Agent.ID):
		return "agent.id"
	case c.Audit != nil && differs(c.Audit.SessionID):
		return "audit.session_id"
	case c.Delegation != nil && len(c.Delegation.Chain) > 0 && c.Delegation.Chain[len(c.Delegation.Chain)-1] != actor:
		return "delegation.chain's last name"
	}
	return ""
}

func depthOf(token *Claims) int {
	depth := 0
	for actor := token.Actor; actor != nil && actor.Actor != nil; actor = actor.Actor {
		depth++
	}
	if token.Delegation != nil {
		return max(depth, token.Delegation.Depth)
	}
	return depth
}

// CheckDepth refuses, as delegation_too_deep, a token whose depth is past limit or
// its own max_depth, and as invalid_token one whose delegation claim contradicts
// itself. Depth is the larger of delegation.depth and the number of act nested inside act.
func CheckDepth(token *Claims, limit int) error {
	depth := depthOf(token)
	if d := token.Delegation; d != nil {
		// Issuers differ on whether the chain includes its first agent.
		switch extra := len(d.Chain) - d.Depth; {
		case d.Depth < 0:
			return refusal.InvalidToken("delegation.depth is negative")
		case d.Chain != nil && extra != 0 && extra != 1:
			return refusal.InvalidToken("delegation.chain holds %d names, but delegation.depth is %d", len(d.Chain), d.Depth)
		case d.MaxDepth != nil && depth > *d.MaxDepth:
			return tooDeep(depth, "the token's", *d.MaxDepth)
		}
	}
	if depth > limit {
		return tooDeep(depth, "this API's", limit)
	}
	return nil
}

func tooDeep(depth int, whose refusal.Loggable, limit int) error {
	return refusal.New(http.StatusForbidden, "delegation_too_deep", "the delegation has depth %d, past %s max_depth of %d", depth, whose, limit)
}
