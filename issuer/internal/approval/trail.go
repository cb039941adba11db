package approval

import (
	"context"
	"crypto/sha256"
	"encoding/hex"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
)

// maxUnseenBytes bounds what is kept of a request that nobody has read, since those come as fast as a caller likes.
const maxUnseenBytes = 16 << 10

// unseen is what is kept of such a request, as it is stored.
func unseen(shown asking.Shown) (string, error) {
	kept, err := json.Marshal(shown)
	if len(kept) <= maxUnseenBytes {
		return string(kept), err
	}
	if values, _ := json.Marshal(shown.Parts); len(values) > maxUnseenBytes {
		digest := sha256.Sum256(values)
		shown.Parts, shown.Unread = nil, &asking.Unread{Type: "values too large to keep", Size: len(values), SHA256: hex.EncodeToString(digest[:])}
		kept, err = json.Marshal(shown)
	}
	return string(kept), err
}

const selectShown = `SELECT shown FROM backchannel_requests WHERE issuer = $1 AND id = $2`

func (r *Request) pass() audit.Pass {
	g := r.Gate
	p := audit.Pass{
		ClientID: r.ClientID, Audience: r.Audience, Rule: g.Rule, Action: g.Action, Summary: g.Line(),
		Silent: len(r.Charged) > 0, ByEntries: g.Covered, TokenGrant: g.TokenGrant,
	}
	if a := r.Agent; a != nil {
		p.Agent = &audit.Agent{SessionID: a.SessionID, Name: a.Display.Name, HostID: a.HostID, Tier: string(a.Tier)}
	}
	return p
}

// recordPass copies to the trail what the request's own rows say, which are soon swept.
func (s *Requests) recordPass(ctx context.Context, tx *database.Tx, r *Request) error {
	tally, err := s.Tally(ctx, tx, r)
	if err != nil {
		return err
	}
	p := r.pass()
	for _, a := range tally.Answers {
		p.Answers = append(p.Answers, audit.Answer{UserID: a.UserID, Strength: a.Strength, Own: a.UserID == r.UserID, Group: a.Group, At: a.At.UTC()})
	}
	shown, err := database.Column[string](tx.QueryRow(ctx, selectShown, s.cfg.Site.Issuer, r.ID))
	if err != nil {
		return err
	}
	if err := s.cfg.Audit.Passed(ctx, tx, r.ID, r.UserID, p, shown); err != nil {
		return err
	}
	return s.cfg.Agents.SetFate(ctx, tx, r.ID, agents.Used)
}

// RecordSpending records a request that passes by its token's entries alone, and so is never stored.
func (s *Requests) RecordSpending(ctx context.Context, tx *database.Tx, r *Request, shown asking.Shown) error {
	kept, err := unseen(shown)
	if err != nil {
		return err
	}
	return s.cfg.Audit.Passed(ctx, tx, r.ID, r.UserID, r.pass(), kept)
}
