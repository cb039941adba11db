package issuertest

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

// Response is an answer, read to its end.
type Response struct {
	T      testing.TB
	Status int
	Header http.Header
	Body   []byte
}

// Do sends a request and follows no redirect.
func (i *Issuer) Do(r *http.Request) *Response {
	i.T.Helper()
	return i.doWith(i.transport, r)
}

func (i *Issuer) doWith(transport http.RoundTripper, r *http.Request) *Response {
	i.T.Helper()
	response, err := transport.RoundTrip(r)
	must(i.T, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(i.T, err)
	return &Response{T: i.T, Status: response.StatusCode, Header: response.Header, Body: body}
}

// Get fetches a URL with no credentials.
func (i *Issuer) Get(url string) *Response {
	i.T.Helper()
	return i.Do(i.NewRequest(http.MethodGet, url, "", ""))
}

// NewRequest makes a request whose body, if any, has that media type.
func (i *Issuer) NewRequest(method, url, mediaType, body string) *http.Request {
	i.T.Helper()
	r, err := http.NewRequestWithContext(i.T.Context(), method, url, strings.NewReader(body))
	must(i.T, err)
	if mediaType != "" {
		r.Header.Set("Content-Type", mediaType)
	}
	return r
}

// HoldBody has r's body arrive only after meanwhile has run.
func HoldBody(r *http.Request, meanwhile func()) {
	r.Header.Set("Expect", "100-continue") // so that a transport reads the body once the server asks for it
	r.Body = heldBody{r.Body, sync.OnceFunc(meanwhile)}
}

type heldBody struct {
	io.ReadCloser
	meanwhile func()
}

func (b heldBody) Read(p []byte) (int, error) {
	b.meanwhile()
	return b.ReadCloser.Read(p)
}

// Want ends the test unless the answer has that status.
func (r *Response) Want(status int) *Response {
	r.T.Helper()
	if r.Status != status {
		r.T.Fatalf("got %d %s, want status %d", r.Status, r.Body, status)
	}
	return r
}

// Refused fails the test unless the answer is that error, with reason in its description.
func (r *Response) Refused(status int, code, reason string) {
	r.T.Helper()
	var e struct {
		Code        string `json:"error"`
		Description string `json:"error_description"`
	}
	_ = json.Unmarshal(r.Body, &e) // anything else fails the comparison
	if r.Status != status || e.Code != code || !strings.Contains(e.Description, reason) {
		r.T.Errorf("got %d %s, want %d %s with %q", r.Status, r.Body, status, code, reason)
	}
}

// Decode reads the body as JSON.
func (r *Response) Decode(v any) {
	r.T.Helper()
	must(r.T, json.Unmarshal(r.Body, v))
}

// Tokens reads a successful answer of the token endpoint.
func (r *Response) Tokens() (response tokens.Response) {
	r.T.Helper()
	r.Want(http.StatusOK).Decode(&response)
	return response
}

// Introspection reads a successful answer of an introspection endpoint.
func (r *Response) Introspection() (answer claims.Introspection) {
	r.T.Helper()
	r.Want(http.StatusOK).Decode(&answer)
	return answer
}

// Claims verifies an access token against the published keys and returns what it says.
func (i *Issuer) Claims(token string) (c claims.Claims) {
	i.T.Helper()
	must(i.T, json.Unmarshal(i.Payload(token), &c))
	return c
}

// Payload verifies any JWT against the published keys and returns its payload.
func (i *Issuer) Payload(token string) []byte {
	i.T.Helper()
	keys, err := jose.ParseKeySet(i.Get(i.Metadata.JWKSURI).Want(http.StatusOK).Body)
	must(i.T, err)
	jws, err := jose.Parse(token)
	must(i.T, err)
	_, err = jws.SignedBy(keys)
	must(i.T, err)
	return jws.UnverifiedPayload()
}

// Active reports what a gate in the same process would hear about a token.
func (i *Issuer) Active(token string) bool {
	i.T.Helper()
	answer, err := i.Server().Introspection().Introspect(i.T.Context(), token)
	must(i.T, err)
	return answer.Active
}
