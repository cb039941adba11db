package authz

import (
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

// hiddenSegment cannot be a path's own, which is escaped.
const hiddenSegment = "‹hidden›"

// showing is a request on its way to the page, with the values that must stay off it.
type showing struct {
	asking.Shown
	hide []reference
}

// checkHidden refuses a hidden parameter in which some servers would find a second, unseen.
func (m *matter) checkHidden(hide []reference) error {
	for from, encoded := range map[source]string{sourceBody: m.form, sourceQuery: m.url().RawQuery + "&" + m.request.Query} {
		for pair := range strings.SplitSeq(encoded, "&") {
			if strings.Contains(pair, ";") && hiddenAt(hide, from, splitPairs(pair)[0].Name) >= 0 {
				return badRequest("a hidden parameter has a bare ;, at which some servers split it: percent-encode it")
			}
		}
	}
	return nil
}

func hiddenAt(hide []reference, from source, name string) int {
	return slices.IndexFunc(hide, func(ref reference) bool { return ref.source == from && ref.names(name) })
}

func (m *matter) show(hide []reference) asking.Shown {
	s := &showing{Shown: asking.Shown{Method: m.request.Method, Unread: m.unread}, hide: hide}
	u := m.url()
	s.URL = weburl.Origin(u) + s.path(u.EscapedPath(), m)
	switch {
	case m.route.MCP:
		s.addMessage(m)
	case m.json != nil:
		s.Parts = append(s.Parts, asking.Part{Name: "Body", JSON: s.without(sourceBody, m.json).JSON()})
	default:
		s.addPairs("Form", sourceBody, splitPairs(m.form))
	}
	s.addPairs("Query", sourceQuery, splitPairs(u.RawQuery))
	if m.request.Query != u.RawQuery {
		s.addPairs("Query, as the API gets it", sourceQuery, splitPairs(m.request.Query))
	}
	headers := slices.Clone(m.headers)
	if mediaType := m.mediaType(); !m.route.MCP && m.unread == nil && !slices.Contains([]string{"", "application/json", formType}, mediaType) {
		headers = append(headers, asking.Pair{Name: "Content-Type", Value: mediaType})
	}
	s.addPairs("Headers", sourceHeader, headers)
	return s.Shown
}

func (s *showing) addMessage(m *matter) {
	call := object(text("method", m.route.Message.Method))
	for _, member := range m.json.Children {
		switch member.Name {
		case "arguments":
			s.Parts = append(s.Parts, asking.Part{Name: "Arguments", JSON: s.without(sourceArgs, member).JSON()})
		case uriArgument:
			call.Children = append(call.Children, s.without(sourceArgs, object(member)).Children...)
		default:
			call.Children = append(call.Children, member)
		}
	}
	s.Parts = append(s.Parts, asking.Part{Name: "Call", JSON: call.JSON()})
}

func (s *showing) noteHidden(ref reference) { s.Hidden = union(s.Hidden, []string{ref.String()}) }

// path hides a segment by its place, so that a caller cannot hide another by making the two
// alike. Only where a rewrite has moved it is it hidden wherever its value stands.
func (s *showing) path(escaped string, m *matter) string {
	p, parameters, segments := m.route.rule.pattern, m.document(sourcePath), strings.Split(escaped, "/")
	for _, ref := range s.hide {
		value := parameters.root.Member(ref.path[0])
		if ref.source != sourcePath || value == nil {
			continue
		}
		s.noteHidden(ref)
		index := p.index(ref.path[0])
		ending := p.segments[index].ending
		hideAt := func(i int) bool {
			decoded, err := url.PathUnescape(segments[i])
			found := err == nil && (decoded == value.Text || decoded == value.Text+ending)
			if found {
				segments[i] = hiddenSegment + url.PathEscape(decoded[len(value.Text):])
			}
			return found
		}
		if place := len(segments) - len(m.route.segments) + index; place < 0 || !hideAt(place) {
			for i := range segments {
				hideAt(i)
			}
		}
	}
	return strings.Join(segments, "/")
}

// without returns root less its hidden values. It changes nothing.
func (s *showing) without(from source, root *jsonvalue.Value) *jsonvalue.Value {
	for _, ref := range s.hide {
		if ref.source != from {
			continue
		}
		if pruned := prune(root, ref.path); pruned != root {
			s.noteHidden(ref)
			root = pruned
		}
	}
	return root
}

// prune returns v itself if nothing is at path. An element of an array leaves a
// null, so that the others keep their places.
func prune(v *jsonvalue.Value, path jsonvalue.Path) *jsonvalue.Value {
	copied, changed := *v, false
	copied.Children = nil
	for i, child := range v.Children {
		kept := child
		switch {
		case path[0] != jsonvalue.Every && path[0] != keyOf(v, i):
		case len(path) > 1:
			kept = prune(child, path[1:])
		case v.Kind == jsonvalue.Array:
			kept = &jsonvalue.Value{}
		default:
			kept = nil
		}
		if changed = changed || kept != child; kept != nil {
			copied.Children = append(copied.Children, kept)
		}
	}
	if !changed {
		return v
	}
	return &copied
}

func (s *showing) addPairs(name string, from source, pairs []asking.Pair) {
	var kept []asking.Pair
	for _, pair := range pairs {
		if at := hiddenAt(s.hide, from, pair.Name); at >= 0 {
			s.noteHidden(s.hide[at])
			continue
		}
		if !utf8.ValidString(pair.Name) || !utf8.ValidString(pair.Value) {
			pair = asking.Pair{Name: url.PathEscape(pair.Name), Value: url.PathEscape(pair.Value), Escaped: true}
		}
		kept = append(kept, pair)
	}
	if kept != nil {
		s.Parts = append(s.Parts, asking.Part{Name: name, Pairs: kept})
	}
}

// names reports whether a parameter or a header is the value that r names, or inside it.
func (r reference) names(name string) bool {
	if r.source == sourceHeader {
		return strings.EqualFold(name, r.path[0])
	}
	steps, _ := splitName(name)
	return len(steps) >= len(r.path) && slices.EqualFunc(r.path, steps[:len(r.path)], func(want string, got step) bool {
		return want == got.key || want == jsonvalue.Every
	})
}

// splitPairs refuses nothing: it keeps repeats and their order, and a broken escape as it was sent.
func splitPairs(encoded string) (pairs []asking.Pair) {
	for pair := range strings.SplitSeq(encoded, "&") {
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(rawName)
		value, valueErr := url.QueryUnescape(rawValue)
		if nameErr != nil || valueErr != nil {
			pairs = append(pairs, asking.Pair{Name: rawName, Value: rawValue, Escaped: true})
		} else if pair != "" {
			pairs = append(pairs, asking.Pair{Name: name, Value: value})
		}
	}
	return pairs
}
