package admin

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

const approvalsPerPage = 100

// Approval is a request that has passed a gate under one.
type Approval struct {
	// ID is its Pact-Approval.
	ID       string    `json:"id"`
	PassedAt time.Time `json:"passed_at"`
	// User is who asked, and empty where a client acts for itself.
	User string `json:"user,omitzero"`
	audit.Pass
	// APIStatus is zero if no answer is on record. The request may have been carried out all the same.
	APIStatus int `json:"api_status,omitzero"`
	// Request is left out of lists.
	Request *asking.Shown `json:"request,omitzero"`
}

// Approvals is a page of them, oldest first. Next, if there are more, is the value of after for those.
type Approvals struct {
	Approvals []*Approval `json:"approvals"`
	Next      string      `json:"next,omitzero"`
}

const (
	approvalColumns = `SELECT a.id, a.passed_at, COALESCE((SELECT name FROM users WHERE issuer = a.issuer AND id = a.user_id), ''), a.record, a.api_status`

	// Both read a page straight from an index.
	approvalsByDate = approvalColumns + ` FROM audit_approvals a
		WHERE a.issuer = $1 AND (a.passed_at, a.id) > ($2, $3) ORDER BY a.passed_at, a.id LIMIT $4`
	approvalsByPerson = approvalColumns + ` FROM audit_parties p JOIN audit_approvals a ON a.issuer = p.issuer AND a.id = p.id
		WHERE p.issuer = $1 AND p.user_id = $5 AND (p.passed_at, p.id) > ($2, $3) ORDER BY p.passed_at, p.id LIMIT $4`
)

func scanApproval(row database.Row) (*Approval, error) {
	p := new(Approval)
	err := row.Scan(&p.ID, database.Time(&p.PassedAt), &p.User, database.JSON(&p.Pass), &p.APIStatus)
	p.PassedAt = p.PassedAt.UTC()
	return p, err
}

// findApproval returns nil if nothing has passed under that ID.
func (a *api) findApproval(ctx context.Context, id string) (*Approval, error) {
	const byID = ` FROM audit_approvals a WHERE a.issuer = $1 AND a.id = $2`
	p, err := scanApproval(a.DB.QueryRow(ctx, approvalColumns+byID, a.Site.Issuer, id))
	if err == nil {
		p.Request = new(asking.Shown)
		err = a.DB.QueryRow(ctx, `SELECT shown`+byID, a.Site.Issuer, id).Scan(database.JSON(p.Request))
	}
	if errors.Is(err, database.ErrNoRows) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return p, a.nameApprovers(ctx, p)
}

func (a *api) nameApprovers(ctx context.Context, p *Approval) error {
	if len(p.Answers) == 0 {
		return nil
	}
	type party struct {
		answer int
		name   string
	}
	parties, err := database.All(ctx, a.DB, func(row database.Row) (who party, err error) {
		err = row.Scan(&who.answer, &who.name)
		return who, err
	}, `SELECT p.answer, u.name FROM audit_parties p JOIN users u ON u.issuer = p.issuer AND u.id = p.user_id WHERE p.issuer = $1 AND p.id = $2`, a.Site.Issuer, p.ID)
	for _, who := range parties {
		if who.answer > 0 && who.answer <= len(p.Answers) {
			p.Answers[who.answer-1].User = who.name
		}
	}
	return err
}

// listApprovals answers GET /audit?since=TIME, with user and after if they are given.
func (a *api) listApprovals(w http.ResponseWriter, r *http.Request) error {
	ctx, form := r.Context(), r.URL.Query()
	since, err := time.Parse(time.RFC3339, form.Get("since"))
	if err != nil {
		return web.Invalid("invalid_request", "since: expected a time such as 2026-03-02T09:30:00Z")
	}
	at, id := since.UnixMilli(), ""
	if form.Has("after") {
		var millis string
		millis, id, _ = strings.Cut(form.Get("after"), ".")
		if at, err = strconv.ParseInt(millis, 10, 64); err != nil || id == "" || !web.IsText(id) {
			return web.Invalid("invalid_request", "after: expected the value of next from the page before")
		}
	}
	query, args := approvalsByDate, []any{a.Site.Issuer, at, id, approvalsPerPage + 1}
	if form.Has("user") {
		user, err := a.Users.AnyByName(ctx, a.DB, form.Get("user"))
		if err != nil {
			return err
		}
		query, args = approvalsByPerson, append(args, user.ID)
	}
	var page Approvals
	if page.Approvals, err = database.All(ctx, a.DB, scanApproval, query, args...); err != nil {
		return err
	}
	if len(page.Approvals) > approvalsPerPage {
		last := page.Approvals[approvalsPerPage-1]
		page.Approvals, page.Next = page.Approvals[:approvalsPerPage], strconv.FormatInt(last.PassedAt.UnixMilli(), 10)+"."+last.ID
	}
	for _, p := range page.Approvals {
		if err := a.nameApprovers(ctx, p); err != nil {
			return err
		}
	}
	return web.WriteJSON(w, http.StatusOK, page)
}
