package triallog

import (
	"cmp"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/outline"
)

const (
	mostRows    = 10_000 // of each table
	mostErrors  = 32     // of each row
	longestText = 300

	// others takes in whatever is past those limits.
	others = "(others)"
	// More words than this after a collection's name, as in /users/NAME, are taken for its members.
	mostSiblings = 8
)

// Summary is ready as its zero value.
type Summary struct{ met, unmatched table }

// Report is a summary's result, with the busiest routes first. Its JSON is a public interface.
type Report struct {
	Total Counts `json:"total"`
	// Rules are those that were met, and NoRule the routes that met none.
	Rules  []Row `json:"rules"`
	NoRule []Row `json:"no_rule"`
}

// Row is one route of one API.
type Row struct {
	Audience string `json:"audience"`
	Route    string `json:"route"`
	// Rule is where the rule was last seen written.
	Rule string `json:"rule,omitzero"`
	Counts
}

// Counts are requests, by what the gate would have done.
type Counts struct {
	Requests  int64 `json:"requests"`
	Pass      int64 `json:"would_pass"`
	Ask       int64 `json:"would_ask"`
	Refuse    int64 `json:"would_refuse"`
	NotJudged int64 `json:"not_judged"`
	// Errors are the refusals, by their code.
	Errors map[string]int64 `json:"errors"`
}

func (c *Counts) add(more Counts) {
	c.Requests, c.Pass, c.Ask = c.Requests+more.Requests, c.Pass+more.Pass, c.Ask+more.Ask
	c.Refuse, c.NotJudged = c.Refuse+more.Refuse, c.NotJudged+more.NotJudged
	if c.Errors == nil {
		c.Errors = map[string]int64{}
	}
	for code, n := range more.Errors {
		if c.Errors[code] == 0 && len(c.Errors) >= mostErrors {
			code = others
		}
		c.Errors[code] += n
	}
}

func (s *Summary) add(e entry) {
	row := Row{Audience: clip(e.Audience), Route: clip(e.Route), Rule: clip(e.Rule), Counts: Counts{Requests: 1}}
	switch e.Message {
	case gate.WouldPass:
		row.Pass = 1
	case gate.WouldAsk:
		row.Ask = 1
	case gate.WouldRefuse:
		row.Refuse, row.Errors = 1, map[string]int64{clip(e.Error): 1}
	default:
		row.NotJudged = 1
	}
	if e.Route != "" {
		s.met.add(row)
		return
	}
	row.Route = clip(strings.TrimSpace(e.Method + " " + outline.Fold(e.Path) + " " + e.Target))
	s.unmatched.add(row)
}

func clip(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), longestText)], ""))
}

// Report sums up all that has been read.
func (s *Summary) Report() Report {
	r := Report{Rules: s.met.sorted(), NoRule: foldMembers(s.unmatched.sorted())}
	for _, row := range slices.Concat(r.Rules, r.NoRule) {
		r.Total.add(row.Counts)
	}
	return r
}

// foldMembers finds the IDs that are spelled as words by how many of them there are.
func foldMembers(rows []Row) []Row {
	for depth := 2; depth <= outline.MostSegments; depth++ {
		// collection is empty unless the segment at this depth follows the name of one.
		split := func(row Row) (collection string, segments []string) {
			segments = strings.Split(row.Route, "/")
			if depth < len(segments) && outline.IsCollection(segments[depth-1]) {
				collection = row.Audience + "/" + strings.Join(segments[1:depth], "/")
			}
			return collection, segments
		}
		members := map[string]map[string]bool{}
		for _, row := range rows {
			if collection, segments := split(row); collection != "" {
				if members[collection] == nil {
					members[collection] = map[string]bool{}
				}
				members[collection][segments[depth]] = true
			}
		}
		var folded table
		for _, row := range rows {
			if collection, segments := split(row); len(members[collection]) > mostSiblings {
				segments[depth] = outline.Value
				row.Route = strings.Join(segments, "/")
			}
			folded.add(row)
		}
		rows = folded.sorted()
	}
	return rows
}

type table struct{ rows map[[2]string]*Row }

func (t *table) add(row Row) {
	key := [2]string{row.Audience, row.Route}
	if t.rows[key] == nil && len(t.rows) >= mostRows {
		key, row.Rule = [2]string{"", others}, ""
	}
	if t.rows == nil {
		t.rows = map[[2]string]*Row{}
	}
	if t.rows[key] == nil {
		t.rows[key] = &Row{Audience: key[0], Route: key[1]}
	}
	t.rows[key].Rule = row.Rule
	t.rows[key].add(row.Counts)
}

func (t *table) sorted() (rows []Row) {
	for _, row := range t.rows {
		rows = append(rows, *row)
	}
	slices.SortFunc(rows, func(a, b Row) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), strings.Compare(a.Route, b.Route), strings.Compare(a.Audience, b.Audience))
	})
	return rows
}
