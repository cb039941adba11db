package command

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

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
	target, err := url.Parse(AdminPrefix + path)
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
	reply, err := c.askAdmin(method, target.RequestURI(), body)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	answer, err := io.ReadAll(reply)
	if len(answer) == 0 {
		answer = []byte("{}")
	}
	return answer, err
}

// askAdmin returns the body of a successful answer, which the caller must close.
func (c *invocation) askAdmin(method, uri string, body io.Reader) (io.ReadCloser, error) {
	if c.serving {
		return c.askOwnAdmin(method, uri, body)
	}
	address, err := caddycmd.DetermineAdminAPIAddress(c.address, nil, c.config, c.adapter)
	if err != nil {
		return nil, err
	}
	resp, err := caddycmd.AdminAPIRequest(address, method, uri, nil, body)
	if err != nil {
		return nil, explainAdminError(address, err)
	}
	return resp.Body, nil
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

// askOwnAdmin calls the admin routes of the Caddy in this process.
func (c *invocation) askOwnAdmin(method, uri string, body io.Reader) (io.ReadCloser, error) {
	module, err := caddy.GetModule("admin.api.pact")
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(c.Context(), method, uri, body)
	if err != nil {
		return nil, err
	}
	answer := httptest.NewRecorder()
	if err := module.New().(caddy.AdminRouter).Routes()[0].Handler.ServeHTTP(answer, request); err != nil {
		return nil, err
	}
	if answer.Code >= http.StatusBadRequest {
		return nil, explainAdminError("this process", errors.New(answer.Body.String()))
	}
	return io.NopCloser(answer.Body), nil
}
