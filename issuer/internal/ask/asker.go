package ask

import (
	"context"
	"errors"
	"net/url"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// maxOutsideName bounds what is stored of an outside token's client.
const maxOutsideName = 255

// asker is a gate's caller in this issuer's terms.
type asker struct {
	client   *clients.Client
	audience string
	// grantID is that of a token of this issuer.
	grantID string
	// userID is the person, if there is one. With an outside token, only [Service.confirm] is sure of them.
	userID string
	// With a token of this issuer: the agent sessions that it came through, if any.
	lineage []string
	agent   *agents.Snapshot
	// With one of the upstream provider: its name for the person.
	subject people.Subject
	// sub is that token's own, which subject may have passed over for another claim.
	sub string
	// disabled is true if its person had no access when they were looked up.
	disabled bool
	// grantable is true of stock clients and outside callers, who cannot ask for themselves.
	grantable bool
	// isAgent is true of a PACT agent.
	isAgent bool
	// noPerson is true if the token is provably its client's own.
	noPerson bool
}

func (a *asker) outside() bool { return a.subject.Provider != "" }

// IsAgent implements [asking.Approver].
func (s *Service) IsAgent(ctx context.Context, c asking.Caller) (bool, error) {
	if c.Issuer != s.Site.Issuer {
		return false, nil
	}
	client, err := s.Clients.Find(ctx, c.ClientID)
	if errors.Is(err, clients.ErrUnknown) {
		return false, errInactive()
	}
	return err == nil && client.Agent, err
}

func errInactive() error { return refusal.InvalidToken("the token is not active") }

func (s *Service) identify(ctx context.Context, c asking.Caller) (*asker, error) {
	if s.Upstream != "" && c.Issuer == s.Upstream {
		return s.identifyOutside(ctx, c)
	}
	live, err := s.Tokens.Lookup(ctx, c.Token)
	switch {
	case errors.Is(err, tokens.ErrInactive):
		return nil, errInactive()
	case err != nil:
		return nil, err
	case live.Grant.Person == nil:
		return &asker{client: live.Client, audience: live.Grant.Audience, grantID: live.Grant.ID, noPerson: true}, nil
	}
	g := &live.Grant
	who := &asker{client: live.Client, audience: g.Audience, grantID: g.ID, userID: g.Person.UserID, isAgent: c.Issuer == s.Site.Issuer && live.Client.Agent}
	if g.Delegation == nil {
		return who, nil
	}
	session := g.Delegation.Acting()
	host := session.Host
	who.lineage, who.grantable = g.Delegation.Lineage, host.Tier() == agents.Standard
	who.agent = &agents.Snapshot{SessionID: session.ID, HostID: host.ID, HostName: host.Name, Display: session.Display, Tier: host.Tier(), AttestedBy: host.AttestedBy}
	return who, nil
}

func (s *Service) identifyOutside(ctx context.Context, c asking.Caller) (*asker, error) {
	subject := people.Subject{Provider: s.Upstream, Value: c.Subject}
	if c.Claimed != "" {
		subject.Claim, subject.Value = s.SubjectClaim, c.Claimed
	}
	switch {
	case !subject.Valid():
		return nil, asking.NoApprover("this token names nobody who could sign in")
	case len(c.ClientID) > maxOutsideName || !web.IsText(c.ClientID):
		return nil, refusal.InvalidToken("the token's client ID is not text of up to %d bytes", maxOutsideName)
	}
	provider, err := url.Parse(s.Upstream)
	if err != nil {
		return nil, err
	}
	// With its spaces, this is no ID of a client here, whose name and limits it would borrow.
	id := "An app at " + provider.Hostname()
	if c.ClientID != "" {
		id = c.ClientID + " at " + provider.Hostname()
	}
	noPerson := c.Subject != "" && c.Subject == c.ClientID // RFC 9068 section 2.2
	who := &asker{client: &clients.Client{ID: id}, audience: c.Audience, subject: subject, sub: c.Subject, grantable: !noPerson, noPerson: noPerson}
	if noPerson {
		return who, nil
	}
	user, err := s.Users.BySubject(ctx, s.DB, subject)
	if who.userID, who.disabled = user.ID, err == nil && !user.Enabled; errors.Is(err, people.ErrNoUser) {
		err = nil
	}
	return who, err
}

// confirm returns the asker's person, if they still have access and no agent on the
// way has been stopped. The user is zero if there is none, or nobody has signed in with the subject yet.
func (s *Service) confirm(ctx context.Context, tx *database.Tx, who *asker) (people.User, error) {
	if who.noPerson {
		return people.User{}, s.checkNobody(ctx, tx, who)
	}
	if who.outside() {
		user, err := s.Users.BySubject(ctx, tx, who.subject)
		if user.ID != who.userID {
			tx.Widen()
		}
		if errors.Is(err, people.ErrNoUser) {
			return people.User{}, nil
		} else if err == nil && !user.Enabled {
			err = asking.NoApprover("the person behind this token has no access here")
		}
		return user, err
	}
	tx.ReadAhead(func() { _, _ = s.Users.Get(ctx, tx, who.userID) })
	for _, id := range who.lineage {
		if status, err := s.sessionStatus(ctx, tx, id); err != nil {
			return people.User{}, err
		} else if status != agents.Active {
			return people.User{}, errInactive()
		}
	}
	user, err := s.Users.Get(ctx, tx, who.userID)
	if errors.Is(err, people.ErrNoUser) {
		err = errInactive()
	}
	return user, err
}

// checkNobody refuses an outside token that passes for a client's own while a person signs
// in with its subject (RFC 9068 section 5), since they could approve their own request.
func (s *Service) checkNobody(ctx context.Context, tx *database.Tx, who *asker) error {
	if !who.outside() {
		return nil
	}
	for _, subject := range []people.Subject{who.subject, {Provider: s.Upstream, Value: who.sub}} {
		if !subject.Valid() {
			continue
		}
		if _, err := s.Users.BySubject(ctx, tx, subject); err == nil {
			return asking.NoApprover("this token's subject names both its client and a person, so the requester is unknown")
		} else if !errors.Is(err, people.ErrNoUser) {
			return err
		}
	}
	return nil
}

func (s *Service) sessionStatus(ctx context.Context, tx *database.Tx, sessionID string) (agents.Status, error) {
	session, err := s.Agents.SessionIn(ctx, tx, sessionID)
	if errors.Is(err, agents.ErrNotFound) {
		return agents.Expired, nil
	}
	return session.Status, err
}
