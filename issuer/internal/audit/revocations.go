package audit

import (
	"context"
	"fmt"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// Kind is what was revoked. It is stored.
type Kind string

// Each is known by its ID, a Token by its jti.
const (
	RevokedToken        Kind = "token"
	RevokedGrant        Kind = "grant" // an authorization, with all its tokens
	RevokedAgentSession Kind = "agent_session"
	RevokedHost         Kind = "host"
	RevokedAgentGrant   Kind = "agent_grant"
)

// Cause is why. It is stored.
type Cause string

// All but Requested follow from something else.
const (
	Requested         Cause = "requested" // by the client, the person or the operator
	Reuse             Cause = "reuse"     // of a refresh token or an authorization code
	SignedOut         Cause = "signed_out"
	ConsentWithdrawn  Cause = "consent_withdrawn"
	AccountChanged    Cause = "account_changed" // disabled, or given a new password
	ClientRemoved     Cause = "client_removed"
	HostRevoked       Cause = "host_revoked"
	AgentGrantReduced Cause = "agent_grant_reduced" // the one that gave the token was revoked or narrowed
	Unused            Cause = "unused"              // a host, for long
)

// Revoked is what is about to be revoked. It is a query, since one request can end
// more tokens than a transaction has time to list.
type Revoked struct {
	Kind  Kind
	Cause Cause
	// Query is a constant that selects id and user_id, with the issuer as $1 and Args from $2.
	Query string
	Args  []any
}

// Auditor records revocations, in the transactions that make them.
type Auditor interface {
	Revoking(ctx context.Context, tx *database.Tx, set Revoked) error
}

// Revoking implements [Auditor]. A record outlasts those of the tokens that it bears on.
func (l *Log) Revoking(ctx context.Context, tx *database.Tx, set Revoked) error {
	now, n := l.Now(), len(set.Args)+1
	until := l.keepUntil(now.Add(l.LongestToken))
	// The join keeps a user who is gone from failing the revocation. SQLite needs the WHERE before ON CONFLICT.
	return tx.Queue(ctx, fmt.Sprintf(`
		INSERT INTO audit_revocations (issuer, id, user_id, kind, cause, revoked_at, expires_at)
		SELECT CAST($1 AS TEXT), ended.id, users.id, $%d, $%d, $%d, $%d
		FROM (%s) AS ended LEFT JOIN users ON users.issuer = $1 AND users.id = ended.user_id
		WHERE TRUE ON CONFLICT DO NOTHING`, n+1, n+2, n+3, n+4, set.Query),
		slices.Concat([]any{l.Issuer}, set.Args, []any{string(set.Kind), string(set.Cause), now.UnixMilli(), until})...)
}
