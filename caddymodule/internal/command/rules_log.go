package command

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/caddymodule/internal/triallog"
)

// sumUp is caddy pact rules --from-log.
func (c *rulesCommand) sumUp(files []string) error {
	var summary triallog.Summary
	for _, name := range files {
		if err := c.readLog(&summary, name); err != nil {
			return err
		}
	}
	r := summary.Report()
	if r.Total.Requests == 0 {
		return errors.New("no line here is from a gate in mode observe: expected Caddy's own log at level INFO, and not an access log")
	}
	if c.json {
		return c.sayJSON(r, json.Deterministic(true), jsontext.WithIndent("  "))
	}
	total := fmt.Sprintf("Requests: %d. Would pass: %d. Would ask: %d. Would be refused: %d.", r.Total.Requests, r.Total.Pass, r.Total.Ask, r.Total.Refuse)
	if r.Total.NotJudged > 0 {
		total += fmt.Sprintf(" Not judged in time: %d.", r.Total.NotJudged)
	}
	c.say("%s", total)
	all := slices.Concat(r.Rules, r.NoRule)
	several := slices.ContainsFunc(all, func(row triallog.Row) bool { return row.Audience != all[0].Audience && row.Audience != "" })
	c.printRoutes("RULE MET", r.Rules, several)
	c.printRoutes("NO RULE", r.NoRule, several)
	return nil
}

func (c *rulesCommand) readLog(summary *triallog.Summary, name string) error {
	from, err := c.open(name)
	if err != nil {
		return err
	}
	defer from.Close()
	if err := summary.Read(from); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (c *rulesCommand) printRoutes(heading string, rows []triallog.Row, withAudience bool) {
	if len(rows) == 0 {
		return
	}
	c.say("")
	table(c.invocation, []string{heading, "REQUESTS", "PASS", "ASK", "REFUSE", "WHY"}, rows, func(row triallog.Row) []string {
		route := row.Route
		if withAudience && row.Audience != "" {
			route = row.Audience + ": " + route
		}
		if row.Rule != "" {
			route += " (" + row.Rule + ")"
		}
		return []string{route, fmt.Sprint(row.Requests), fmt.Sprint(row.Pass), fmt.Sprint(row.Ask), fmt.Sprint(row.Refuse), errorsCell(row.Errors)}
	})
}

// errorsCell puts the commonest first.
func errorsCell(counts map[string]int64) string {
	codes := slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), strings.Compare(a, b)) })
	for i, code := range codes {
		codes[i] = fmt.Sprintf("%s %d", code, counts[code])
	}
	return cmp.Or(strings.Join(codes, ", "), "-")
}
