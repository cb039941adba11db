package authz

import (
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// input is all that details see of a request, however it travelled.
type input struct {
	target    target
	documents []document
}

// document holds the values of one source. Each must be bound or free, except
// in the path and the headers.
type document struct {
	source  source
	root    *jsonvalue.Value // nil if there are none
	untyped bool             // every value is a string, for want of other types
	aliases []string         // further names that some servers give its members
}

func (in *input) document(from source) document {
	for _, d := range in.documents {
		if d.source == from {
			return d
		}
	}
	return document{}
}

// has reports whether some server would find a member of that name.
func (d document) has(name string) bool {
	if d.root == nil || d.root.Kind != jsonvalue.Object {
		return false
	}
	loose := looseName(name)
	return slices.ContainsFunc(d.root.Children, func(v *jsonvalue.Value) bool { return looseName(v.Name) == loose }) ||
		slices.ContainsFunc(d.aliases, func(alias string) bool { return looseName(alias) == loose })
}

// open returns the documents whose names the caller chooses.
func (in *input) open() []document {
	return slices.DeleteFunc(slices.Clone(in.documents), func(d document) bool {
		return d.root == nil || d.source == sourcePath || d.source == sourceHeader
	})
}

// checkSpellings refuses members that could pass for checked ones.
func (n *needs) checkSpellings(in *input) error {
	for _, d := range in.open() {
		if err := checkLookAlikes(d.root, n.checked[d.source], n.free[d.source]); err != nil {
			return err
		}
		for _, r := range n.sole {
			if r.source == d.source && d.respells(r.path) {
				return badRequest("the request has a name that some servers read as %s", refusal.Loggable(r.String()))
			}
		}
	}
	return nil
}

// respells reports whether d has "a.b" as one key where path is a.b, or a.b as a parameter where path is a_b.
func (d document) respells(path jsonvalue.Path) bool {
	if len(path) > 1 {
		return slices.ContainsFunc(d.root.Children, func(v *jsonvalue.Value) bool { return strings.EqualFold(v.Name, path.String()) })
	}
	return d.root.Member(path[0]) == nil && slices.ContainsFunc(d.aliases, func(alias string) bool { return looseName(alias) == looseName(path[0]) })
}

// checkFields refuses members that could pass for bound ones, and then those
// that nobody approved.
func (n *needs) checkFields(in *input) error {
	if err := n.checkSpellings(in); err != nil {
		return err
	}
	for _, d := range in.open() {
		covered := withNulls(slices.Concat(n.bound[d.source], n.free[d.source]), d.root, n.optional[d.source])
		if path, found := uncovered(d.root, covered); found {
			name := append(jsonvalue.Path{string(d.source)}, path...).String()
			return forbidden("unapproved_field", "%s is not part of what can be approved here: leave it out", clip(name))
		}
	}
	return nil
}

func checkLookAlikes(v *jsonvalue.Value, bound, free []jsonvalue.Path) error {
	if len(bound) == 0 {
		return nil
	}
	for i, child := range v.Children {
		if v.Kind == jsonvalue.Object {
			if name := imitated(child.Name, bound, free); name != "" {
				return badRequest("the key %q differs from %q only in case or punctuation, which this API may ignore", clip(child.Name), refusal.Loggable(name))
			}
		}
		if len(child.Children) > 0 {
			key := keyOf(v, i)
			if err := checkLookAlikes(child, pathsInside(bound, key), pathsInside(free, key)); err != nil {
				return err
			}
		}
	}
	return nil
}

// imitated returns the bound name that key could be taken for, or "". A rule that
// names both item_id and itemid tells us that its API keeps them apart.
func imitated(key string, bound, free []jsonvalue.Path) string {
	loose := looseName(key)
	named := func(path jsonvalue.Path) bool { return len(path) > 0 && path[0] == key }
	for _, path := range bound {
		if len(path) == 0 || path[0] == key || path[0] == jsonvalue.Every || looseName(path[0]) != loose {
			continue
		}
		if foldCase(path[0]) == foldCase(key) || !slices.ContainsFunc(bound, named) && !slices.ContainsFunc(free, named) {
			return path[0]
		}
	}
	return ""
}

// uncovered finds a part of v that is neither at nor inside one of paths.
func uncovered(v *jsonvalue.Value, paths []jsonvalue.Path) (at jsonvalue.Path, found bool) {
	if slices.ContainsFunc(paths, func(path jsonvalue.Path) bool { return len(path) == 0 || isEverything(path) }) {
		return nil, false
	}
	if v.Kind != jsonvalue.Object && v.Kind != jsonvalue.Array {
		return nil, true
	}
	for i, child := range v.Children {
		key := keyOf(v, i)
		inside := pathsInside(paths, key)
		if len(inside) == 0 {
			return jsonvalue.Path{key}, true
		}
		if at, found := uncovered(child, inside); found {
			return append(jsonvalue.Path{key}, at...), true
		}
	}
	return nil, false
}

func isEverything(path jsonvalue.Path) bool { return len(path) == 1 && path[0] == jsonvalue.Every }

func keyOf(parent *jsonvalue.Value, i int) string {
	if parent.Kind == jsonvalue.Array {
		return strconv.Itoa(i)
	}
	return parent.Children[i].Name
}

// pathsInside returns what is left of the paths that go through key.
func pathsInside(paths []jsonvalue.Path, key string) []jsonvalue.Path {
	var inside []jsonvalue.Path
	for _, path := range paths {
		if len(path) > 0 && (path[0] == key || path[0] == jsonvalue.Every) {
			inside = append(inside, path[1:])
		}
	}
	return inside
}

func text(name, content string) *jsonvalue.Value {
	return &jsonvalue.Value{Kind: jsonvalue.String, Name: name, Text: content}
}

func object(members ...*jsonvalue.Value) *jsonvalue.Value {
	return &jsonvalue.Value{Kind: jsonvalue.Object, Children: members}
}

func array(elements ...*jsonvalue.Value) *jsonvalue.Value {
	return &jsonvalue.Value{Kind: jsonvalue.Array, Children: elements}
}
