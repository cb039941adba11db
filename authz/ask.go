package authz

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// Ask has the gate get a person's approval of the very request, from an issuer in
// the same Caddy. [Policy.Authorize] can ask nobody, and refuses with approver_required.
type Ask struct {
	// The group whose members approve. The person behind the token never counts
	// as one. Without a group, it is that person who approves.
	Group string `json:"group,omitempty"`

	// How many members approve, none of whom counts for another ask too. Default: 1.
	Count int `json:"count,omitempty"`

	// Asks only if each holds. One that is in doubt holds.
	When []Condition `json:"when,omitempty"`

	// The heading of the approval page.
	Title string `json:"title,omitempty"`

	// Makes the person confirm with a passkey.
	Passkey bool `json:"passkey,omitempty"`

	// The most seconds that the request waits for an answer. Default: 600, and
	// for a group 86400.
	Expires int `json:"expires,omitempty"`

	// Values that are kept off the page and the trail, such as body.password.
	// They are still part of what is approved.
	Hide []string `json:"hide,omitempty"`

	// Headers that go on to the API without approval, such as header.X-Api-Version.
	Free []string `json:"free,omitempty"`
}

const (
	maxTitleRunes  = 200
	maxCount       = 20
	longestExpires = 30 * 24 * 60 * 60
)

// ask is an Ask made ready to check.
type ask struct {
	Ask
	conditions   []condition
	hidden, free []reference
}

func compileAsk(a Ask) (*ask, error) {
	switch {
	case utf8.RuneCountInString(a.Title) > maxTitleRunes || !utf8.ValidString(a.Title) || strings.ContainsFunc(a.Title, unicode.IsControl):
		return nil, fmt.Errorf("a title is one line of up to %d characters", maxTitleRunes)
	case a.Expires < 0 || a.Expires > longestExpires:
		return nil, errors.New("expires must be from one second to 30 days")
	case a.Count < 0 || a.Count > maxCount || a.Count > 0 && a.Group == "":
		return nil, fmt.Errorf("a count follows a group, and is from 1 to %d", maxCount)
	case a.Group != "":
		if err := asking.CheckGroup(a.Group); err != nil {
			return nil, err
		}
	}
	compiled := &ask{Ask: a}
	for _, c := range a.When {
		when, err := compileCondition(c)
		if err != nil {
			return nil, err
		}
		compiled.conditions = append(compiled.conditions, when)
	}
	for _, name := range a.Hide {
		ref, err := parseReference(name)
		if err != nil {
			return nil, err
		}
		if name == wholePath {
			return nil, errors.New("a path's tail cannot be hidden: the person must see what they approve")
		}
		compiled.hidden = append(compiled.hidden, ref)
	}
	for _, name := range a.Free {
		ref, err := parseReference(name)
		if err != nil || ref.source != sourceHeader {
			return nil, fmt.Errorf("%q cannot be free under ask, which approves all else: expected header.NAME", name)
		}
		compiled.free = append(compiled.free, ref)
	}
	return compiled, nil
}

// compileAsks needs the details compiled, since what they bind cannot be hidden.
func (n *needs) compileAsks() error {
	for _, a := range n.Asks {
		compiled, err := compileAsk(a)
		if err != nil {
			return err
		}
		for _, ref := range compiled.hidden {
			overlaps := func(path jsonvalue.Path) bool { return overlap(path, ref.path) }
			// A part of the path that no detail frees is in the entry's locations.
			if slices.ContainsFunc(n.bound[ref.source], overlaps) || ref.source == sourcePath && n.details != nil && !slices.ContainsFunc(n.free[sourcePath], isEverything) {
				return fmt.Errorf("%s cannot be hidden: a detail holds it, and the person must see what they approve", ref)
			}
		}
		n.asks = append(n.asks, compiled)
	}
	return nil
}

// overlap reports whether one path leads to or into the other.
func overlap(a, b jsonvalue.Path) bool {
	for i := range min(len(a), len(b)) {
		if !strings.EqualFold(a[i], b[i]) && a[i] != jsonvalue.Every && b[i] != jsonvalue.Every {
			return false
		}
	}
	return true
}

// askedAbout returns the values of one source that a when or a hide names.
func (n *needs) askedAbout(from source) (paths []jsonvalue.Path) {
	for _, a := range n.asks {
		for _, c := range a.conditions {
			if c.from.source == from {
				paths = append(paths, c.from.path)
			}
		}
		for _, ref := range a.hidden {
			if ref.source == from {
				paths = append(paths, ref.path)
			}
		}
	}
	return paths
}

// boundHeaders are those whose values are part of what is approved.
func (n *needs) boundHeaders() []jsonvalue.Path {
	return slices.Concat(n.checked[sourceHeader], n.askedAbout(sourceHeader))
}

// Headers names those that the route's rule binds or frees.
func (r Route) Headers() (names []string) {
	add := func(n *needs) {
		names = append(names, n.namedHeaders()...)
		for _, path := range n.free[sourceHeader] {
			names = append(names, path[0])
		}
	}
	if r.rule != nil && r.rule.needs != nil {
		add(r.rule.needs)
	}
	for _, u := range r.uses {
		add(u.needs)
	}
	return names
}

// namedHeaders are those that the rule binds or frees.
func (n *needs) namedHeaders() (names []string) {
	for _, path := range n.boundHeaders() {
		names = append(names, path[0])
	}
	for _, a := range n.asks {
		for _, ref := range a.free {
			names = append(names, ref.path[0])
		}
	}
	return names
}
