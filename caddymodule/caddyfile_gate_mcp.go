package caddymodule

import (
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-pact/caddy-pact/authz"
)

// parseMCP reads the option mcp, which docs/reference/mcp.md describes.
func (g *Gate) parseMCP(d *caddyfile.Dispenser) error {
	server := authz.MCP{Source: source(d)}
	validate := func() error { return server.Validate() } //nolint:gocritic // a method value would copy the block as it is now
	path := once(func(d *caddyfile.Dispenser) error { return readArgs(d, "PATH", &server.Path) })
	if err := validated(path, validate).parse(d); err != nil {
		return err
	}
	err := parseBlock(d, "mcp", options{
		"scope":     validated(repeatedList(&server.Scopes), validate),
		"tool":      toolOption(&server.Tools, validate),
		"openapi":   stringOption(&server.OpenAPI),
		"base_path": stringOption(&server.BasePath),
		"roots":     choiceOption(&server.Roots, "deny"),
		"resource":  mcpRuleOption(&server.Resources, "URI-PATTERN", validate),
		"prompt":    mcpRuleOption(&server.Prompts, "NAME", validate),
	})
	g.MCP = append(g.MCP, server)
	return err
}

// toolOption makes a rule of each name on the line, all with the same block.
func toolOption(rules *[]authz.MCPRule, validate func() error) option {
	return repeated(func(d *caddyfile.Dispenser) error {
		first, line := len(*rules), source(d)
		for _, name := range d.RemainingArgs() {
			*rules = append(*rules, authz.MCPRule{Name: name, Source: line})
		}
		named := (*rules)[first:]
		if len(named) == 0 {
			return d.Err("tool: missing argument; expected: tool NAME...")
		}
		if err := validate(); err != nil {
			return d.Errf("mcp: %v", err)
		}
		err := parseBlock(d, "tool", requirementOptions(&named[0].Requirements, validate))
		for i := range named {
			named[i].Requirements = named[0].Requirements
		}
		return err
	})
}

func mcpRuleOption(rules *[]authz.MCPRule, usage string, validate func() error) option {
	return repeated(func(d *caddyfile.Dispenser) error {
		kind := d.Val()
		*rules = append(*rules, authz.MCPRule{Source: source(d)})
		rule := &(*rules)[len(*rules)-1]
		if err := readArgs(d, usage, &rule.Name); err != nil {
			return err
		}
		if err := validate(); err != nil {
			return d.Errf("mcp: %v", err)
		}
		return parseBlock(d, kind, requirementOptions(&rule.Requirements, validate))
	})
}
