package jsonvalue

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Every is the step of a [Path] that stands for each element of an array.
const Every = "*"

// Path leads into a value. A step is a member's name, an array's index, or [Every].
type Path []string

// ParsePath reads dot notation, such as amount.value or items.*.sku.
func ParsePath(s string) (Path, error) {
	path := Path(strings.Split(s, "."))
	partial := func(step string) bool { return step != Every && strings.Contains(step, Every) }
	if len(path) > MaxDepth || slices.Contains(path, "") || slices.ContainsFunc(path, partial) {
		return nil, fmt.Errorf("%q is not a field: expected names joined by dots, such as amount.value or items.*.sku", s)
	}
	return path, nil
}

func (p Path) String() string { return strings.Join(p, ".") }

// Find returns the values at path, or nil if any is missing. An empty array has
// nothing at [Every], so that no check passes for want of elements. v may be nil.
func (v *Value) Find(path Path) []*Value {
	if found, all := v.gather(nil, path); all {
		return found
	}
	return nil
}

func (v *Value) gather(found []*Value, path Path) (_ []*Value, all bool) {
	switch {
	case v == nil:
		return nil, false
	case len(path) == 0:
		return append(found, v), true
	case path[0] != Every:
		return v.Step(path[0]).gather(found, path[1:])
	case v.Kind != Array:
		return nil, false
	}
	found = slices.Grow(found, len(v.Children))
	for _, element := range v.Children {
		if found, all = element.gather(found, path[1:]); !all {
			break
		}
	}
	return found, all
}

// Step returns an object's member or an array's element, or nil. v may be nil.
func (v *Value) Step(step string) *Value {
	if v == nil || v.Kind != Array {
		return v.Member(step)
	}
	if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(v.Children) && strconv.Itoa(i) == step {
		return v.Children[i]
	}
	return nil
}
