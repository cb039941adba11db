package command

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/spf13/cobra"

	"github.com/caddy-pact/caddy-pact/internal/asking"
)

type auditedApproval struct {
	ID         string          `json:"id"`
	PassedAt   time.Time       `json:"passed_at"`
	User       string          `json:"user"`
	ClientID   string          `json:"client_id"`
	Agent      auditedAgent    `json:"agent"`
	Rule       string          `json:"rule"`
	Action     string          `json:"action"`
	Summary    string          `json:"summary"`
	Silent     bool            `json:"silent"`
	ByEntries  bool            `json:"by_entries"`
	TokenGrant string          `json:"token_grant_id"`
	Answers    []auditedAnswer `json:"answers"`
	APIStatus  int             `json:"api_status"`
	Request    asking.Shown    `json:"request"`
}

type auditedAnswer struct {
	User     string    `json:"user"`
	Strength string    `json:"strength"`
	Own      bool      `json:"own"`
	Group    string    `json:"group"`
	At       time.Time `json:"at"`
}

func auditFlags(cmd *cobra.Command) {
	cmd.Flags().String("since", "", "List approvals from this long ago (7d), or from this date (2026-03-02, in UTC) or time")
	cmd.Flags().String("user", "", "Only those that this user asked for or agreed to")
	cmd.Flags().String("after", "", "The next page, as the one before names it")
}

func runAudit(c *invocation, args []string) error {
	query := url.Values{}
	for _, name := range []string{"since", "user", "after"} {
		if flag := c.Flag(name); flag.Changed {
			query.Set(name, flag.Value.String())
		}
	}
	switch {
	case len(args) == 1 && len(query) == 0:
		return showTrail(c, args)
	case len(args) == 1 || !query.Has("since"):
		return errors.New("expected: caddy pact audit ID, or caddy pact audit --since DURATION|DATE [--user NAME]")
	}
	since, err := parseSince(query.Get("since"), time.Now())
	if err != nil {
		return err
	}
	query.Set("since", since.Format(time.RFC3339))
	var page struct {
		Approvals []auditedApproval `json:"approvals"`
		Next      string            `json:"next"`
	}
	return c.call(http.MethodGet, "/audit?"+query.Encode(), nil, &page, func() {
		table(c, []string{"PASSED", "USER", "CLIENT", "ACTION", "AGREED", "STATUS", "APPROVAL"}, page.Approvals, auditedApproval.row)
		if page.Next != "" {
			c.note("There are more: repeat the command with --after %s", page.Next)
		}
	})
}

func parseSince(text string, now time.Time) (time.Time, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		if at, err := time.Parse(layout, text); err == nil {
			return at, nil
		}
	}
	if ago, err := caddy.ParseDuration(text); err == nil && ago > 0 {
		return now.Add(-ago), nil
	}
	return time.Time{}, fmt.Errorf("--since %q: expected a duration such as 7d, a date such as 2026-03-02, or a time such as 2026-03-02T09:30:00Z", text)
}

func (a auditedApproval) row() []string {
	var agreed []string
	if a.Silent {
		agreed = append(agreed, "(a grant)")
	} else if a.ByEntries {
		agreed = append(agreed, "(the token)")
	}
	for _, answer := range a.Answers {
		if answer.Own || answer.Group != "" {
			agreed = append(agreed, answer.name())
		}
	}
	return []string{a.PassedAt.Format(auditTime), cmp.Or(a.User, "-"), a.ClientID, a.Action, strings.Join(agreed, ", "), a.status("unknown"), a.ID}
}

func (a auditedApproval) status(unknown string) string {
	if a.APIStatus == 0 {
		return unknown
	}
	return strconv.Itoa(a.APIStatus)
}

func (a auditedApproval) facts() (facts [][]string) {
	add := func(name, value string) { facts = append(facts, []string{name, value}) }
	add("User", cmp.Or(a.User, "none: the client acts for itself"))
	add("Asked by", a.Agent.of(a.ClientID))
	add("Rule", strings.TrimSpace(a.Action+" "+a.Rule))
	if a.Summary != "" {
		add("Summary", a.Summary)
	}
	if a.Silent {
		add("Agreed", "silently, under a grant")
	} else if a.ByEntries {
		add("Agreed", "beforehand, as an entry of the token")
	}
	for _, answer := range a.Answers {
		add("Agreed", answer.inWords())
	}
	add("Request", a.Request.Method+" "+a.Request.URL)
	for _, part := range a.Request.Parts {
		if part.JSON != nil {
			add(part.Name, string(part.JSON))
		}
		for _, pair := range part.Pairs {
			add(part.Name, fmt.Sprintf("%q = %q", pair.Name, pair.Value))
		}
	}
	if u := a.Request.Unread; u != nil {
		add("Not shown", fmt.Sprintf("%s, %d bytes, SHA-256 %s", u.Type, u.Size, u.SHA256))
	}
	if len(a.Request.Hidden) > 0 {
		add("Hidden", strings.Join(a.Request.Hidden, ", "))
	}
	add("Passed", a.PassedAt.Format(auditTime))
	add("API status", a.status("unknown: no answer is on record, and the request may have been carried out"))
	return facts
}

func (a auditedAnswer) name() string { return cmp.Or(a.User, "(an erased user)") }

func (a auditedAnswer) inWords() string {
	role := "for " + a.Group
	if a.Own {
		role = "who asked"
	} else if a.Group == "" {
		role = "who did not count"
	}
	return fmt.Sprintf("%s, %s, at strength %s, %s", a.name(), role, a.Strength, a.At.Format(auditTime))
}
