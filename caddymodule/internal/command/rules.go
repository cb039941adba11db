package command

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"os/exec"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/spf13/cobra"

	"github.com/caddy-pact/caddy-pact/caddymodule/internal/draft"
)

type rulesCommand struct {
	*invocation
	options draft.Options
	url     string
	logs    []string
	headers []string
	timeout time.Duration
}

func newRulesCommand(shared *invocation) *cobra.Command {
	c := &rulesCommand{invocation: shared}
	cmd := &cobra.Command{
		Use:   "rules {FILE | --mcp URL | -- COMMAND [ARG...] | --from-log FILE...}",
		Short: "Drafts gate rules from an OpenAPI file or an MCP server's tools",
		Long: `Prints a Caddyfile with a deny-by-default rule for each operation or tool, and
comments that say what to review. Reads need a scope; writes also need an
approval, to which each of their fields is bound. With --ask, reads pass, the
gate asks a person about each write, and the issuer is drafted too.

FILE, or - for standard input, is OpenAPI 3, Swagger 2.0 or a saved answer to
tools/list, in JSON or YAML. Nothing that it refers to is fetched. With --mcp,
or a COMMAND that runs a stdio server, an MCP server is asked for its tools.
--issuer sets the draft's issuer.

With --from-log, it sums up the log of gates in mode observe instead: which rules
were met, and what would have been refused or asked, by route.`,
		Example: "  caddy pact rules openapi.yaml > Caddyfile\n  caddy pact rules --ask --tag issue --to localhost:3000 swagger.json\n  caddy pact rules --mcp http://localhost:8080/mcp",
		RunE:    c.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&c.options.Audience, "audience", "", "The draft's audience")
	flags.BoolVar(&c.options.Ask, "ask", false, "Let reads pass and have the gate ask about writes")
	flags.StringVar(&c.options.From, "from", "", "Origin that clients call, such as https://api.example.com")
	flags.StringVar(&c.options.To, "to", "", "Address of the API, such as localhost:3000")
	addChoiceFlags(cmd, &c.options)
	flags.StringVar(&c.options.BasePath, "base-path", "", "Path that the API or MCP server has at the gate, if not its own")
	flags.BoolVar(&c.options.RequiredOnly, "required-only", false, "Comment out the bindings of optional fields, but for amounts")
	flags.BoolVar(&c.options.Observe, "observe", false, "Draft a gate in mode observe, which only logs what it would do")
	flags.StringVar(&c.options.Rate, "rate", "", "The gate's rate for each subject and client, such as 100/1m")
	flags.StringArrayVar(&c.logs, "from-log", nil, "Log to sum up: JSON or console, packed or not, or - for standard input")
	flags.StringVar(&c.url, "mcp", "", "URL of a Streamable HTTP server to ask")
	flags.StringArrayVarP(&c.headers, "header", "H", nil, "Header for --mcp, as 'Name: value', or @FILE with one a line")
	flags.DurationVar(&c.timeout, "timeout", time.Minute, "How long to wait for an MCP server")
	return cmd
}

func addChoiceFlags(cmd *cobra.Command, options *draft.Options) {
	flags := cmd.Flags()
	flags.StringSliceVar(&options.Only.Tags, "tag", nil, "Keep only the operations with one of these tags")
	flags.StringSliceVar(&options.Only.Paths, "path", nil, "Keep only the operations at or below one of these paths")
	flags.StringSliceVar(&options.Skip.Tags, "skip-tag", nil, "Leave out the operations with these tags")
	flags.StringSliceVar(&options.Skip.Paths, "skip-path", nil, "Leave out the operations at or below these paths")
	flags.StringSliceVar(&options.Tails, "tail", nil, "Variables that take the rest of a path, slashes included, such as filepath")
}

func (c *rulesCommand) run(cmd *cobra.Command, args []string) error {
	c.Command, c.options.Issuer = cmd, c.issuer
	if c.logs != nil {
		if c.url != "" {
			return errors.New("expected one of --from-log and --mcp")
		}
		return c.sumUp(append(c.logs, args...))
	}
	if c.json {
		return errors.New("a draft is a Caddyfile, for its comments; caddy adapt turns it into JSON")
	}
	caddyfile, err := c.caddyfile(args)
	if err != nil {
		return errors.New(strings.Map(printable, err.Error())) // it may quote the file or the server
	}
	_, err = io.WriteString(c.OutOrStdout(), caddyfile)
	return err
}

func (c *rulesCommand) caddyfile(args []string) (string, error) {
	input, err := c.input(args)
	if err != nil {
		return "", err
	}
	return draft.Caddyfile(input, c.options)
}

func (c *rulesCommand) input(args []string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(c.Context(), c.timeout)
	defer cancel()
	switch {
	case c.url != "" && len(args) == 0:
		return c.askURL(ctx)
	case c.url != "" || len(args) == 0:
	case c.ArgsLenAtDash() == 0:
		server := exec.CommandContext(ctx, args[0], args[1:]...)
		server.Stderr = c.ErrOrStderr()
		return draft.ListTools(ctx, &mcp.CommandTransport{Command: server})
	case len(args) == 1 && strings.Contains(args[0], "://"):
		return nil, errors.New("nothing is fetched: save an OpenAPI file first, or name an MCP server with --mcp")
	case len(args) == 1:
		return c.readFile(args[0])
	}
	return nil, errors.New("expected one of: caddy pact rules FILE, caddy pact rules --mcp URL, caddy pact rules -- COMMAND")
}

func (c *rulesCommand) askURL(ctx context.Context) ([]byte, error) {
	header, err := c.readHeaders(c.headers)
	if err != nil {
		return nil, err
	}
	target, err := parseTarget(c.url)
	if err != nil {
		return nil, err
	}
	if c.options.BasePath == "" {
		c.options.BasePath = "/" + strings.TrimPrefix(target.EscapedPath(), "/")
	}
	client := &http.Client{
		Transport: withHeader(header),
		// A redirect would carry the headers to a server that nobody named.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return draft.ListTools(ctx, &mcp.StreamableClientTransport{Endpoint: c.url, HTTPClient: client, MaxRetries: -1, DisableStandaloneSSE: true})
}

type withHeader http.Header

func (h withHeader) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	maps.Copy(r.Header, http.Header(h))
	return http.DefaultTransport.RoundTrip(r)
}
