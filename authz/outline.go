package authz

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/mcp"
	"github.com/caddy-pact/caddy-pact/internal/outline"
)

// Name is the deciding rule's first line, such as "allow GET /orders/:id" or
// "mcp /mcp tool read_*", or "" if none matched. It holds nothing of the request.
func (r Route) Name() string {
	switch {
	case r.rule == nil:
		return ""
	case len(r.uses) > 0:
		return r.uses[0].heading
	}
	return r.rule.heading()
}

func (r *rule) heading() string {
	switch {
	case r.catalog != nil:
		return "mcp " + r.Path
	case r.Public:
		return "public " + r.Method + " " + r.Path
	case r.Deny:
		return "deny " + r.Method + " " + r.Path
	}
	return "allow " + r.Method + " " + r.Path
}

// Tool returns the name of the tool that is called, if a rule spells it out. Otherwise it is empty.
func (r Route) Tool() string {
	if len(r.uses) == 0 || r.uses[0].target.Kind != mcp.Tool || r.uses[0].name.rest {
		return ""
	}
	return r.uses[0].name.text
}

// noRule tells the caller what it sent, and the log enough of that to write the rule.
func (p *Policy) noRule(r Request) *Refusal {
	e := forbidden(codeNoRule, "no rule allows %s %s", clip(r.Method), clip(r.Path))
	if isMethod(r.Method) {
		e.Reason = fmt.Sprintf("no rule allows %s %s", clip(r.Method), p.outline(r.Path))
	}
	return e
}

func noRuleFor(target mcp.Target) *Refusal {
	e := forbidden(codeNoRule, "no rule allows the %s %s", target.Kind, clip(target.Name))
	e.Reason = "no rule allows the " + target.Outline()
	return e
}

// HideParameters returns an escaped path with ":id" wherever the rules, of any method, have a parameter.
func (p *Policy) HideParameters(path string) string {
	return p.routes.rewrite(path, func(raw, _ string, param *node) string {
		if param != nil {
			return outline.Value
		}
		return raw
	})
}

// outline writes a path in the rules' own words. Any other segment may name a person, and is left out.
func (p *Policy) outline(path string) string {
	return p.routes.rewrite(path, func(raw, name string, param *node) string {
		switch {
		case param != nil:
			return outline.Value + param.suffix
		case outline.IsPrefix(name) || p.routes.spells(name):
			return raw
		}
		return "…"
	})
}

// rewrite follows an escaped path down every branch that fits it, and replaces each segment.
// The parameter is nil where a rule names the segment, or no rule goes that far.
func (n *node) rewrite(path string, replace func(raw, name string, param *node) string) string {
	segments, reached := strings.SplitN(path, "/", outline.MostSegments+2), []*node{n}
	for i, raw := range segments {
		if i > outline.MostSegments {
			segments[i] = "*"
		} else if raw != "" {
			text, _ := url.PathUnescape(raw) // a broken one fits only a bare parameter
			name := foldCase(text)
			var param *node
			reached, param = follow(reached, name)
			segments[i] = replace(raw, name, param)
		}
	}
	return strings.Join(segments, "/")
}

func follow(from []*node, name string) (reached []*node, param *node) {
	named := false
	for _, n := range from {
		if next := n.names[name]; next != nil {
			reached, named = append(reached, next), true
		}
		for _, next := range n.params {
			if strings.HasSuffix(name, next.suffix) {
				reached, param = append(reached, next), cmp.Or(param, next)
			}
		}
	}
	if named {
		return reached, nil
	}
	return reached, param
}

// spells reports whether any rule has this segment, at any place.
func (n *node) spells(name string) bool {
	for text, next := range n.names {
		if text == name || next.spells(name) {
			return true
		}
	}
	return slices.ContainsFunc(n.params, func(next *node) bool { return next.spells(name) })
}
