package account

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
	"github.com/caddy-pact/caddy-pact/agent/internal/wire"
	"github.com/caddy-pact/caddy-pact/internal/discovery"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/noprompt"
)

// pollStep is the default interval, and what slow_down adds (CIBA sections 7.3 and 11).
const pollStep = 5 * time.Second

// maxRedeemRetries, with pauses that double from a second, outlast an outage of 15 s.
const maxRedeemRetries = 4

// anyAge is a max_age that every sign-in meets. CIBA has no other way to demand the person.
const anyAge = "2147483647"

// Question is a request for approval.
type Question struct {
	Resource string
	Need     resource.Need
	// Message is the binding_message.
	Message string
	// Show is called if the approval is not silent. The link is empty if the issuer publishes none.
	Show Show
	// InPerson means that a silent approval will not do.
	InPerson bool
	// Waiting means that the token is for a request that waits at a gate, and so ends with this session.
	Waiting bool
	// Silent means that only a silent approval will do, and that the person is not to hear of the question.
	Silent bool
}

// pending is a question that the issuer has taken.
type pending struct {
	ID        string `json:"auth_req_id"`
	ExpiresIn uint32 `json:"expires_in"`
	Interval  uint16 `json:"interval"`
}

// Ask gets approval by CIBA, and returns a token for the resource that carries it.
// With no person to ask, the issuer decides by what it allows the client.
func (a *Account) Ask(ctx context.Context, q Question) (*Token, error) {
	if a.id.Unattended() {
		return a.OwnToken(ctx, q.Resource, q.Need)
	}
	if noprompt.Marked(ctx) || q.Silent && !a.pact.Features.SilentRequests {
		return nil, noprompt.ErrNeedsApproval
	}
	login, err := a.loginToken()
	if err != nil {
		return nil, err
	}
	s, err := a.currentSession(ctx, nil)
	if err != nil {
		return nil, err
	}
	p, err := a.submit(ctx, login.Binding, s, q)
	if q.Waiting && endingOf(err) != "" {
		return nil, Ended(endingOf(err))
	}
	if codeOf(err) == "invalid_grant" { // the session has ended, and none is ever revived
		if s, err = a.currentSession(ctx, s); err != nil {
			return nil, err
		}
		p, err = a.submit(ctx, login.Binding, s, q)
	}
	if codeOf(err) == "unknown_user_id" {
		return nil, a.notLoggedIn("the issuer no longer knows the person as this client's user")
	} else if err != nil {
		return nil, fmt.Errorf("asking for approval: %w", err)
	}
	shown := false
	approved, err := a.await(ctx, login.Binding, p, func(link string, deadline time.Time) {
		shown = true
		q.Show(link, deadline)
	})
	if err != nil {
		return nil, err
	} else if q.InPerson && !shown {
		return nil, ErrNotInPerson
	}
	approved.session = s.id
	return a.redeem(ctx, approved, q)
}

func (a *Account) redeem(ctx context.Context, approved *Token, q Question) (*Token, error) {
	token, err := a.forAPI(ctx, approved, q.Resource)
	// Giving up here would have the person asked again.
	for retries := 0; retries < maxRedeemRetries && IsOutage(err) && a.env.Now().Before(approved.ExpiresAt); retries++ {
		if err := a.env.Pause(ctx, time.Second<<retries); err != nil {
			return nil, err
		}
		token, err = a.forAPI(ctx, approved, q.Resource)
	}
	// Renewal makes no sign-in more recent.
	if err == nil && approved.refreshToken != "" && q.Need.MaxAge == "" {
		token.approval = approved
	}
	return token, err
}

// Renew answers q from the approval behind an expired token, without asking the
// person again. That brings back no spent entry. It returns nil if the issuer does not go along with that.
func (a *Account) Renew(ctx context.Context, expired *Token, q Question) *Token {
	if expired.approval == nil {
		return nil
	}
	approved, err := a.refresh(ctx, expired.approval)
	if err != nil {
		return nil
	}
	token, _ := a.redeem(ctx, approved, q) // asking anew reports any failure that lasts
	return token
}

func (a *Account) submit(ctx context.Context, binding wire.Binding, s *session, q Question) (p pending, err error) {
	form := url.Values{
		"scope":      {strings.Join(slices.Concat([]string{"openid"}, q.Need.Scopes), " ")},
		"login_hint": {a.id.Subject}, "binding_message": {q.Message}, "resource": {q.Resource},
	}
	if err := setDetails(form, q.Need); err != nil {
		return p, err
	}
	if q.Silent {
		form.Set("silent", "true")
	}
	if q.InPerson {
		q.Need.MaxAge = cmp.Or(q.Need.MaxAge, anyAge)
	}
	for name, value := range map[string]string{"acr_values": q.Need.ACRValues, "max_age": q.Need.MaxAge} {
		if value != "" {
			form.Set(name, value)
		}
	}
	// A request that nobody waits for any more should not keep one of the person's places.
	if deadline, ok := ctx.Deadline(); ok {
		form.Set("requested_expiry", strconv.FormatInt(int64((max(time.Until(deadline), 0)+pollStep)/time.Second), 10))
	}
	hash := sha256.Sum256([]byte(q.Message))
	err = a.send(ctx, a.form(a.oauth.BackchannelAuthenticationEndpoint, binding, form, func(header http.Header) error {
		assertion, err := s.key.Sign(jose.Header{Type: "agent-assertion+jwt"}, struct {
			stamp
			HostID   string `json:"host_id"`
			TaskID   string `json:"task_id"`
			TaskHash string `json:"task_hash"`
		}{a.stamp(s.id), s.hostID, rand.Text(), hex.EncodeToString(hash[:])})
		header.Set("Agent-Assertion", assertion)
		return err
	}), &p)
	return p, err
}

func setDetails(form url.Values, need resource.Need) error {
	if len(need.Details) == 0 {
		return nil
	}
	details, err := json.Marshal(need.Details)
	form.Set("authorization_details", string(details))
	return err
}

// await polls at once, since a silent approval is ready by then.
func (a *Account) await(ctx context.Context, binding wire.Binding, p pending, show Show) (*Token, error) {
	deadline := a.env.Now().Add(time.Duration(p.ExpiresIn) * time.Second)
	interval := cmp.Or(time.Duration(p.Interval)*time.Second, pollStep)
	for shown := false; ; {
		token, err := a.grant(ctx, binding, url.Values{"grant_type": {"urn:openid:params:grant-type:ciba"}, "auth_req_id": {p.ID}}, nil)
		outage := IsOutage(err)
		switch code := codeOf(err); {
		case err == nil:
			return token, nil
		case endingOf(err) != "":
			return nil, Ended(endingOf(err))
		case code == "access_denied":
			return nil, ErrDenied
		case code == "expired_token":
			return nil, ErrTimedOut
		case code == "slow_down":
			interval += pollStep
		case code != "authorization_pending" && !outage:
			return nil, fmt.Errorf("waiting for approval: %w", err)
		}
		if !shown && !outage {
			shown = true
			show(a.approvalLink(p.ID), deadline)
		}
		if !a.env.Now().Before(deadline) {
			if outage {
				return nil, fmt.Errorf("%w: %w", ErrTimedOut, err)
			}
			return nil, ErrTimedOut
		}
		if err := a.env.Pause(ctx, interval); err != nil {
			return nil, err
		}
	}
}

func (a *Account) approvalLink(id string) string {
	link := strings.ReplaceAll(a.pact.ApprovalPage, "{auth_req_id}", url.PathEscape(id))
	if discovery.CheckURL(link) != nil {
		return ""
	}
	return link
}
