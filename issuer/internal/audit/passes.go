package audit

import (
	"context"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// Pass is a request's passing of a gate under an approval. Its JSON form is how it is stored.
type Pass struct {
	ClientID string `json:"client_id"`
	Agent    *Agent `json:"agent,omitzero"`
	Audience string `json:"audience"`
	// Rule is where the rule was written, Action what it is for, and Summary the start of the request in one line.
	Rule    string `json:"rule"`
	Action  string `json:"action"`
	Summary string `json:"summary"`
	// Silent says that a grant stood for the person's approval.
	Silent bool `json:"silent,omitzero"`
	// ByEntries says that entries of the token did. TokenGrant is that token's grant, if it is of this issuer.
	ByEntries  bool     `json:"by_entries,omitzero"`
	TokenGrant string   `json:"token_grant_id,omitzero"`
	Answers    []Answer `json:"answers"`
}

// Answer is one person's yes.
type Answer struct {
	UserID string `json:"-"`
	// User is looked up on reading, and is empty once they have been erased.
	User     string          `json:"user,omitzero"`
	Strength policy.Strength `json:"strength"`
	// Own marks the requester's. Another counted only if it has a Group.
	Own   bool      `json:"own,omitzero"`
	Group string    `json:"group,omitzero"`
	At    time.Time `json:"at"`
}

// Passed records a pass in the transaction that spends its approval. userID is empty where
// a client acts for itself, and shown is the JSON of an [asking.Shown].
func (l *Log) Passed(ctx context.Context, tx *database.Tx, id, userID string, p Pass, shown string) error {
	now := l.Now()
	err := tx.Queue(ctx, `
		INSERT INTO audit_approvals (issuer, id, user_id, passed_at, api_status, record, shown, expires_at) VALUES ($1, $2, NULLIF($3, ''), $4, 0, $5, $6, $7)`,
		l.Issuer, id, userID, now.UnixMilli(), database.JSON(&p), shown, l.keepUntil(now))
	party := func(userID string, answer int) {
		if err == nil {
			err = tx.Queue(ctx, `INSERT INTO audit_parties (issuer, id, user_id, answer, passed_at) VALUES ($1, $2, $3, $4, $5)`,
				l.Issuer, id, userID, answer, now.UnixMilli())
		}
	}
	if userID != "" && !slices.ContainsFunc(p.Answers, func(a Answer) bool { return a.Own }) {
		party(userID, 0)
	}
	for i, a := range p.Answers {
		party(a.UserID, i+1)
	}
	return err
}

// NeverLeft takes a pass back, in the transaction that gives back its approval.
func (l *Log) NeverLeft(ctx context.Context, tx *database.Tx, id string) error {
	return tx.Queue(ctx, `DELETE FROM audit_approvals WHERE issuer = $1 AND id = $2`, l.Issuer, id)
}

// Answered adds the API's status to a pass.
func (l *Log) Answered(ctx context.Context, id string, status int) error {
	return l.DB.WriteFor(ctx, id, func(tx *database.Tx) error {
		return tx.Queue(ctx, `UPDATE audit_approvals SET api_status = $3 WHERE issuer = $1 AND id = $2`, l.Issuer, id, status)
	})
}
