package approval

import (
	"context"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/notify"
)

func (s *Requests) recordDecision(ctx context.Context, tx *database.Tx, r *Request, d audit.Verdict) error {
	if err := s.reportDecision(ctx, tx, r, d); err != nil {
		return err
	}
	return s.startTrail(ctx, tx, r, d)
}

// stillNeedsGroups reports whether a verdict is only the first step.
func (r *Request) stillNeedsGroups(d audit.Verdict) bool {
	return d.Approved && d.By != audit.ByGroup && r.AtGate() && r.Gate.Groups() != nil
}

func (s *Requests) startTrail(ctx context.Context, tx *database.Tx, r *Request, d audit.Verdict) error {
	if r.stillNeedsGroups(d) {
		return nil
	}
	d.RequestID = r.ID
	return s.cfg.Tokens.RecordDecision(ctx, tx, s.Grant(r), d)
}

// reportDecision tells the requester's history and the webhooks how a wait has ended.
func (s *Requests) reportDecision(ctx context.Context, tx *database.Tx, r *Request, v audit.Verdict) (err error) {
	outcome := Approved
	switch {
	case v.By != audit.ByPerson && v.By != audit.ByGroup, r.stillNeedsGroups(v):
		return nil
	case r.Status == Withdrawn:
		outcome, err = Withdrawn, s.cfg.Agents.SetFate(ctx, tx, r.ID, agents.Withdrawn)
	case !v.Approved && v.By == audit.ByGroup:
		outcome, err = Denied, s.cfg.Agents.SetFate(ctx, tx, r.ID, agents.Overruled)
	case !v.Approved:
		outcome = Denied
	}
	if err != nil || !slices.ContainsFunc(s.cfg.Webhooks, (*notify.Webhook).WantsDecisions) {
		return err
	}
	d := notify.Decided{ClientID: r.ClientID, Summary: s.outlineOf(r), ApprovalURL: s.cfg.Site.URL(r.Path()), Outcome: string(outcome)}
	if d.Username, err = s.nameOf(ctx, tx, r.UserID); err != nil {
		return err
	}
	if d.DecidedBy, err = s.deciders(ctx, tx, r, v); err != nil {
		return err
	}
	for _, receiver := range s.cfg.Webhooks {
		if err := receiver.SendDecided(ctx, tx, d); err != nil {
			return err
		}
	}
	return nil
}

// outlineOf is like [outline] in quoting nothing of the asker's. It must not fail, or a person could not say no.
func (s *Requests) outlineOf(r *Request) string {
	if r.AtGate() {
		return shorten(r.Gate.Title, maxBodyRunes)
	}
	need, _ := s.cfg.Capabilities.Required(r.Scopes, r.Details)
	return shorten(asked(r, need), maxBodyRunes)
}

func (s *Requests) deciders(ctx context.Context, tx *database.Tx, r *Request, v audit.Verdict) ([]string, error) {
	if v.By == audit.ByPerson {
		return s.namesOf(ctx, tx, []string{r.UserID})
	}
	tally, err := s.Tally(ctx, tx, r)
	if err != nil {
		return nil, err
	}
	var ids []string
	for _, a := range tally.Answers {
		if v.Approved && a.Group != "" || !a.Approved {
			ids = append(ids, a.UserID)
		}
	}
	return s.namesOf(ctx, tx, ids)
}

// namesOf is sorted, and leaves out those who have no access.
func (s *Requests) namesOf(ctx context.Context, q database.Querier, userIDs []string) (names []string, err error) {
	for _, id := range userIDs {
		if name, err := s.nameOf(ctx, q, id); err != nil {
			return nil, err
		} else if name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, nil
}
