package caddymodule

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"
)

func init() {
	caddycmd.RegisterCommand(caddycmd.Command{
		Name:      "pact",
		Short:     "Drafts and explains gate rules, and manages issuers",
		Long:      "Drafts and explains gate rules, which needs no running Caddy. The other commands\nmanage the issuers of a running one through its admin API, which must not be off.",
		CobraFunc: buildPactCommand,
	})
}

// commandGroups are the subcommands of caddy pact. Each file appends its own in init.
var commandGroups []commandGroup

// ungroupedCommands belong to no group. Each file appends its own in init.
var ungroupedCommands []func(*invocation) *cobra.Command

// commandGroup is a noun, such as "users", with its verbs.
type commandGroup struct {
	name, short string
	commands    []command
}

// command is one verb. Its usage names the verb and each argument, as in "add NAME".
type command struct {
	usage, short, long string
	flags              func(*cobra.Command)
	run                func(c *invocation, args []string) error
}

// invocation is a running command with the flags that all share.
type invocation struct {
	*cobra.Command
	address, config, adapter, issuer string
	json                             bool
}

func buildPactCommand(root *cobra.Command) {
	c := new(invocation)
	flags := root.PersistentFlags()
	flags.StringVar(&c.address, "address", "", "Address of the admin API, if it is not the default")
	flags.StringVarP(&c.config, "config", "c", "", "Config file to explain, or to read the admin address from")
	flags.StringVarP(&c.adapter, "adapter", "a", "", "Config adapter for --config")
	flags.StringVar(&c.issuer, "issuer", "", "URL of the issuer, if there are several")
	flags.BoolVar(&c.json, "json", false, "Print the result as JSON")
	root.Args, root.RunE = cobra.NoArgs, showHelp
	for _, group := range commandGroups {
		parent := &cobra.Command{Use: group.name, Short: group.short, Args: cobra.NoArgs, RunE: showHelp}
		for _, verb := range group.commands {
			parent.AddCommand(verb.build(c))
		}
		root.AddCommand(parent)
	}
	for _, build := range ungroupedCommands {
		root.AddCommand(build(c))
	}
}

// showHelp makes a group runnable, without which cobra lets a mistyped verb succeed.
func showHelp(cmd *cobra.Command, _ []string) error { return cmd.Help() }

func (verb command) build(c *invocation) *cobra.Command {
	cmd := &cobra.Command{
		Use: verb.usage, Short: verb.short, Long: verb.long,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != strings.Count(verb.usage, " ") {
				return fmt.Errorf("expected: %s %s", cmd.Parent().CommandPath(), verb.usage)
			}
			c.Command = cmd
			return verb.run(c, args)
		},
	}
	if verb.flags != nil {
		verb.flags(cmd)
	}
	return cmd
}

// call sends request, if not nil, to one of an issuer's admin routes. It reads
// the answer into result and calls show, or prints the answer under --json.
func (c *invocation) call(method, path string, request, result any, show func()) error {
	answer, err := c.send(method, path, request)
	if err != nil {
		return err
	}
	if c.json {
		if err := answer.Indent(); err != nil {
			return err
		}
		c.say("%s", answer)
		return nil
	}
	if result != nil {
		if err := json.Unmarshal(answer, result); err != nil {
			return fmt.Errorf("reading the admin API's answer: %w", err)
		}
	}
	show()
	return nil
}

func (c *invocation) send(method, path string, request any) (jsontext.Value, error) {
	address, err := caddycmd.DetermineAdminAPIAddress(c.address, nil, c.config, c.adapter)
	if err != nil {
		return nil, err
	}
	target, err := url.Parse(adminPrefix + path)
	if err != nil {
		return nil, err
	}
	if query := target.Query(); c.issuer != "" {
		query.Set("issuer", c.issuer)
		target.RawQuery = query.Encode()
	}
	var body io.Reader
	if request != nil {
		text, err := json.Marshal(request)
		if err != nil {
			return nil, err
		}
		body = bytes.NewReader(text)
	}
	resp, err := caddycmd.AdminAPIRequest(address, method, target.RequestURI(), nil, body)
	if err != nil {
		return nil, explainAdminError(address, err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if len(answer) == 0 {
		answer = []byte("{}")
	}
	return answer, err
}

// explainAdminError digs our description out of the text, which is all that Caddy returns.
func explainAdminError(address string, err error) error {
	var refused struct {
		Description string `json:"error_description"`
	}
	text := err.Error()
	if start := strings.Index(text, "{"); start >= 0 && json.Unmarshal([]byte(text[start:]), &refused) == nil && refused.Description != "" {
		return errors.New(refused.Description)
	}
	return fmt.Errorf("%w; is Caddy running with caddy-pact, and its admin API at %s? If not, use --address or --config", err, address)
}

// say prints a line of the result.
func (c *invocation) say(format string, args ...any) {
	fmt.Fprintf(c.OutOrStdout(), format+"\n", args...)
}

// note prints a line that a script capturing the result should not get.
func (c *invocation) note(format string, args ...any) {
	fmt.Fprintf(c.ErrOrStderr(), format+"\n", args...)
}

// table prints a row for each item. No cell can steer the terminal or break a row.
func table[T any](c *invocation, header []string, items []T, row func(T) []string) {
	w := tabwriter.NewWriter(c.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.Join(header, "\t"))
	for _, item := range items {
		cells := row(item)
		for i, cell := range cells {
			cells[i] = strings.Map(printable, cell)
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush() // fails only if the reader has gone
}

func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return unicode.ReplacementChar
}

func timeCell(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format("2006-01-02 15:04 UTC")
}

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
