// Package command is caddy pact. It drafts and explains gate rules on its own, and
// manages issuers through the admin API of a running Caddy.
package command

import (
	"fmt"
	"strings"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"
)

// AdminPrefix is where Caddy's admin endpoint has the routes that the commands call.
const AdminPrefix = "/pact"

// Register adds caddy pact to Caddy's command line.
func Register(loadGate GateLoader) {
	caddycmd.RegisterCommand(caddycmd.Command{
		Name:      "pact",
		Short:     "Drafts and explains gate rules, and manages issuers",
		Long:      "Drafts and explains gate rules, or protects an API with no Caddyfile. The other commands\nmanage the issuers of a running Caddy through its admin API, which must not be off.",
		CobraFunc: func(root *cobra.Command) { Build(root, loadGate) },
	})
}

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
	loadGate                         GateLoader
	// serving says that Caddy runs in this process, so its admin routes need no listener.
	serving bool
}

// Build gives root the flags and subcommands of caddy pact.
func Build(root *cobra.Command, loadGate GateLoader) {
	c := &invocation{loadGate: loadGate}
	flags := root.PersistentFlags()
	flags.StringVar(&c.address, "address", "", "Address of the admin API, if it is not the default")
	flags.StringVarP(&c.config, "config", "c", "", "Config file to explain, or to read the admin address from")
	flags.StringVarP(&c.adapter, "adapter", "a", "", "Config adapter for --config")
	flags.StringVar(&c.issuer, "issuer", "", "URL of the issuer, if there are several")
	flags.BoolVar(&c.json, "json", false, "Print the result as JSON")
	root.Args, root.RunE = cobra.NoArgs, showHelp
	for _, group := range []commandGroup{usersCommands, groupsCommands, clientsCommands, hostsCommands, sessionsCommands, keysCommands} {
		parent := &cobra.Command{Use: group.name, Short: group.short, Args: cobra.NoArgs, RunE: showHelp}
		for _, verb := range group.commands {
			parent.AddCommand(verb.build(c))
		}
		root.AddCommand(parent)
	}
	root.AddCommand(newRulesCommand(c), newExplainCommand(c), newProtectCommand(c))
	root.AddCommand(auditCommand.build(c), backupCommand.build(c), restoreCommand.build(c), versionCommand.build(c))
}

// showHelp makes a group runnable, without which cobra lets a mistyped verb succeed.
func showHelp(cmd *cobra.Command, _ []string) error { return cmd.Help() }

func (verb command) build(c *invocation) *cobra.Command {
	cmd := &cobra.Command{
		Use: verb.usage, Short: verb.short, Long: verb.long,
		RunE: func(cmd *cobra.Command, args []string) error {
			if most := strings.Count(verb.usage, " "); len(args) > most || len(args) < most-strings.Count(verb.usage, " [") {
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
