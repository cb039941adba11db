package authz

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// maxParameters is where PHP and Express stop reading, without a word. A bound
// value past it would be checked here and missing there.
const maxParameters = 1000

// appendStep stands for the [] of tags[]=a&tags[]=b.
const appendStep = ""

// repeated marks the elements of a list that came as tag=a&tag=b. It is both their name and their [step]'s mark.
const repeated = '='

// repeats says which parameters may come more than once: those that a rule checks as a
// list, and those that it leaves alone. Of any other, servers take the first or the last.
type repeats struct{ checked, free []jsonvalue.Path }

func (n *needs) repeatsIn(from source) repeats {
	if n.details == nil {
		return repeats{n.checked[from], []jsonvalue.Path{{jsonvalue.Every}}}
	}
	return repeats{n.checked[from], n.free[from]}
}

func (r repeats) allow(steps []step) (allowed bool) {
	name := make(jsonvalue.Path, len(steps), len(steps)+1)
	for i, s := range steps {
		name[i] = s.key
	}
	for _, path := range r.checked {
		if slices.Equal(path, append(name, jsonvalue.Every)) {
			allowed = true
		} else if overlap(path, name) {
			return false
		}
	}
	return allowed || slices.ContainsFunc(r.free, func(path jsonvalue.Path) bool { return len(path) <= len(name) && overlap(path, name) })
}

// mayBeSeveral reports whether v is an element of a repeated parameter that the API may split further.
func mayBeSeveral(v *jsonvalue.Value) bool {
	return v.Name == string(repeated) && strings.Contains(v.Text, ",")
}

// parseForm reads a query or form into a tree, in which a[b] and a.b both lead
// to b inside a. Servers agree on neither spelling, so a form must keep to one
// for each value and for each object.
func parseForm(from source, encoded string, lists repeats) (document, error) {
	if encoded == "" {
		return document{source: from, untyped: true}, nil
	}
	where := refusal.Loggable(from)
	if strings.Count(encoded, "&") >= maxParameters {
		return document{}, badRequest("the %s is past the limit of %d parameters", where, maxParameters)
	}
	if strings.Contains(encoded, ";") || from == sourceQuery && strings.Contains(encoded, "#") {
		return document{}, badRequest("the %s has a bare ; or #, at which some servers split it: percent-encode it", where)
	}
	f := form{where: where, lists: lists, root: object(), spelled: map[*jsonvalue.Value]byte{}, flat: map[string]string{}}
	for pair := range strings.SplitSeq(encoded, "&") {
		if err := f.add(pair); err != nil {
			return document{}, err
		}
	}
	for _, member := range f.root.Children {
		makeArrays(member)
	}
	return document{source: from, root: f.root, untyped: true, aliases: f.aliases}, nil
}

type form struct {
	where   refusal.Loggable
	lists   repeats
	root    *jsonvalue.Value
	spelled map[*jsonvalue.Value]byte // the mark that leads into each object
	flat    map[string]string         // each name as PHP reads it, to the name as sent
	aliases []string
}

// step is a key in a parameter's name, and the mark before it: '[' or '.'.
type step struct {
	key  string
	mark byte
}

func (f *form) add(pair string) error {
	if pair == "" {
		return nil
	}
	rawName, rawValue, _ := strings.Cut(pair, "=")
	name, nameErr := url.QueryUnescape(rawName)
	value, valueErr := url.QueryUnescape(rawValue)
	if nameErr != nil || valueErr != nil || !utf8.ValidString(name) || !utf8.ValidString(value) {
		return badRequest("the %s parameter %q is not percent-encoded UTF-8", f.where, clip(rawName))
	}
	steps, ok := splitName(name)
	switch {
	case len(steps) > jsonvalue.MaxDepth:
		return badRequest("the %s is nested past the depth limit of %d", f.where, jsonvalue.MaxDepth)
	case !ok:
		return badRequest("servers read the %s parameter %q in different ways: expected a name such as a, a.b, a[b] or a[]", f.where, clip(name))
	case !f.claimFlatName(name) || !f.set(steps, value):
		return badRequest("the %s parameter %q is repeated, or clashes with another spelling of it", f.where, clip(name))
	}
	return nil
}

// splitName gives up just past the depth limit.
func splitName(name string) (steps []step, ok bool) {
	if strings.ContainsFunc(name, unicode.IsControl) {
		return nil, false
	}
	for rest := "." + name; rest != "" && len(steps) <= jsonvalue.MaxDepth; {
		next := step{mark: rest[0]}
		switch next.mark {
		case '[':
			next.key, rest, ok = strings.Cut(rest[1:], "]")
			// After a[][b], Rails goes on filling one element where PHP starts the next.
			ok = ok && (next.key != appendStep || rest == "")
		case '.':
			end := 1 + strings.IndexAny(rest[1:]+".", ".[")
			next.key, rest = rest[1:end], rest[end:]
			ok = next.key != ""
		default:
			ok = false
		}
		if !ok || strings.ContainsAny(next.key, "[]") {
			return nil, false
		}
		steps = append(steps, next)
	}
	return steps, true
}

var asPHP = strings.NewReplacer(".", "_", " ", "_")

// claimFlatName is false if PHP would merge name with a different, earlier one.
func (f *form) claimFlatName(name string) bool {
	name, _, _ = strings.Cut(name, "[")
	flat := asPHP.Replace(strings.TrimLeft(name, " "))
	if earlier, seen := f.flat[flat]; seen {
		return earlier == name
	}
	f.flat[flat] = name
	if flat != name {
		f.aliases = append(f.aliases, flat)
	}
	return true
}

// set is false if the place is taken, or was reached by another spelling.
func (f *form) set(steps []step, value string) bool {
	if steps[len(steps)-1].key != appendStep && f.lists.allow(steps) {
		steps = append(steps, step{string(repeated), repeated})
	}
	at := f.root
	for i, s := range steps {
		mark := s.mark
		if s.key == appendStep {
			mark, at.Kind = ']', jsonvalue.Array
		} else if mark == repeated {
			at.Kind = jsonvalue.Array
		}
		if earlier, seen := f.spelled[at]; seen && earlier != mark {
			return false
		}
		f.spelled[at] = mark
		child := at.Member(s.key)
		if i == len(steps)-1 {
			at.Children = append(at.Children, text(s.key, value))
			return child == nil
		}
		if child == nil {
			child = &jsonvalue.Value{Kind: jsonvalue.Object, Name: s.key}
			at.Children = append(at.Children, child)
		}
		if at = child; at.Kind == jsonvalue.String {
			return false
		}
	}
	return false
}

// makeArrays turns each object whose keys are 0, 1, 2… into an array.
func makeArrays(v *jsonvalue.Value) {
	if v.Kind != jsonvalue.Object {
		return
	}
	elements := make([]*jsonvalue.Value, len(v.Children))
	for _, child := range v.Children {
		makeArrays(child)
		if i, err := strconv.Atoi(child.Name); err == nil && i >= 0 && i < len(elements) && strconv.Itoa(i) == child.Name {
			elements[i] = child
		}
	}
	if !slices.Contains(elements, nil) {
		v.Kind, v.Children = jsonvalue.Array, elements
	}
}
