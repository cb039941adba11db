package prompt

import (
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// maxGlimpse is how many characters of a request go into lists, messages and the ledger.
const maxGlimpse = 400

// Glimpse is the start of a gate's request, in one line of defused plain text. It is made
// for each request that passes silently too, so it words no more values than it has room for.
func Glimpse(shown asking.Shown) string {
	g := glimpse{room: maxGlimpse}
	g.add(shown.Method + " " + shown.URL)
	for _, part := range shown.Parts {
		if part.JSON == nil {
			for i := 0; i < len(part.Pairs) && g.room >= 0; i++ {
				g.addLeaf("", pairNode(part.Pairs[i]))
			}
		} else if root, err := jsonvalue.Parse(part.JSON); err != nil || g.room < 0 {
			break // the page tells of a fault
		} else if len(root.Children) == 0 {
			g.addLeaf("", nodeOf("all", root))
		} else {
			g.addChildren("", root)
		}
	}
	return strings.Join(g.words, " · ")
}

type glimpse struct {
	words []string
	room  int
}

func (g *glimpse) addChildren(prefix string, v *jsonvalue.Value) {
	for i := 0; i < len(v.Children) && g.room >= 0; i++ {
		if child := v.Children[i]; len(child.Children) > 0 {
			g.addChildren(prefix+stepTo(v, i)+" › ", child)
		} else {
			g.addLeaf(prefix, nodeOf(stepTo(v, i), child))
		}
	}
}

func (g *glimpse) addLeaf(prefix string, n node) {
	if n.Value.Lines != nil {
		n.Value.Plain = strings.Join(n.Value.Lines[0], " ") + "…"
	}
	g.add(prefix + n.Name + ": " + n.Value.Plain)
}

func (g *glimpse) add(text string) {
	runes := []rune(text[:min(len(text), 4*maxGlimpse)])
	if len(runes) > g.room {
		runes = append(runes[:g.room], '…')
	}
	g.words, g.room = append(g.words, Plain(string(runes))), g.room-len(runes)
}
