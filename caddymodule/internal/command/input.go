package command

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/textproto"
	"net/url"
	"os"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/textfile"
)

const largestInput = 256 << 20

// open takes the name "-" for standard input.
func (c *invocation) open(name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(c.InOrStdin()), nil
	}
	return os.Open(name)
}

func (c *invocation) readFile(name string) ([]byte, error) {
	from, err := c.open(name)
	if err != nil {
		return nil, err
	}
	defer from.Close()
	data, err := io.ReadAll(io.LimitReader(from, largestInput+1))
	if len(data) > largestInput {
		return nil, fmt.Errorf("%s is larger than %d MiB", name, largestInput>>20)
	}
	return data, err
}

func (c *invocation) readText(name string) ([]byte, error) {
	data, err := c.readFile(name)
	if err != nil {
		return nil, err
	}
	if data, err = textfile.Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return data, nil
}

// readHeaders takes what curl's -H does. Its errors quote no header, which may hold a secret.
func (c *invocation) readHeaders(flags []string) (http.Header, error) {
	var lines strings.Builder
	for _, flag := range flags {
		if name, isFile := strings.CutPrefix(flag, "@"); isFile {
			text, err := c.readText(name)
			if err != nil {
				return nil, err
			}
			flag = string(text)
		}
		for line := range strings.Lines(flag) {
			if line = strings.TrimSpace(line); line != "" {
				lines.WriteString(line + "\n")
			}
		}
	}
	header, err := textproto.NewReader(bufio.NewReader(strings.NewReader(lines.String() + "\n"))).ReadMIMEHeader()
	if err != nil {
		return nil, errors.New("--header: expected 'Name: value'")
	}
	return http.Header(header), nil
}

func parseTarget(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, errors.New("expected a whole URL, such as https://api.example.com/orders")
	}
	return u, nil
}
