package command

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"

	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/textfile"
)

type explainCommand struct {
	*invocation
	method, claims, at, from, port string
	headers, data, binary          []string
	fill                           bool
}

func newExplainCommand(shared *invocation) *cobra.Command {
	c := &explainCommand{invocation: shared}
	cmd := &cobra.Command{
		Use:   "explain [flags] URL",
		Short: "Shows what the gate would do with a request, and why",
		Long: `Finds the gate in --config (default: ./Caddyfile) that a request would meet, runs
its checks, and prints each verdict and the gate's answer. It needs no running
Caddy, and sends, stores and spends nothing.

The token is taken on trust, from --claims or an Authorization header. So its
signature, the proof of its key, its liveness and earlier spending are not checked.

Exit status: 0 passed, 1 error, 2 refused, 3 no gate sees the request.`,
		Example: `  caddy pact explain --claims token.json https://api.example.com/orders -d '{"total":"29.99"}'`,
		RunE:    c.run,
	}
	flags := cmd.Flags()
	flags.StringVarP(&c.method, "request", "X", "", "Method (default GET, or POST with --data)")
	flags.StringArrayVarP(&c.headers, "header", "H", nil, "Header, as 'Name: value', or @FILE with one a line")
	flags.StringArrayVarP(&c.data, "data", "d", nil, "Body, or @FILE; sent as JSON if it starts with { or [, else as a form")
	flags.StringArrayVar(&c.binary, "data-binary", nil, "As --data, but a file is taken byte for byte")
	flags.StringVar(&c.claims, "claims", "", "File with the token's claims in JSON, or a JWT; - is standard input")
	flags.BoolVar(&c.fill, "fill", false, "Supply iss, aud, exp and cnf where the claims lack them")
	flags.StringVar(&c.at, "at", "", "Judge as of this time, such as 2026-01-31T09:00:00Z (default now)")
	flags.StringVar(&c.from, "from", "192.0.2.1", "IP address that the request comes from")
	flags.StringVar(&c.port, "port", "", "Port that Caddy gets the request on, if not the URL's")
	return cmd
}

func (c *explainCommand) run(cmd *cobra.Command, args []string) error {
	c.Command = cmd
	if len(args) != 1 {
		return errors.New("expected: caddy pact explain [flags] URL")
	}
	t, err := c.trial(args[0])
	if err != nil {
		return err
	}
	if err := t.run(c.config, c.adapter); err != nil {
		return err
	}
	r := t.report()
	if err := c.print(r); err != nil {
		return err
	}
	// Only through this wrapper does Caddy exit with a status other than 0 and 1.
	cmd.SilenceErrors = true
	return caddycmd.WrapCommandFuncForCobra(func(caddycmd.Flags) (int, error) { return exitStatus[r.Outcome], nil })(cmd, args)
}

func (c *explainCommand) trial(target string) (t *trial, err error) {
	if c.binary != nil {
		if c.data != nil {
			return nil, errors.New("give --data or --data-binary, not both")
		}
		c.data = c.binary
	}
	fromStdin := slices.DeleteFunc(slices.Concat(c.data, c.headers, []string{"@" + c.claims, "@" + c.config}), func(s string) bool { return s != "@-" })
	if len(fromStdin) > 1 {
		return nil, errors.New("only one input can come from standard input")
	}
	t = &trial{now: time.Now(), loadGate: c.loadGate}
	if c.at != "" {
		if t.now, err = time.Parse(time.RFC3339, c.at); err != nil {
			return nil, errors.New("--at: expected a time such as 2026-01-31T09:00:00Z")
		}
	}
	if t.request, t.port, err = c.request(target); err != nil {
		return nil, err
	}
	t.token, err = c.token(t.request.Header)
	return t, err
}

// request returns the request as a server would have read it, and its port.
func (c *explainCommand) request(target string) (*http.Request, string, error) {
	u, err := parseTarget(target)
	if err != nil {
		return nil, "", err
	}
	peer, err := netip.ParseAddr(c.from)
	if err != nil {
		return nil, "", errors.New("--from: expected an IP address")
	}
	header, err := c.readHeaders(c.headers)
	if err != nil {
		return nil, "", err
	}
	body, err := c.body(header)
	if err != nil {
		return nil, "", err
	}
	method := http.MethodGet
	if c.data != nil {
		method = http.MethodPost
	}
	r, err := http.NewRequestWithContext(c.Context(), cmp.Or(c.method, method), target, bytes.NewReader(body))
	if err != nil {
		return nil, "", err
	}
	r.Host, r.RequestURI, r.RemoteAddr = cmp.Or(header.Get("Host"), u.Host), u.RequestURI(), netip.AddrPortFrom(peer, 49152).String()
	header.Del("Host")
	r.Header = header
	if r.URL, err = url.ParseRequestURI(r.RequestURI); err != nil {
		return nil, "", err
	}
	port := "80"
	if u.Scheme == "https" {
		port, r.TLS = "443", &tls.ConnectionState{HandshakeComplete: true, ServerName: u.Hostname()}
	}
	return r, cmp.Or(c.port, u.Port(), port), nil
}

// body joins several --data with &, as curl does, and gives the header a Content-Type.
func (c *explainCommand) body(header http.Header) ([]byte, error) {
	parts := make([][]byte, len(c.data))
	for i, text := range c.data {
		parts[i] = []byte(text)
		if name, isFile := strings.CutPrefix(text, "@"); isFile {
			var err error
			if parts[i], err = c.readFile(name); err != nil {
				return nil, err
			}
		}
	}
	if c.data != nil && header["Content-Type"] == nil {
		header.Set("Content-Type", "application/x-www-form-urlencoded")
		if bytes.IndexAny(bytes.TrimSpace(textfile.Unmark(parts[0])), "{[") == 0 {
			header.Set("Content-Type", "application/json")
		}
	}
	for i, text := range c.data {
		if strings.HasPrefix(text, "@") && c.binary == nil {
			parts[i] = textfile.Body(parts[i], header)
		}
	}
	return bytes.Join(parts, []byte("&")), nil
}

// token is nil for a request without one.
func (c *explainCommand) token(header http.Header) (token *gate.Token, err error) {
	text := []byte(header.Get("Authorization"))
	scheme, _, _ := strings.Cut(strings.ToLower(string(text)), " ")
	inHeader := gate.CheckScheme(scheme) == nil
	switch {
	case len(header["Authorization"]) > 1:
		return nil, errors.New("--header: expected one Authorization at most")
	case c.claims != "":
		if text, err = c.readText(c.claims); err != nil {
			return nil, err
		}
	case !inHeader && c.fill:
		text = []byte("{}")
	case !inHeader:
		return nil, nil
	}
	if token, err = gate.ReadToken(text); err != nil {
		return nil, fmt.Errorf("the token: %w", err)
	}
	if token.Fill = c.fill; inHeader {
		token.Scheme = scheme
	}
	return token, nil
}
