package authz

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// node is one segment in the tree of rules. The tree is blind to case and to a
// final slash, as many routers are, so that a search passes every rule which
// the API behind might think applies.
type node struct {
	names  map[string]*node
	param  *node
	ending []*rule // paths that end here
	rest   []*rule // paths that end here in *
}

func (n *node) insert(r *rule) error {
	for _, s := range r.pattern.segments {
		if s.text != "" {
			n = n.grow(s)
		}
	}
	rules := &n.ending
	if r.pattern.rest {
		rules = &n.rest
	}
	for _, other := range *rules {
		if other.Method == r.Method && other.pattern.sameAs(r.pattern) {
			return fmt.Errorf("%s %s repeats %s %s of %s: keep one of them", r.Method, r.Path, other.Method, other.Path, other.Source)
		}
	}
	*rules = append(*rules, r)
	return nil
}

func (n *node) grow(s segment) *node {
	if s.param {
		if n.param == nil {
			n.param = &node{}
		}
		return n.param
	}
	if n.names == nil {
		n.names = map[string]*node{}
	}
	name := foldCase(s.text)
	if n.names[name] == nil {
		n.names[name] = &node{}
	}
	return n.names[name]
}

// find returns the most specific rule, or nil. Under "allow * /*", a request for
// /Orders/ must not slip past the rule for /orders, so it is refused.
func (n *node) find(method string, segments []string) (*rule, error) {
	s := search{method: method, segments: segments}
	path := segments
	if last := len(path) - 1; path[last] == "" {
		path = path[:last]
	}
	found := s.below(n, path)
	for _, missed := range s.nearMisses {
		if found != nil && !missed.Public && (found.Public || !missed.empty()) {
			return nil, badRequest("the path differs from %s only in case or a final slash, which this API may ignore", refusal.Loggable(missed.Path))
		}
	}
	return found, nil
}

type search struct {
	method     string
	segments   []string
	nearMisses []*rule // more specific than the result, but for case or a final slash
}

func (s *search) below(n *node, path []string) *rule {
	if n == nil {
		return nil
	}
	if len(path) == 0 {
		found := s.among(n.ending)
		if found == nil && s.segments[len(s.segments)-1] == "" {
			return s.among(n.rest)
		}
		return found
	}
	if found := s.below(n.names[foldCase(path[0])], path[1:]); found != nil {
		return found
	}
	if found := s.below(n.param, path[1:]); found != nil {
		return found
	}
	return s.among(n.rest)
}

func (s *search) among(rules []*rule) *rule {
	methods := []string{s.method, anyMethod}
	if s.method == http.MethodHead {
		methods = []string{http.MethodHead, http.MethodGet, anyMethod}
	}
	for _, method := range methods {
		exact := func(r *rule) bool { return r.Method == method && r.pattern.matches(s.segments) }
		if i := slices.IndexFunc(rules, exact); i >= 0 {
			return rules[i]
		}
		for _, r := range rules {
			if r.Method == method {
				s.nearMisses = append(s.nearMisses, r)
			}
		}
	}
	return nil
}
