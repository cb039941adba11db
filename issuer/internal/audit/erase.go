package audit

import "github.com/caddy-pact/caddy-pact/issuer/internal/users"

// History is the trail of one user.
var History = []users.Rows{
	{Table: "audit_decisions", Key: "issuer, grant_id", Where: users.OfUser},
	{Table: "audit_tokens", Key: "issuer, jti", Where: users.OfUser},
	{Table: "audit_revocations", Key: "issuer, id, kind, revoked_at", Where: users.OfUser},
}
