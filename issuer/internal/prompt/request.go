package prompt

import (
	"html/template"
	"regexp"
	"strconv"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// node is a value of a gate's request, with all that is inside it.
type node struct {
	Name  string
	Value verbatim
	// Note tells apart values that would look alike, such as 1 and "1".
	Note     string
	Children []node
	// Table, if set, shows the children in less room.
	Table *table
}

// Request renders every value of a request that a gate asks about.
func Request(shown asking.Shown) (template.HTML, error) {
	parts, err := partsOf(shown)
	if err != nil {
		return "", err
	}
	return render("request", struct {
		asking.Shown
		Sections []node
	}{shown, parts})
}

func partsOf(shown asking.Shown) ([]node, error) {
	parts := make([]node, len(shown.Parts))
	for i, part := range shown.Parts {
		parts[i].Name = part.Name
		for _, pair := range part.Pairs {
			parts[i].Children = append(parts[i].Children, pairNode(pair))
		}
		if part.JSON == nil {
			continue
		}
		root, err := jsonvalue.Parse(part.JSON)
		if err != nil {
			return nil, err
		}
		whole := nodeOf("all", root)
		if parts[i].Children, parts[i].Table = whole.Children, whole.Table; whole.Children == nil {
			parts[i].Children = []node{whole}
		}
	}
	return parts, nil
}

func pairNode(pair asking.Pair) node {
	leaf := node{Name: nameOf(pair.Name), Value: verbatimOf(pair.Value)}
	if pair.Escaped {
		leaf.Note = "percent-encoded"
	} else if pair.Value == "" {
		leaf.Note = "empty"
	}
	return leaf
}

// stepTo names a child of v.
func stepTo(v *jsonvalue.Value, child int) string {
	if v.Kind == jsonvalue.Array {
		return "#" + strconv.Itoa(child+1)
	}
	return nameOf(v.Children[child].Name)
}

func nodeOf(name string, v *jsonvalue.Value) node {
	n := node{Name: name, Table: tableOf(v, nodeOf)}
	for i, child := range v.Children {
		n.Children = append(n.Children, nodeOf(stepTo(v, i), child))
	}
	switch {
	case n.Children != nil:
	case v.Kind == jsonvalue.String && v.Text == "":
		n.Note = "empty"
	case v.Kind == jsonvalue.String:
		if n.Value = verbatimOf(v.Text); notText.MatchString(v.Text) {
			n.Note = "as text"
		}
	default:
		if n.Value.Plain = leafText(v); v.Kind == jsonvalue.Number && n.Value.Plain != v.Text {
			n.Note = "written " + v.Text
		}
	}
	return n
}

var (
	notText   = regexp.MustCompile(`^(true|false|null|\[\]|\{\}|-?[0-9]+(\.[0-9]+)?)$`)
	plainName = regexp.MustCompile(`^[\pL\pN_$@][\pL\pN_$@./:\[\]-]*$`)
)

// nameOf quotes a name that could pass for another, or for a place in a list.
func nameOf(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	return strconv.Quote(name)
}
