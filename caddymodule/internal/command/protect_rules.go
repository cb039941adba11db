package command

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/caddymodule/internal/draft"
)

func (c *protectCommand) draftRules(s *protectedSite) (err error) {
	if c.openapi == "" && !reflect.ValueOf(c.options).IsZero() {
		return errors.New("--tag, --path, --skip-tag, --skip-path, --tail and --base-path need --openapi")
	}
	c.options.Ask = true
	switch {
	case c.openapi != "":
		err = c.draftOperations(s)
	case c.mcp != "":
		c.draftTools(s)
	default:
		s.Promise = "GET, HEAD and OPTIONS pass, and every other method asks."
		s.Rules = "\t\tallow GET /*\n\t\tallow OPTIONS /*\n\t\tallow * /* {\n\t\t\task\n\t\t}\n"
	}
	if c.passkey {
		s.Rules = bareAsk.ReplaceAllString(s.Rules, "${1}ask {\n${1}}")
		s.Rules = askBlock.ReplaceAllString(s.Rules, "${0}\n${1}\tpasskey")
	}
	return err
}

// No text of a description can start a line of a draft, so these find its asks and nothing else.
var (
	bareAsk  = regexp.MustCompile(`(?m)^(\t+)ask$`)
	askBlock = regexp.MustCompile(`(?m)^(\t+)ask \{$`)
)

func (c *protectCommand) draftOperations(s *protectedSite) error {
	file, err := quotablePath(c.openapi)
	if err = cmp.Or(err, checkText(c.options.BasePath)); err != nil {
		return err
	}
	// The gate reads it again, which a pipe would not allow.
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return fmt.Errorf("--openapi: %q is not a file; nothing is fetched, so save the description first", c.openapi)
	}
	description, err := c.readFile(file)
	if err != nil {
		return err
	}
	rules, err := draft.Rules(description, c.options)
	if err != nil {
		return err
	}
	c.mcp = cmp.Or(c.mcp, "/mcp")
	s.Promise = "Reads pass, unless they look as if they return a secret. Writes ask."
	s.Rules = "\t\tmcp " + c.mcp + " {\n\t\t\topenapi " + quote(file) + "\n"
	if c.options.BasePath != "" {
		s.Rules += "\t\t\tbase_path " + quote(c.options.BasePath) + "\n"
	}
	s.Rules += "\t\t}\n\n" + rules
	return nil
}

// draftTools has every tool ask if it cannot see them: the server may be down, or want a login.
func (c *protectCommand) draftTools(s *protectedSite) {
	server := &rulesCommand{invocation: c.invocation, options: c.options, url: s.To + c.mcp, timeout: 30 * time.Second}
	tools, err := server.input(nil)
	if err == nil {
		s.Rules, err = draft.Rules(tools, server.options)
	}
	s.Promise = "A tool with readOnlyHint passes, which is only the server's word. Every other tool asks, new ones too. Resources and prompts are refused."
	if err != nil {
		c.note("No tools were found at %s: %s", server.url, strings.Map(printable, err.Error()))
		s.Promise = "Every tool asks, since the server's list could not be read. Resources and prompts are refused."
		s.Rules = "\t\tmcp " + c.mcp + " {\n\t\t\ttool * {\n\t\t\t\task\n\t\t\t}\n\t\t}\n"
	}
}
