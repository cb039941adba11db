package command

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"text/template"
	"unicode"

	"github.com/caddyserver/caddy/v2"
	_ "github.com/caddyserver/caddy/v2/modules/filestorage" // for the option storage

	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

// protectedSite fills in protectTemplate. A string that the template does not quote has been checked.
type protectedSite struct {
	From, Port, Issuer, To string
	TLS                    bool
	// Bind is empty where the site is for the network.
	Bind []string
	// Name is the audience and the connection. It follows --to, so that neither a token
	// nor a person's key for one API reaches the next that is put behind this origin.
	Name       string
	State      string
	Rules      string
	Promise    string
	Connection []string
	Credential string

	EncodedSlashes bool
}

var protectTemplate = template.Must(template.New("").Parse(`# {{.Promise}}
{
	# Whoever reaches the admin API can sign in as anyone.
	admin off
	persist_config off
{{- with .Bind}}
	default_bind{{range .}} {{.}}{{end}}
	auto_https disable_redirects
{{- end}}
{{- if .TLS}}
	skip_install_trust
{{- else}}
	servers {
		protocols h1
	}
{{- end}}
	storage file_system {{.QuotedState}}
	pact {
		data_dir {{.QuotedState}}
		issuer {{.Issuer}} {
			standard_clients
			resource {{.Name}} {
				uri {{.From}}
			}
{{- with .Connection}}
			connection {{$.Name}} {
{{- range .}}
				{{.}}
{{- end}}
			}
{{- end}}
		}
	}
}

{{.From}} {
{{- if not .TLS}}
	# Browsers send a host's cookies to all its ports, such as a client's callback.
	header /pact/* >Set-Cookie "Path=/;" "Path=/pact;"
{{- end}}
	pact_issuer
	pact_gate {
		issuer {{.Issuer}}/standard
		audience {{.Name}}
		accept bearer dpop
{{- if .EncodedSlashes}}
		encoded_slashes
{{- end}}
{{- if .Connection}}
		credential {{.Name}}{{.Credential}}
{{- end}}

{{.Rules}}	}
	reverse_proxy {{.To}} {
		header_up Host {upstream_hostport}
	}
}
{{- if not .TLS}}

http://:{{.Port}} {
	respond "This server is {{.From}}" 421
}
{{- end}}
`))

// QuotedState is State as a token.
func (s *protectedSite) QuotedState() string { return quote(s.State) }

// quote makes one token of text that checkText has passed.
func quote(text string) string {
	if isPlain(text) {
		return text
	}
	return "`" + text + "`"
}

var (
	isPlain = regexp.MustCompile(`^[\w./:-]+$`).MatchString
	isHost  = regexp.MustCompile(`^[\w.:-]+$`).MatchString
	isPath  = regexp.MustCompile(`^/[\w./~-]*$`).MatchString
)

// checkText refuses what no quoting keeps as text: Caddy fills in placeholders even between quotes.
func checkText(texts ...string) error {
	for _, text := range texts {
		if strings.ContainsAny(text, "{}`") || strings.ContainsFunc(text, unicode.IsControl) {
			return fmt.Errorf("%q cannot be written in a Caddyfile: expected no braces, backticks or control characters", text)
		}
	}
	return nil
}

// parseOrigin takes a scheme, a host and perhaps a port, which it returns in any case.
func parseOrigin(text string) (u *url.URL, port string, ok bool) {
	u, err := parseTarget(strings.TrimSuffix(text, "/"))
	if err != nil || !isHost(u.Hostname()) || *u != (url.URL{Scheme: u.Scheme, Host: u.Host}) {
		return nil, "", false
	}
	u.Host = strings.ToLower(u.Host)
	port = cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	number, err := net.LookupPort("tcp", port)
	return u, port, err == nil && number != 0
}

func (c *protectCommand) site() (*protectedSite, error) {
	address := c.to
	if strings.HasPrefix(address, ":") {
		address = "localhost" + address
	}
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	to, toPort, ok := parseOrigin(address)
	if !ok {
		return nil, errors.New("--to: expected the API's address with no path, such as localhost:3000 or https://api.example.com")
	}
	from, port, ok := parseOrigin(c.from)
	if !ok {
		return nil, errors.New("--from: expected an origin, such as http://localhost:8700 or https://agents.example.com")
	}
	s := &protectedSite{From: weburl.Origin(from), Port: port, TLS: from.Scheme == "https", To: weburl.Origin(to), Bind: loopbackAddresses(from.Hostname()), Name: nameOf(to, toPort)}
	// Under a path, the issuer's pages hide few of the API's.
	s.Issuer, s.EncodedSlashes = s.From+"/pact", c.encodedSlashes
	_, notIP := netip.ParseAddr(from.Hostname())
	switch {
	case s.Bind == nil && !s.TLS:
		return nil, errors.New("--from: expected https, or plain http on loopback")
	case port == toPort && (s.From == s.To || s.Bind != nil && loopbackAddresses(to.Hostname()) != nil):
		return nil, errors.New("--from and --to are the same address: choose another port with --from")
	case c.passkey && notIP == nil:
		return nil, errors.New("--passkey: passkeys do not work at an IP address; use localhost or another name in --from")
	case c.mcp != "" && !isPath(c.mcp):
		return nil, errors.New("--mcp: expected a path, such as /mcp")
	case strings.HasPrefix(c.mcp+"/", "/pact/"):
		return nil, errors.New("--mcp: the issuer has the path /pact")
	}
	var err error
	if s.State, err = quotablePath(cmp.Or(c.state, filepath.Join(caddy.AppDataDir(), "pact-protect", nameOf(from, port)))); err != nil {
		return nil, err
	}
	if s.Connection, s.Credential, err = c.login.lines(); err != nil {
		return nil, err
	}
	return s, c.draftRules(s)
}

func quotablePath(path string) (string, error) {
	path, err := filepath.Abs(path)
	return path, cmp.Or(err, checkText(path))
}

// nameOf is fit for a folder, an audience and a connection.
func nameOf(origin *url.URL, port string) string {
	const longest = 64
	name := strings.ReplaceAll(origin.Hostname(), ":", "-")
	if origin.Scheme != "https" || port != "443" {
		name += "_" + port
	}
	if len(name) > longest {
		digest := sha256.Sum256([]byte(name))
		return fmt.Sprintf("%s_%x", name[:longest-17], digest[:8])
	}
	return name
}

// loopbackAddresses are where a host is listened for, or nil if it is not on loopback.
func loopbackAddresses(host string) []string {
	if ip, err := netip.ParseAddr(host); err == nil && ip.IsLoopback() {
		return []string{strings.TrimSuffix(net.JoinHostPort(host, ""), ":")}
	}
	if host != "localhost" && !strings.HasSuffix(host, ".localhost") {
		return nil
	}
	// Clients try ::1 first, so it must not be left to another program.
	probe, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		return []string{"127.0.0.1"}
	}
	probe.Close()
	return []string{"127.0.0.1", "[::1]"}
}
