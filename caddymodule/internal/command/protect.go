package command

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	"github.com/spf13/cobra"

	"github.com/caddy-pact/caddy-pact/caddymodule/internal/draft"
)

// owner is the user whom a first start invites.
const owner = "owner"

type protectCommand struct {
	*invocation
	to, from, mcp, openapi, state  string
	options                        draft.Options
	login                          apiLogin
	invite                         []string
	print, passkey, encodedSlashes bool
}

func newProtectCommand(shared *invocation) *cobra.Command {
	c := &protectCommand{invocation: shared}
	cmd := &cobra.Command{
		Use:   "protect --to ADDRESS [--from URL] [--mcp PATH] [--openapi FILE] [--print]",
		Short: "Runs an issuer and a gate in front of an API, with no Caddyfile",
		Long: `Runs an issuer and a gate in front of an API. People sign in from the client
that they already have. Reads pass, and a person approves everything else.

With --openapi, the API's operations are served as MCP tools. With --mcp alone,
the API is an MCP server, and a tool passes if it has readOnlyHint, which is only
the server's word. With neither, GET, HEAD and OPTIONS pass.

If the API has logins of its own, give --api-key or --oauth. The OAuth client's
secret comes from --client-secret-file, or else from ` + secretVariable + `.

Each start prints an invitation for the user "owner", until they have a passkey.
There is no admin API: to add a person, start again with --invite NAME.`,
		Example: "  caddy pact protect --to localhost:8080 --mcp /mcp\n  caddy pact protect --to localhost:3000 --openapi swagger.json --tag issue --api-key",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c.Command = cmd
			if err := c.run(); err != nil {
				return errors.New(strings.Map(printable, err.Error())) // it may quote the file or the server
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&c.to, "to", "", "Address of the API, such as localhost:3000 or https://api.example.com")
	flags.StringVar(&c.from, "from", "http://localhost:8700", "Origin that clients call; any but loopback is served to the network")
	flags.StringVar(&c.mcp, "mcp", "", "Path of the MCP server, or with --openapi of the tools (default /mcp)")
	flags.StringVar(&c.openapi, "openapi", "", "File with the API's OpenAPI description")
	flags.StringVar(&c.options.BasePath, "base-path", "", "Path at which the API has the file's paths, if not the file's own")
	flags.StringVar(&c.state, "state", "", "Folder for people, keys and approvals (default: one for each --from, in Caddy's data directory)")
	flags.StringSliceVar(&c.invite, "invite", nil, "Print an invitation for these people, adding those who are new")
	flags.BoolVar(&c.passkey, "passkey", false, "Have people confirm each approval with their passkey")
	flags.BoolVar(&c.encodedSlashes, "encoded-slashes", false, "Let a value in a path hold a slash, sent as %2F, for an API that keeps it in the value")
	flags.BoolVar(&c.print, "print", false, "Print the Caddyfile instead of running it")
	addChoiceFlags(cmd, &c.options)
	c.login.addFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("print", "invite")
	return cmd
}

func (c *protectCommand) run() error {
	if c.address+c.config+c.adapter+c.issuer != "" || c.json {
		return errors.New("protect takes none of --address, --config, --adapter, --issuer and --json")
	}
	site, err := c.site()
	if err != nil {
		return err
	}
	var caddyfile strings.Builder
	if err := protectTemplate.Execute(&caddyfile, site); err != nil {
		return err
	}
	config, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(caddyfile.String()), nil)
	if err != nil {
		return err
	}
	if c.print {
		_, err := io.WriteString(c.OutOrStdout(), caddyfile.String())
		return err
	}
	if err := site.checkPortIsFree(); err != nil {
		return err
	}
	caddy.TrapSignals()
	if err := caddy.Load(config, true); err != nil {
		return err
	}
	c.serving = true
	if err := c.welcome(site); err != nil {
		return errors.Join(err, caddy.Stop())
	}
	select {}
}

// checkPortIsFree is needed since Caddy would share the port with another Caddy, unasked.
func (s *protectedSite) checkPortIsFree() error {
	for _, host := range s.Bind {
		listener, err := net.Listen("tcp", host+":"+s.Port)
		if err != nil {
			return fmt.Errorf("%w; stop what listens there, or choose another port with --from", err)
		}
		listener.Close()
	}
	return nil
}

func (c *protectCommand) welcome(site *protectedSite) error {
	var users []listedUser
	if err := c.call(http.MethodGet, "/users", nil, &users, func() {}); err != nil {
		return err
	}
	// An invitation may lapse, or be used without making a passkey, so one is due until the owner can do without.
	canSignIn := slices.ContainsFunc(users, func(u listedUser) bool { return u.Name == owner && (u.Passkeys > 0 || u.Password) })
	if !canSignIn {
		c.invite = append(c.invite, owner)
	}
	c.note("\nProtecting %s. %s\nIts state is in %s.", c.to, site.Promise, site.State)
	invited := map[string]bool{}
	for _, name := range c.invite {
		if key := strings.ToLower(name); !invited[key] { // a second link would void the first
			invited[key] = true
			c.note("")
			if err := inviteUser(c.invocation, []string{name}); err != nil {
				return fmt.Errorf("inviting %q: %w", name, err)
			}
		}
	}
	if site.Connection != nil {
		c.note("\nEach person connects their own account at %s/connect/%s", site.Issuer, site.Name)
	}
	c.note("\nApprovals and agents are at %s/dashboard\nTo add a person, start again with --invite NAME.", site.Issuer)
	c.say("\nGive your client this URL: %s%s", site.From, c.mcp)
	return nil
}
